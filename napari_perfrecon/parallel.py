"""One thread pool for the serial, GIL-free kernels.

numba's own `parallel=True` is never used: with its fallback threading layer it aborts the
process when napari runs a parallel kernel of its own at the same moment.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import TypeVar

from numba import njit

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_PREFIX = "perfrecon-pool"
_window_is_open = threading.Event()

#: Compiles arithmetic on finite values: it may be reordered, so that loops vectorise.
fast_kernel = njit(nogil=True, cache=True, fastmath=True, error_model="numpy")
#: Compiles with IEEE semantics, for kernels that must see or produce NaN.
kernel = njit(nogil=True, cache=True, error_model="numpy")


@cache
def n_threads() -> int:
    """The number of cores that this process may use, up to 8."""
    if hasattr(os, "sched_getaffinity"):
        return min(8, len(os.sched_getaffinity(0)))
    return min(8, os.cpu_count() or 1)


@cache
def _pool(process_id: int, yielding: bool) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but none of its threads.
    start = lower_thread_priority if yielding else None
    return ThreadPoolExecutor(n_threads(), _THREAD_PREFIX, start)


def lower_thread_priority() -> None:
    """Let the window's thread go first. Only Linux needs this: the others favour it anyway."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 10)


def yield_to_the_window() -> None:
    """From now on, run the kernels at a lower priority than the thread that draws."""
    _window_is_open.set()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order. A call from inside the pool runs serially."""
    items = list(items)
    if len(items) < 2 or threading.current_thread().name.startswith(_THREAD_PREFIX):
        return [function(item) for item in items]
    return list(_pool(os.getpid(), _window_is_open.is_set()).map(function, items))


def split(length: int, longest: int | None = None) -> list[slice]:
    """Cut `range(length)` into near-equal parts, a whole number of them for each thread."""
    rounds = 1 if longest is None else -(-length // (longest * n_threads()))
    n_parts = max(1, min(length, rounds * n_threads()))
    edges = [length * part // n_parts for part in range(n_parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
