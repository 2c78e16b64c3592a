"""What the sweeps of a setting and of the acceleration factor share, and tuning too."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

from ...study.state import Study, same_inputs
from ..jobs import Outcome
from .base import Part


class SweepPart(Part):
    """Collects the results of a job. They are dropped when one of their inputs changes."""

    job: ClassVar[str]
    results: tuple[Any, ...] = ()
    _made_from: dict[str, object] | None = None

    def fixed_settings(self, study: Study) -> dict[str, object]:
        """What the results depend on, besides the inputs of the maps."""
        raise NotImplementedError

    def ended(self, outcome: Outcome) -> None:
        self.step.show_progress(None)
        if outcome.state == "failed":
            self.step.tell(f"Failed: {outcome.reason}", "error")
        self.step.refresh()

    @property
    def active(self) -> bool:
        return self._made_from is not None

    @property
    def running(self) -> bool:
        return self.session.jobs.get(self.job) is not None

    def begin(self, work: Callable[[], Iterator[tuple[float, tuple[Any, ...]]]]) -> None:
        """`work` yields the share that is done, and the results so far."""
        self.results, self._made_from = (), self.inputs(self.session.current)
        self.session.jobs.start(self.job, work, self._advance, self.ended, 0.2)

    def clear(self) -> None:
        if self.active:
            self.session.jobs.cancel(self.job)
            self.step.show_progress(None)
        self.results, self._made_from = (), None

    def follow(self, study: Study) -> None:
        if self._made_from is not None:
            # A sweep searches for a missing AIF, so one that was found meanwhile is the same AIF.
            searched = getattr(study.aif, "origin", "") == "search"
            if searched and self._made_from.get("aif") is None:
                self._made_from["aif"] = study.aif
            if not same_inputs(self.inputs(study), self._made_from):
                self.clear()

    def inputs(self, study: Study) -> dict[str, object]:
        """All that the results depend on."""
        inputs = study.change(use_reconstruction=False).map_inputs()
        return inputs | self.fixed_settings(study) | {"series": study.series}

    def _advance(self, progress: tuple[float, tuple[Any, ...]]) -> None:
        self.step.show_progress(progress[0])
        if len(progress[1]) != len(self.results):
            self.results = progress[1]
            self.session.changed.emit()
