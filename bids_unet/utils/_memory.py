"""Settings for a process that runs one command and ends."""

import ctypes
import gc
import os
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 1 << 28


def tune_memory() -> None:
    # Importing torch makes a million objects, which the collector would walk again and again.
    gc.set_threshold(100_000)
    # In a virtual machine, faulting in huge pages can take longer than all of the work.
    os.environ.setdefault('NUMPY_MADVISE_HUGEPAGE', '0')
    if platform.libc_ver()[0] == 'glibc':
        # Otherwise each large array is returned to the system, and the next faults its pages in.
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, _KEPT_BYTES)
        libc.mallopt(_TRIM_THRESHOLD, 2 * _KEPT_BYTES)
        libc.mallopt(_ARENA_MAX, 1)
