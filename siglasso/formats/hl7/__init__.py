"""Reads HL7 v2 messages of results, transfusions and ADT. `reader.read_hl7` is the way in."""
