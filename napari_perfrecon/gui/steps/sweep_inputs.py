"""Tells when the results of a sweep or a search no longer belong to the study."""

from ...study.state import Study, same_inputs


class SweepInputs:
    """What maps depend on besides the reconstruction, and any further values."""

    def __init__(self, study: Study, **others: object) -> None:
        self._values = self._of(study, others)

    @staticmethod
    def _of(study: Study, others: dict[str, object]) -> dict[str, object]:
        inputs = study.change(use_reconstruction=False).map_inputs()
        return inputs | others | {"series": study.series}

    def hold_for(self, study: Study, **others: object) -> bool:
        """Sweeps search for a missing AIF, so one that was found meanwhile is the same AIF."""
        if self._values["AIF"] is None and getattr(study.aif, "origin", "") == "automatic search":
            self._values["AIF"] = study.aif
        return same_inputs(self._of(study, others), self._values)
