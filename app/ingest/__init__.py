"""The way in for live readings, from the bytes that a sender sends to the receipt that it gets back.

A message has four stages. Start at `Reception`, in `reception.py`, which takes it through them all.

1. `RawMessage` (`app.inbox.keeping`) is the bytes, with who sent them. It comes by HTTP (`routes.py`) or by MLLP
   (`app.feeds.mllp.receiver`). A person's entry joins the road here too (`by_hand.py`).
2. `ParsedMessage` (`messages.py`) is what `siglasso.formats` read in the bytes, as rows for each patient, with how
   urgent they are. `filing.py` finds each patient's record, and stores admissions, transfers and merges (`merging.py`).
3. `Chunk` (`app.patients.readings.chunks`) is as much of it as one transaction stores; an ordinary message is one.
   `app.patients.readings.store` inserts its readings, and queues a job for each patient whom they change.
4. `Receipt` (`app.patients.schemas`) tells the sender what was stored and what was not (`receipts.py`), and which
   critical results raise no alert (`not_alerted.py`). A message that was not used in full is kept in `app.inbox`.

Nothing here estimates, or raises an alert. `app.ward.update` takes the jobs from the queue, and does both.
"""
