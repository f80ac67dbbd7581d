"""Settings of the C allocator and of the garbage collector that suit our work."""

import atexit
import ctypes
import gc
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def reuse_freed_memory() -> None:
    """By default glibc hands every large array back, and faults it in again for the next block."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 96 << 20)


def collect_seldom() -> None:
    """For processes of our own, whose libraries make millions of objects that last.

    Searching those for cycles, during imports and again at the exit, is a fifth of a short command.
    """
    gc.set_threshold(2000, 50, 100)
    atexit.register(gc.freeze)
