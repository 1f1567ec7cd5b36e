"""Gives memory that the process has freed back to the system."""

import ctypes
import sys

from app.loops import Loop

TRIM_SECONDS = 30.0


def trimming_loop() -> Loop:
    """A loop that trims glibc's heaps, and does nothing with another C library.

    glibc keeps what each thread has freed for that thread, so a busy process would seem to leak.
    """
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None

    def give_back() -> None:
        if trim:
            trim(ctypes.c_size_t(0))

    return Loop("memory", give_back, TRIM_SECONDS)
