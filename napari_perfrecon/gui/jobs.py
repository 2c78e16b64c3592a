"""Runs generators in threads and hands their latest value to the GUI thread.

napari's own workers queue every yield and can lose an error. Here the GUI thread collects only the
newest value, at its own pace, and every job ends with exactly one `Outcome`.
"""

import atexit
import logging
import threading
import time
import weakref
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

from qtpy.QtCore import QObject, QTimer

from ..errors import InputError
from ..parallel import lower_thread_priority, serial_blas

RECONSTRUCTION_JOB, MAPS_JOB = "reconstruct", "maps"
THREAD_NAME = "perfrecon-job"

_NOTHING = object()
_TICK, _LONGEST_WAIT = 0.01, 0.5
#: After showing a value, the window leaves the job alone for this many times as long.
_REST = 5
_local = threading.local()
_log = logging.getLogger(__name__)
_living: "weakref.WeakSet[Job]" = weakref.WeakSet()


@dataclass(frozen=True)
class Outcome:
    """How a job ended, and the reason if it failed."""

    state: Literal["done", "stopped", "failed"]
    reason: str = ""
    seconds: float = 0.0
    error: Exception | None = None


class _Stopped(BaseException):
    """Leaves a job from inside a callback. No reader takes it for a damaged file."""


def report(value: object) -> None:
    """From inside a job's work: the same as yielding the value, for code that cannot yield."""
    _local.job.publish(value)


