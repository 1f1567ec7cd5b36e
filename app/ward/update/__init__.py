"""Bringing patients up to date, many at a time: take them off the queue, load, assess and save."""
