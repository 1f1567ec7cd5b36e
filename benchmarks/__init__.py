"""Measurements and builds that run from a checkout: `python -m benchmarks.NAME`."""
