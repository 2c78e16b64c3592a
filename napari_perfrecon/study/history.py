"""Undo and redo for the edits of ROIs, masks and the AIF."""

from typing import Any

from .results import AifVoxels, AutomaticMask, Rois
from .state import Study

_FIELDS = ("rois", "reference_roi", "tissue", "automatic", "aif")
MOST_STEPS, MOST_BYTES = 100, 200_000_000

#: The values that an edit replaced. What it left alone is left alone by undoing it, too.
Edit = dict[str, Any]


def _values(study: Study) -> Edit:
    return {name: getattr(study, name) for name in _FIELDS} | {"scaled": study.dce.scale_parker}


def _bytes(value: Any) -> int:
    if isinstance(value, Rois):
        return value.labels.nbytes + sum(value.voxels(label).nbytes for label in value.names)
    if isinstance(value, AifVoxels):
        return value.mask.nbytes
    return int(getattr(value.voxels if isinstance(value, AutomaticMask) else value, "nbytes", 0))


class History:
    """The oldest edits are forgotten beyond `MOST_STEPS` or `MOST_BYTES`, but never the last."""

    def __init__(self) -> None:
        self.done: list[Edit] = []
        self.undone: list[Edit] = []
        self._gesture: Edit | None = None

    def gesture(self, going_on: bool) -> None:
        """All edits from the start of a gesture, such as a drag, to its end count as one."""
        self._gesture = {} if going_on else None

    def record(self, before: Study, after: Study) -> None:
        if before.kind != after.kind:
            # Each kind has its own automatic mask.
            for edits in (self.done, self.undone):
                edits[:] = [one for one in edits if "tissue" not in one]
            return
        now = _values(after)
        edit = {name: old for name, old in _values(before).items() if old is not now[name]}
        if not edit:
            return
        self.undone.clear()
        if self._gesture is not None:
            self._gesture.update(edit | self._gesture)
            edit = self._gesture
        if not self.done or self.done[-1] is not edit:
            self.done.append(edit)
        sizes = [sum(map(_bytes, one.values())) for one in self.done]
        while len(sizes) > MOST_STEPS or (len(sizes) > 1 and sum(sizes) > MOST_BYTES):
            del sizes[0], self.done[0]

    def step(self, study: Study, back: bool) -> Study:
        """The study after undoing or redoing one edit, if there is one."""
        source, target = (self.done, self.undone) if back else (self.undone, self.done)
        if not source:
            return study
        self._gesture, edit, now = None, dict(source.pop()), _values(study)
        target.append({name: now[name] for name in edit})
        if "scaled" in edit:
            edit["dce"] = study.dce.replace(scale_parker=edit.pop("scaled"))
        return study.change(**edit)
