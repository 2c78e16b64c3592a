"""The examinations that reconstructions are scored on, as a scanner would hand them over."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

from napari_perfrecon.phantoms.dce import dce_phantom
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.sampling.kspace import to_images
from napari_perfrecon.series import Series
from tests.data import DATA
from tests.dce_exam import real_scan
from tests.perfusion.dsc.exams import examination


class Scan(NamedTuple):
    """`images` are (t, z, y, x). Without a `series` there are no maps.

    BART takes half a minute for a slice, so it is left out where there are many.
    """

    title: str
    images: np.ndarray
    series: Series | None
    held_out: bool = False

    @property
    def with_bart(self) -> bool:
        return self.images.shape[1] <= 5


def _real(name: str) -> Scan:
    study = real_scan(name)[0]
    series = replace(study.source, acquisition=study.acquisition, times=study.times)
    return Scan(f"{name} (real)", series.data, series)


def _generated(title: str, series: Series, held_out: bool = False) -> Scan:
    return Scan(title, series.data, series, held_out)


def lactate() -> Scan:
    """Complex images of a rat, from one coil."""
    samples = loadmat(DATA / "kspace/carbon13/t2mapping_lactate_retrospective_data.mat")["data"]
    images = to_images(np.moveaxis(samples, 2, 0).astype(np.complex64))
    return Scan("carbon13 lactate (real)", images[:, None], None)


@cache
def all_scans() -> list[Scan]:
    if not DATA.exists():
        raise SystemExit("The public scans are missing. See docs/development.md.")
    return [
        *map(_real, ("brain_dce", "breast_dce", "abdomen_dce")),
        lactate(),
        _generated("DCE sample, 4 slices", dce_phantom(n_slices=4).series),
        _generated("DSC tumour, 4 slices", examination("tumour", 1, slices=slice(8, 12))[0]),
        _generated("DSC tumour, 20 slices", examination("tumour", 1)[0]),
        _generated("DSC stroke, 20 slices", examination("stroke", 7)[0], held_out=True),
        _generated("DSC sample, 4 slices", dsc_phantom(n_slices=4).series, held_out=True),
    ]
