"""Storing readings, and working out which of the stored ones stand."""
