"""Keeps unsaved ROIs and settings on disk, and finds those that an earlier window left."""

import uuid
from contextlib import suppress
from functools import partial
from pathlib import Path

from qtpy.QtCore import QLockFile, QObject, Signal

from ..environment import state_folder
from ..errors import InputError
from ..study.state import Study, same_inputs
from ..study.storage.archive import CHOICES, STUDY_SUFFIX, save_study
from .jobs import Outcome
from .session import Session
from .widgets import single_shot

_JOB = "keep"
_DELAY_MS = 1500
_MAX_FILES = 10


def recovery_folder() -> Path:
    return state_folder() / "unsaved"


def _choices(study: Study) -> dict[str, object]:
    return {name: getattr(study, name) for name in CHOICES}


def _lock(path: Path) -> QLockFile:
    """Held for as long as a window writes to the file. It lapses when that process dies."""
    lock = QLockFile(f"{path}.lock")
    lock.setStaleLockTime(0)
    return lock


class Recovery(QObject):
    """Writes the user's choices shortly after each change, until they are saved."""

    #: The work could not be written, with the reason.
    failed = Signal(str)

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._written: dict[str, object] | None = None
        self._study: Study | None = None
        self._path: Path | None = None
        self._held: QLockFile | None = None
        self._timer = single_shot(self, self._write)
        session.changed.connect(self._changed)

    def left_behind(self) -> list[Path]:
        """The files of work that no open window owns, newest first."""
        found = []
        with suppress(OSError):
            files = recovery_folder().glob(f"[!.]*{STUDY_SUFFIX}")
            for path in sorted(files, key=lambda path: path.stat().st_mtime, reverse=True):
                if path != self._path and (lock := _lock(path)).tryLock(0):
                    lock.unlock()
                    found.append(path)
        return found

    def adopt(self, path: Path) -> None:
        """Go on with a file that was just restored."""
        self._path, self._held = path, _lock(path)
        self._held.tryLock(0)

    def saved(self, study: Study) -> None:
        """The user has saved this state, so the copy is needed only for later changes."""
        if self._study is not None and same_inputs(_choices(self._study), _choices(study)):
            self._timer.stop()
            self._written = _choices(study)
            self._end_writing()
            if self._path is not None:
                self._path.unlink(missing_ok=True)

    def release(self) -> Path | None:
        """Write what is pending and let go of the file, which is then offered back."""
        self._timer.stop()
        interrupted = self._end_writing()
        if self._study is not None and (interrupted or self._pending):
            with suppress(InputError):
                save_study(self._study, self._target(), with_results=False)
        if self._held is not None:
            self._held.unlock()
        path = self._path
        self._study = self._written = self._path = self._held = None
        return path

    @property
    def _pending(self) -> bool:
        return self._study is not None and not same_inputs(_choices(self._study), self._written)

    def _end_writing(self) -> bool:
        job = self._session.jobs.get(_JOB)
        self._session.jobs.cancel(_JOB)
        if job is not None and job.thread.is_alive():
            job.thread.join()
        return job is not None

    def _changed(self) -> None:
        study = self._session.current
        if self._study is not None and self._study.source is not study.source:
            self.release()
        if self._study is None:
            self._written = _choices(study)
        self._study = study
        if self._pending and not self._timer.isActive():
            self._timer.start(_DELAY_MS)

    def _target(self) -> Path:
        if self._path is None:
            with suppress(OSError):
                for old in self.left_behind()[_MAX_FILES:]:
                    old.unlink()
                recovery_folder().mkdir(parents=True, exist_ok=True, mode=0o700)
            self.adopt(recovery_folder() / f"{uuid.uuid4().hex}{STUDY_SUFFIX}")
        assert self._path is not None
        return self._path

    def _write(self) -> None:
        if (study := self._study) is None or not self._pending:
            return
        self._written, path = _choices(study), self._target()
        work = partial(save_study, study, path, with_results=False)
        self._session.jobs.call(_JOB, work, on_end=self._ended)

    def _ended(self, outcome: Outcome) -> None:
        if outcome.state == "failed":
            self._written = None
            self.failed.emit(
                f"Your work cannot be kept for recovery, so save the study. {outcome.reason}"
            )
