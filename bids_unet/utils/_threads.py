"""How many cores there are, and holding the numerical libraries to a share of them."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

_Item = TypeVar('_Item')
_Result = TypeVar('_Result')
_MOST_USEFUL = 8
_QUOTA = Path('/sys/fs/cgroup/cpu.max')


def available_cpus() -> int:
    """Count the cores that we may use, which under a scheduler or in a container are few."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count()
    with suppress(OSError, ValueError):
        quota, period = map(int, _QUOTA.read_text().split())
        return max(min(count or 1, quota // period), 1)
    return count or 1


def threads_for_one_scan(cores: int | None = None) -> int:
    """Choose a count within OMP_NUM_THREADS, as threads that compete for cores are very slow."""
    asked = os.environ.get('OMP_NUM_THREADS', '')
    most = int(asked) if asked.isdecimal() and int(asked) else _MOST_USEFUL
    return min(cores or available_cpus(), most)


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    import scipy.special  # noqa: F401  (SciPy's BLAS can be limited only once it is loaded)
    import torch
    from threadpoolctl import threadpool_limits

    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        # Idle BLAS threads spin, and take the cores that torch needs.
        with threadpool_limits(1, 'blas'):
            yield
    finally:
        torch.set_num_threads(before)


def map_in_threads(
    function: Callable[[_Item], _Result], items: Iterable[_Item], most: int = _MOST_USEFUL
) -> list[_Result]:
    """Share the items among torch's threads, or at `most` so many, each of which works alone.

    Torch would share out every operation, which gains little when those are short.
    """
    import torch

    items, threads = list(items), torch.get_num_threads()
    if (workers := min(threads, most, len(items))) < 2:
        return [function(item) for item in items]
    # A new thread takes over this count when it first asks for it.
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(workers, initializer=torch.get_num_threads) as pool:
            return list(pool.map(function, items))
    finally:
        torch.set_num_threads(threads)
