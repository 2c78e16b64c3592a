"""Lays anatomical scans under the series."""

from dataclasses import replace

import numpy as np

from ...spatial.resampling import onto_slices
from ..results import Anatomy
from ..state import Study


def placed(study: Study, anatomy: Anatomy) -> Anatomy:
    """The scan with its image on the slices of the series."""
    moved = anatomy.transform if anatomy.aligned else None
    image = onto_slices(anatomy.scan, study.series, np.eye(4) if moved is None else moved)
    return replace(anatomy, grid=study.series.affine, image=image)


def with_anatomy_placed(study: Study) -> Study:
    """The study with every scan in place, after it was opened or its voxel size changed."""
    return study.change(anatomy=tuple(placed(study, one) for one in study.anatomy))
