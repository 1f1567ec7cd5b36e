"""Durations as the warnings about an estimate write them."""


def duration(hours: float) -> str:
    """Write a length of time in hours, minutes or seconds, whichever suits its size."""
    if hours >= 2:
        return f"{hours:.0f} h"
    return f"{hours * 60:.0f} min" if hours * 60 >= 2 else f"{hours * 3600:.3g} s"
