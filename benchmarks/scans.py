"""The examinations that reconstructions are scored on, as a scanner would hand them over."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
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

    `clean` makes a generated scan's images without noise. BART takes half a minute for a slice, so
    it is left out where there are many.
    """

    title: str
    images: np.ndarray
    series: Series | None
    held_out: bool = False
    clean: Callable[[], np.ndarray] | None = None

    @property
    def with_bart(self) -> bool:
        return self.images.shape[1] <= 5


def _real(name: str) -> Scan:
    study = real_scan(name)[0]
    series = replace(study.source, acquisition=study.acquisition, times=study.times)
    return Scan(f"{name} (real)", series.data, series)


def _sample(title: str, phantom: Callable, held_out: bool = False) -> Scan:
    series, clean = phantom(n_slices=4).series, partial(phantom, n_slices=4, snr=1e6)
    return Scan(f"{title}, 4 slices", series.data, series, held_out, lambda: clean().series.data)


def _examination(disease: str, seed: int, slices: slice, held_out: bool = False) -> Scan:
    make = partial(examination, disease, seed, slices=slices)
    series = make()[0]
    title = f"DSC {disease}, {series.data.shape[1]} slices"
    return Scan(title, series.data, series, held_out, lambda: make(noise=0)[0].data)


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
        _sample("DCE sample", dce_phantom),
        _examination("tumour", 1, slice(8, 12)),
        _examination("tumour", 1, slice(None)),
        _examination("stroke", 7, slice(None), held_out=True),
        _sample("DSC sample", dsc_phantom, held_out=True),
    ]
