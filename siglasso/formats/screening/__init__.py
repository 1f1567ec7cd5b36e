"""The screen that every reading passes, whatever it came in: faults, units, plausibility, bounds and corrections."""
