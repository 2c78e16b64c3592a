"""Makes a study of an image layer that another reader opened."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from ...io.formats.nifti import is_nifti
from ...io.series_builder import SeriesBuilder, check_size
from ...study.state import Study
from ...study.steps.loading import load_study, start_study
from ..contributions import SERIES_KEY


def is_candidate(layer: Any) -> bool:
    """Whether the layer could be a 2D+t or 3D+t series."""
    return isinstance(layer, Image) and layer.ndim in (3, 4) and not (layer.rgb or layer.multiscale)


def stated_time_axis(layer: Any) -> int | None:
    """The axis that the layer's labels or units call time."""
    for axis, (label, unit) in enumerate(zip(layer.axis_labels, layer.units, strict=True)):
        if str(label).lower() in ("t", "time", "frame") or unit.is_compatible_with("s"):
            return axis
    return None


def source_file(layer: Any) -> Path | None:
    """The layer's 4D NIfTI file. Its header says more about time and sides than the layer does."""
    path = Path(layer.source.path or "")
    return path if layer.ndim == 4 and is_nifti(path) and path.is_file() else None


def study_maker(layer: Any, time_axis: int) -> Callable[[], Study]:
    """A function that makes a study without touching the layer, so a thread may call it."""
    if (study := layer.metadata.get(SERIES_KEY)) is not None:
        return lambda: study
    if (path := source_file(layer)) is not None:
        return lambda: load_study(path)
    data, scale, units = layer.data, np.array(layer.scale, dtype=float), tuple(layer.units)

    def make() -> Study:
        check_size(data.shape, "The layer")
        builder = SeriesBuilder()
        frames = np.array(np.moveaxis(np.asarray(data), time_axis, 0), dtype=np.float32, order="C")
        if units[time_axis].is_compatible_with("s"):
            interval = (scale[time_axis] * units[time_axis]).m_as("s")
            builder.add_times(np.arange(len(frames)) * interval, "layer's scale")
        axes = [axis for axis in range(len(scale)) if axis != time_axis]
        lengths = [units[axis].is_compatible_with("mm") for axis in axes]
        sizes = [
            (scale[axis] * units[axis]).m_as("mm") if known else scale[axis]
            for axis, known in zip(axes, lengths, strict=True)
        ]
        if not all(lengths):
            builder.notes.append("The layer's scale has no unit, and is read as millimetres.")
        z, y, x = [1.0, *sizes][-3:]
        # These signs keep the image as the layer showed it.
        affine = np.diag([-x, -y, abs(z), 1.0])
        frames = frames.reshape(len(frames), -1, *frames.shape[-2:])
        return start_study(builder.build(frames, affine, False))

    return make
