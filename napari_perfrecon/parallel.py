"""One thread pool for the serial, GIL-free kernels.

numba's own `parallel=True` is never used: with its fallback threading layer it aborts the
process when napari runs a parallel kernel of its own at the same moment.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from itertools import pairwise
from typing import Any, TypeVar

from numba import njit
from numba.core import config
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_window_is_open = threading.Event()

# If numba was imported first, it has yet to learn where its cache is.
config.reload_config()


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    compiler = partial(njit, nogil=True, error_model="numpy", **options)
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # There is no folder at all for the cache.
        return compiler()(function)


def fast_kernel(function: Callable[..., Any]) -> Any:
    """Compiles arithmetic on finite values: it may be reordered, so that loops vectorise."""
    return _compiled(function, fastmath=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles with IEEE semantics, for kernels that must see or produce NaN."""
    return _compiled(function)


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
    return ThreadPoolExecutor(max(1, n_threads() - 1), "perfrecon-pool", start)


def lower_thread_priority() -> None:
    """Let the window's thread go first. Only Linux needs this: the others favour it anyway."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 7)


def yield_to_the_window() -> None:
    """From now on, run the kernels at a lower priority than the thread that draws."""
    _window_is_open.set()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order.

    The caller works too, and never waits for a thread that has not started. So calls may nest,
    and a core that is slow to wake costs nothing.
    """
    items = list(items)
    results: list[Any] = [None] * len(items)
    waiting: deque[tuple[list[Any], int, Callable[[], Any]]]
    waiting = deque((results, index, partial(function, item)) for index, item in enumerate(items))
    pool = _pool(os.getpid(), _window_is_open.is_set())
    helpers = [pool.submit(_work, waiting) for _ in range(min(n_threads(), len(items)) - 1)]
    try:
        _work(waiting)
    finally:
        waiting.clear()
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return results


def _work(waiting: deque[tuple[list[Any], int, Callable[[], Any]]]) -> None:
    # A cancelled helper stays in the pool's queue while the pool is busy. It holds only the
    # emptied deque, or nested calls would keep every array that they ever saw.
    while True:
        try:
            results, index, call = waiting.popleft()
        except IndexError:
            return
        results[index] = call()


class _SerialBlas:
    """While any thread is inside, BLAS starts no threads of its own to compete with the pool."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: ThreadpoolController | None = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._controller is None:
                # numba calls SciPy's BLAS, which must be loaded to be found.
                import_module("scipy.linalg")
                self._controller = ThreadpoolController()
            if self._users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
                self._release()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()
                self._release()

    def _release(self) -> None:
        """threadpoolctl 3.8 ignores all threads but the first, until that leaves a `with` block."""
        assert self._controller is not None
        with self._controller.limit():
            pass


serial_blas = _SerialBlas()


def split(length: int, longest: int | None = None) -> list[slice]:
    """Cut `range(length)` into near-equal parts, a whole number of them for each thread."""
    rounds = 1 if longest is None else -(-length // (longest * n_threads()))
    n_parts = max(1, min(length, rounds * n_threads()))
    edges = [length * part // n_parts for part in range(n_parts + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]
