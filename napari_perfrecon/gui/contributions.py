"""The reader and the samples that the manifest offers to napari."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..io import read_series
from ..io.nifti import is_nifti
from ..phantoms.dce import dce_phantom
from ..phantoms.dsc import dsc_phantom
from ..series import Series
from .orientation import Orientation

LayerData = tuple[np.ndarray, dict[str, Any], str]

#: The metadata key under which a layer carries its whole series to the workbench.
SERIES_KEY = "perfrecon_series"
SAMPLE_NAMES = {"dsc": "DSC sample", "dce": "DCE sample"}


def sample_series(kind: str) -> Series:
    """The generated "dsc" or "dce" brain."""
    return (dsc_phantom() if kind == "dsc" else dce_phantom()).series


def grey_limits(data: np.ndarray) -> tuple[float, float]:
    """Contrast limits that a few bright vessels do not dominate."""
    sample = data[:: max(1, len(data) // 6)].ravel()
    top = float(np.percentile(sample[:: (len(sample) // 200_000) | 1], 99.8))
    return 0.0, top if top > 0 else max(float(data.max()), 1e-6)


def _layer_data(series: Series, name: str) -> list[LayerData]:
    orientation = Orientation.of(series)
    options = orientation.geometry(4) | {
        "name": name,
        "rgb": False,
        "contrast_limits": grey_limits(series.data),
        "metadata": {SERIES_KEY: series},
    }
    return [(orientation.to_display(series.data), options, "image")]


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """napari's reader hook."""
    if isinstance(path, list) or not is_nifti(Path(path)):
        return None
    return lambda chosen: _layer_data(read_series(chosen), Path(chosen).name)


def dsc_sample() -> list[LayerData]:
    """File > Open Sample: the DSC brain."""
    return _layer_data(sample_series("dsc"), SAMPLE_NAMES["dsc"])


def dce_sample() -> list[LayerData]:
    """File > Open Sample: the DCE brain."""
    return _layer_data(sample_series("dce"), SAMPLE_NAMES["dce"])
