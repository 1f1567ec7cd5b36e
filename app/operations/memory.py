"""Limits how much freed memory the process holds on to."""

import ctypes
import sys

_M_ARENA_MAX = -8
"""The option of `mallopt` that limits the number of heaps, from glibc's malloc.h."""


def share_one_heap() -> None:
    """Make threads that start from now on share glibc's heaps. With another C library it does nothing.

    By default each thread gets a heap, which keeps all that was ever freed in it. The connections' threads take turns
    to store a batch, so each heap would grow to the largest batch, and the process would seem to leak.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)
