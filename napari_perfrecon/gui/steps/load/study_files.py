"""Saving the study, and the offer to restore work that was never saved."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from ....study.storage.archive import STUDY_SUFFIX, save_study, study_path
from ... import dialogs
from ...recovery import Recovery
from ...widgets import Message, row
from ..base import Part, Step


class StudyFiles(Part):
    """The widget itself is the offer. It is hidden when there is nothing to restore."""

    def __init__(self, step: Step, recovery: Recovery, open_path: Callable[[Path], None]) -> None:
        super().__init__(step)
        self._recovery = recovery
        self._waiting: list[Path] = []
        self.offer = Message()
        self.restore = step.button(
            "Restore", "Open that work again.", lambda: open_path(self._waiting[0])
        )
        self.discard = step.button("Discard", "Delete that work.", self._discard)
        self.save = step.button(
            "Save study…", "Save ROIs, AIF, settings and results in one file.", self._save
        )
        self.add(self.offer, row(self.restore, self.discard))
        self.layout().setContentsMargins(0, 0, 0, 6)
        recovery.failed.connect(lambda reason: step.tell(reason, "warning"))
        self.look_for_work()

    def look_for_work(self) -> None:
        self._waiting = self._recovery.left_behind()
        self.setHidden(not self._waiting)
        if self._waiting:
            when = datetime.fromtimestamp(self._waiting[0].stat().st_mtime)
            older = f" Older sets: {len(self._waiting) - 1}." if self._waiting[1:] else ""
            self.offer.say(
                f"There are unsaved ROIs and settings from {when:%d %b, %H:%M}.{older}", "warning"
            )

    def opened(self, path: Path) -> None:
        if path in self._waiting:
            self._recovery.adopt(path)

    def _discard(self) -> None:
        self._waiting[0].unlink(missing_ok=True)
        self.look_for_work()

    def _save(self) -> None:
        self.session.jobs.check_not_reconstructing()
        path = dialogs.ask_target(self, "Save the study", f"study{STUDY_SUFFIX}", dialogs.STUDIES)
        if path is None:
            return
        study = self.session.current
        target = study_path(path)

        def saved(_: None) -> None:
            self._recovery.saved(study)
            self.step.tell(f"Saved {target.name}.", "done")

        self.step.in_background("save study", "Saving…", lambda: save_study(study, target), saved)
