"""The statistics of each ROI in each map, and the motion of each frame."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...io.table import table_text
from ...perfusion.quantities import QUANTITIES
from ...spatial.motion import Motion
from ..state import Study
from ..steps.mapping import current_maps


class RoiStatistics(NamedTuple):
    """`voxels` and `volume_ml` are of the whole ROI; the rest is of its `valid_voxels`."""

    roi: str
    map: str
    unit: str
    mean: float
    sd: float
    median: float
    volume_ml: float
    voxels: int
    valid_voxels: int


def roi_statistics(study: Study, names: Iterable[str] | None = None) -> list[RoiStatistics]:
    """One row for each ROI and each of the named maps, or of all."""
    maps = current_maps(study).values
    rows = []
    for label, roi in study.rois.names.items():
        voxels = np.flatnonzero(study.rois.labels == label)
        for name in names or maps:
            values = maps[name].ravel()[voxels].astype(np.float64)
            values = values[np.isfinite(values)]
            mean, median = (values.mean(), np.median(values)) if values.size else (np.nan, np.nan)
            spread = values.std(ddof=1) if values.size > 1 else np.nan
            about, numbers = QUANTITIES[name], (float(mean), float(spread), float(median))
            sizes = len(voxels) * study.series.voxel_ml, len(voxels), len(values)
            rows.append(RoiStatistics(roi, about.label, about.unit, *numbers, *sizes))
    return rows


def roi_table_text(study: Study, separator: str = ",") -> str:
    """The whole ROI table, with its header."""
    return table_text([RoiStatistics._fields, *roi_statistics(study)], separator)


def motion_table_text(motion: Motion) -> str:
    """One row for each frame of the source."""
    header = ["frame", *map("shift_{}_mm".format, "xyz"), *map("rotation_{}_deg".format, "xyz")]
    poses = np.hstack([motion.shifts, motion.rotations]).tolist()
    return table_text([header, *([frame, *pose] for frame, pose in enumerate(poses))])
