"""The way in for live readings: identify their patients, store them, and write the receipt."""
