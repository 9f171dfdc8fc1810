"""Giving back what finished spaces leave behind.

A space and its newforms refer to each other, so only the cycle collector frees their matrices. It counts objects, not
bytes, and would let gigabytes wait. The C library in turn keeps freed pages until it is asked for them.
"""

import ctypes
import gc
import sys

import psutil

_SLACK = 128 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_pages() -> None:
    """Have glibc reuse the pages of freed arrays. By itself it returns them, and each new page costs a fault."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None:
        set_option(_M_MMAP_THRESHOLD, 32 << 20)
        set_option(_M_TRIM_THRESHOLD, _SLACK // 2)


class Sweeper:
    def __init__(self) -> None:
        self._process = psutil.Process()
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
        self._floor = self._resident()

    def sweep(self) -> None:
        """Free unreachable objects and return their pages, if the process has grown since that was last done."""
        if self._resident() > self._floor + _SLACK:
            gc.collect()
            if self._trim:
                self._trim(0)
            self._floor = self._resident()

    def _resident(self) -> int:
        return int(self._process.memory_info().rss)


sweep = Sweeper().sweep
