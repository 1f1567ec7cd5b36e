"""From bytes to text and syntax: archives, encodings, JSON and HL7 segments."""
