"""How a process that runs one command, and then ends, takes and keeps its memory."""

import ctypes
import gc
import os
import platform
import sys
import threading

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 1 << 28
# Together less than the smallest scan needs, and than the allocator keeps.
_RESERVED_BYTES = (_KEPT_BYTES * 7 // 8,) * 2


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


def release_memory() -> None:
    """Give back to the system what `tune_memory` lets a process keep."""
    gc.collect()
    if platform.libc_ver()[0] == 'glibc':
        ctypes.CDLL(None).malloc_trim(0)


def reserve_memory(threads: int) -> None:
    """Have an idle core fault in the pages that a segmentation will use, while torch is imported.

    They stay with the process only after `tune_memory`.
    """
    if threads > 1 and 'torch' not in sys.modules and platform.libc_ver()[0] == 'glibc':
        threading.Thread(target=_touch_pages, daemon=True).start()


def _touch_pages() -> None:
    libc = ctypes.CDLL(None)
    libc.malloc.restype, libc.free.argtypes = ctypes.c_void_p, [ctypes.c_void_p]
    blocks = {libc.malloc(size): size for size in _RESERVED_BYTES}
    for address, size in blocks.items():
        if address:
            ctypes.memset(address, 0, size)  # which lets Python's other threads run
            libc.free(address)
