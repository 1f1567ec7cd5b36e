"""Receiving HL7 v2 over MLLP.

`listener` accepts a sender, `connection` reads from it, `framing` cuts what it sends into frames, `receiver` hands each
frame's message to `app.ingest`, and `acks` writes the answer.
"""
