"""The ROIs of a study. They may overlap."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...errors import InputError
from ...spatial.midline import mirrored

MOST_ROIS = 255


@dataclass(frozen=True, eq=False)
class Rois:
    """Named regions, each known by a label from 1 to 255. Read one with `mask` or `voxels`.

    Attributes:
        labels: the (z, y, x) label of the ROI that lies on top.
        covered: for an ROI that lies partly under others, the flat indices of those voxels.
        other_sides: for an ROI that was mirrored, the label of its mirror image.
        midline: the 12 numbers of the `reflection` that mirrors them, once it is found.
        circles: the diameter in mm of each ROI that is a circle.
    """

    labels: np.ndarray
    names: Mapping[int, str] = field(default_factory=dict)
    covered: Mapping[int, np.ndarray] = field(default_factory=dict)
    other_sides: Mapping[int, int] = field(default_factory=dict)
    midline: tuple[float, ...] = ()
    circles: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def _voxels(self) -> dict[int, np.ndarray]:
        painted = np.flatnonzero(self.labels)
        labels = self.labels.ravel()[painted]
        found = {label: painted[labels == label] for label in self.names}
        return found | {
            label: np.sort(np.concatenate([found[label], under]))
            for label, under in self.covered.items()
        }

    def voxels(self, label: int) -> np.ndarray:
        """The sorted flat indices of one ROI; none if there is no such ROI."""
        return self._voxels.get(label, np.zeros(0, dtype=np.intp))

    def mask(self, label: int) -> np.ndarray:
        """All (z, y, x) voxels of one ROI, also those under another."""
        mask = np.zeros(self.labels.shape, dtype=bool)
        mask.flat[self.voxels(label)] = True
        return mask

    def free_label(self) -> int:
        """The label that a new ROI takes."""
        for label in range(1, MOST_ROIS + 1):
            if label not in self.names:
                return label
        raise InputError(f"There are {MOST_ROIS} ROIs, which is the limit. Delete one first.")

    def with_mask(self, label: int, mask: np.ndarray, name: str = "") -> Self:
        """A copy in which one ROI, which may be new, has these voxels. Its mirror image follows."""
        names = {**self.names, label: name or self.names.get(label, f"ROI {label}")}
        voxels = self._voxels | {label: np.flatnonzero(mask)}
        if self.midline and label in self.other_sides:
            image = mirrored(mask, np.reshape(self.midline, (3, 4)))
            voxels[self.other_sides[label]] = np.flatnonzero(image)
        changed = label, self.other_sides.get(label)
        circles = {one: size for one, size in self.circles.items() if one not in changed}
        return replace(self._stacked(names, voxels), circles=circles)

    def painted(self, labels: np.ndarray) -> Self:
        """The ROIs after a brush has made this of `labels`. It adds to one, and erases from all."""
        rois, changed = self, np.flatnonzero(labels != self.labels)
        brush = labels.flat[changed]
        for label in sorted({*self.names, *np.unique(brush).tolist()} - {0}):
            added = changed[brush == label]
            erased = np.intersect1d(changed[brush == 0], self.voxels(label))
            if added.size or erased.size:
                mask = rois.mask(label)
                mask.flat[added], mask.flat[erased] = True, False
                rois = rois.with_mask(label, mask)
        return rois

    def renamed(self, label: int, name: str) -> Self:
        return replace(self, names={**self.names, label: name})

    def without(self, gone: int) -> Self:
        """A copy without one ROI. What it covered comes to the top."""
        names = {label: name for label, name in self.names.items() if label != gone}
        pairs = {one: other for one, other in self.other_sides.items() if gone not in (one, other)}
        circles = {label: size for label, size in self.circles.items() if label != gone}
        return replace(self._stacked(names, self._voxels), other_sides=pairs, circles=circles)

    def _stacked(self, names: dict[int, str], voxels: Mapping[int, np.ndarray]) -> Self:
        """Smaller ROIs lie on top, so that the label image shows as many as it can."""
        flat = np.zeros(self.labels.size, dtype=np.uint8)
        for label in sorted(names, key=lambda one: -len(voxels[one])):
            flat[voxels[label]] = label
        under = {label: voxels[label][flat[voxels[label]] != label] for label in names}
        covered = {label: one for label, one in under.items() if one.size}
        return replace(self, labels=flat.reshape(self.labels.shape), names=names, covered=covered)
