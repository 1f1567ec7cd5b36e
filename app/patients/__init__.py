"""What is stored of live patients.

`identity` says who they are, and `adt` where they are and which stay they are in. `readings` stores what was measured,
`series` reads that back for a model, and `jobs` queues a patient for the ward to update.

A record is what is filed under one id. After a merge, the record that has the readings is the root, and the root with
the records merged into it is a family.
"""