def explain(error: Exception) -> str:
    """The message that the user sees for an error."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, or work on one slice."
    _log.error("Unexpected error", exc_info=error)
    return f"Unexpected error ({type(error).__name__}: {error}). Your results are kept."


class Job:
    """One generator in one thread. It can be paused and stopped between its yields."""

    def __init__(
        self,
        work: Callable[[], Iterator[Any]],
        on_value: Callable[[Any], None],
        on_end: Callable[[Outcome], None],
        interval: float,
    ) -> None:
        self._work, self._on_value, self._on_end, self._interval = work, on_value, on_end, interval
        self._lock = threading.Lock()
        self._latest: Any = _NOTHING
        self._shown_at = self._busy = 0.0
        self._outcome: Outcome | None = None
        self._stopping = False
        self._going = threading.Event()
        self._going.set()
        self.discarded = False
        self.created_at = time.perf_counter()
        self.thread = threading.Thread(target=self._run, name=THREAD_NAME, daemon=True)
        _living.add(self)

    @property
    def paused(self) -> bool:
        return not self._going.is_set()

    def is_about_to_deliver(self, seconds: float) -> bool:
        """Whether the job is younger than this, and has passed on no value yet."""
        return self._shown_at == 0 and time.perf_counter() - self.created_at < seconds

    def pause(self, paused: bool) -> None:
        if paused and not self._stopping:
            self._going.clear()
        else:
            self._going.set()

    def stop(self, discard: bool = False) -> None:
        """End at the next yield. With `discard`, nothing more is delivered."""
        self._stopping = True
        self.discarded |= discard
        self._going.set()

    def publish(self, value: object) -> None:
        with self._lock:
            self._latest = value
        self._going.wait()
        if self._stopping:
            raise _Stopped

    def _run(self) -> None:
        lower_thread_priority()
        _local.job, start = self, time.perf_counter()
        try:
            # Any small product in napari would wake BLAS's threads, which then spin on our cores.
            with serial_blas:
                for value in self._work():
                    self.publish(value)
        except _Stopped:
            outcome = Outcome("stopped")
        except Exception as error:
            outcome = Outcome("failed", "" if self.discarded else explain(error), error=error)
        else:
            outcome = Outcome("done")
        self._outcome = replace(outcome, seconds=time.perf_counter() - start)

    def deliver(self, busy: float) -> Outcome | None:
        """On the GUI thread: pass on the newest value; return the outcome once there is one.

        The window was `busy` for so many seconds since the last call. Where drawing is slow, values
        come more rarely, so that showing a run takes about a sixth of the time from it.
        """
        self._busy += busy
        outcome, wait = self._outcome, min(max(self._interval, _REST * self._busy), _LONGEST_WAIT)
        if outcome or time.perf_counter() - self._shown_at >= wait:
            with self._lock:
                value, self._latest = self._latest, _NOTHING
            if value is not _NOTHING and not self.discarded:
                self._shown_at, self._busy = time.perf_counter(), 0.0
                self._on_value(value)
                self._shown_at = time.perf_counter()
        return outcome

    def finish(self, outcome: Outcome) -> None:
        self.thread.join()
        if not self.discarded:
            self._on_end(outcome)


class Jobs(QObject):
    """At most one running job of each name. A newer one replaces it, so nothing queues up."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._running: dict[str, Job] = {}
        self._waiting: dict[str, Job] = {}
        self._polling, self._polled_at = False, 0.0
        self._timer = QTimer(self)
        self._timer.setInterval(round(1000 * _TICK))
        self._timer.timeout.connect(self._poll)

    def start(
        self,
        name: str,
        work: Callable[[], Iterator[Any]],
        on_value: Callable[[Any], None],
        on_end: Callable[[Outcome], None],
        interval: float = 0.0,
    ) -> None:
        """Run `work()` in a thread. Values are passed on at most once in `interval` seconds."""
        self.cancel(name)
        job = Job(work, on_value, on_end, interval)
        if name in self._running:
            self._waiting[name] = job
        else:
            self._running[name] = job
            job.thread.start()
        self._timer.start()

    def call(
        self,
        name: str,
        work: Callable[[], Any],
        on_result: Callable[[Any], None] = lambda _: None,
        on_end: Callable[[Outcome], None] = lambda _: None,
    ) -> None:
        """Run a plain function in a thread."""
        self.start(name, lambda: (function() for function in [work]), on_result, on_end)

    def get(self, name: str) -> Job | None:
        """The job of this name whose results are still wanted."""
        job = self._waiting.get(name) or self._running.get(name)
        return None if job is None or job.discarded else job

    def cancel(self, name: str) -> None:
        """Stop a job and drop whatever it still produces."""
        self._waiting.pop(name, None)
        if name in self._running:
            self._running[name].stop(discard=True)

    def cancel_all(self, but: Collection[str] = ()) -> None:
        for name in set(self._running).difference(but):
            self.cancel(name)

    def result_is_imminent(self) -> bool:
        """Whether new maps or a new iterate are expected within a moment."""
        waits = ((self.get(MAPS_JOB), 0.15), (self.get(RECONSTRUCTION_JOB), 0.3))
        return any(job and job.is_about_to_deliver(seconds) for job, seconds in waits)

    @property
    def reconstruction(self) -> Job | None:
        return self.get(RECONSTRUCTION_JOB)

    def check_not_reconstructing(self) -> None:
        if self.reconstruction:
            raise InputError("The reconstruction is still running. Wait for it, or stop it.")

    @property
    def idle(self) -> bool:
        return not self._running

    def _poll(self) -> None:
        # A dialog or a new layer may run the event loop from inside a callback.
        if self._polling:
            return
        self._polling, now = True, time.perf_counter()
        busy, self._polled_at = max(0.0, now - self._polled_at - 1.5 * _TICK), now
        try:
            for name, job in list(self._running.items()):
                if (outcome := job.deliver(busy)) is None:
                    continue
                del self._running[name]
                if following := self._waiting.pop(name, None):
                    self._running[name] = following
                    following.thread.start()
                job.finish(outcome)
        finally:
            self._polling = False
        if not self._running:
            self._timer.stop()


@atexit.register
def _end_all() -> None:
    """Python must not unload a library under a thread that is still inside it."""
    for job in list(_living):
        job.stop(discard=True)
    for job in list(_living):
        if job.thread.is_alive():
            job.thread.join(5)
