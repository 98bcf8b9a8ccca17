"""Independent jobs on several cores. Kernels release the interpreter's lock, so threads are enough."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numba

Job = TypeVar("Job")
Done = TypeVar("Done")


def thread_count() -> int:
    """The cores that this process may use, or `NUMBA_NUM_THREADS`."""
    return int(numba.config.NUMBA_NUM_THREADS)


def in_parallel(work: Callable[[Job], Done], jobs: Sequence[Job]) -> list[Done]:
    if min(len(jobs), thread_count()) < 2:
        return [work(job) for job in jobs]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, jobs))
