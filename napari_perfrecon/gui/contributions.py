"""The reader, the writer and the samples that the manifest offers to napari."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io import could_read
from ..phantoms.coils import coil_sample, stars_sample
from ..phantoms.dce import dce_phantom
from ..phantoms.dsc import dsc_phantom
from ..spatial.orientation import Orientation
from ..study.state import Study
from ..study.steps.loading import load_study, start_study
from ..study.steps.sources import raw_study
from ..study.storage.archive import STUDY_SUFFIX
from ..study.storage.export import save_series

LayerData = tuple[np.ndarray, dict[str, Any], str]

#: The metadata key under which a layer carries its study to the workbench.
SERIES_KEY = "perfrecon_series"
#: The metadata key of the function that saves a layer to a path.
WRITER_KEY = "perfrecon_writer"
SAMPLE_NAMES = {
    "dsc": "DSC sample",
    "stroke": "Stroke sample",
    "dce": "DCE sample",
    "coils": "Multi-coil sample",
    "stars": "Stack-of-stars sample",
}


def sample_study(kind: str) -> Study:
    """A study of the generated "dsc", "stroke", "dce", "coils" or "stars" brain."""
    if kind == "coils":
        return raw_study(coil_sample())
    if kind == "stars":
        return raw_study(stars_sample())
    if kind == "dce":
        return start_study(dce_phantom().series)
    return start_study(dsc_phantom(lesion="stroke" if kind == "stroke" else "tumour").series)


def grey_limits(data: np.ndarray) -> tuple[float, float]:
    """Contrast limits that a few bright vessels do not dominate."""
    sample = data[:: max(1, len(data) // 6)].ravel()
    top = float(np.percentile(sample[:: (len(sample) // 200_000) | 1], 99.8))
    return 0.0, top if top > 0 else max(float(data.max()), 1e-6)


def _layer_data(study: Study, name: str) -> list[LayerData]:
    orientation = Orientation.of(study.series)
    options = orientation.geometry(4) | {
        "name": name,
        "rgb": False,
        "contrast_limits": grey_limits(study.series.data),
        "metadata": {
            SERIES_KEY: study,
            WRITER_KEY: lambda path: save_series(study, path, study.series.data),
        },
    }
    return [(orientation.to_display(study.series.data), options, "image")]


def can_open(path: Path) -> bool:
    """Whether the path looks like a series or a study."""
    return path.suffix.lower() == STUDY_SUFFIX or could_read(path)


def get_reader(path: str | list[str]) -> Callable[[Any], list[LayerData]] | None:
    """napari's reader hook."""
    if isinstance(path, list) or not can_open(Path(path)):
        return None
    return lambda chosen: _layer_data(load_study(Path(chosen)), Path(chosen).name)


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """napari's writer hook. The layer's content goes back on the grid of the input."""
    if (write := attributes.get("metadata", {}).get(WRITER_KEY)) is None:
        raise InputError(
            "This layer does not come from the perfusion workbench, so its place in the patient "
            "is not known. Save it with another writer."
        )
    write(Path(path))
    return [path]


def dsc_sample() -> list[LayerData]:
    """File > Open Sample: the DSC brain."""
    return _layer_data(sample_study("dsc"), SAMPLE_NAMES["dsc"])


def stroke_sample() -> list[LayerData]:
    """File > Open Sample: the DSC brain with a stroke."""
    return _layer_data(sample_study("stroke"), SAMPLE_NAMES["stroke"])


def dce_sample() -> list[LayerData]:
    """File > Open Sample: the DCE brain."""
    return _layer_data(sample_study("dce"), SAMPLE_NAMES["dce"])


def coils_sample() -> list[LayerData]:
    """File > Open Sample: raw data of the DSC brain."""
    return _layer_data(sample_study("coils"), SAMPLE_NAMES["coils"])


def stack_sample() -> list[LayerData]:
    """File > Open Sample: a stack of stars of the DCE brain."""
    return _layer_data(sample_study("stars"), SAMPLE_NAMES["stars"])
