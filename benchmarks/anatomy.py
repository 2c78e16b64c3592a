"""How closely anatomical scans are aligned, and whether those of other people are refused."""

import time
from collections.abc import Iterable, Iterator
from functools import cache
from unittest.mock import patch

import numpy as np

from napari_perfrecon.io import read_series
from napari_perfrecon.phantoms.dce import dce_phantom
from napari_perfrecon.series import Series, Volume
from napari_perfrecon.spatial import registration
from napari_perfrecon.study.state import Study
from tests.data import real
from tests.perfusion.dsc.exams import examination
from tests.spatial import scans

from .report import publish, table

#: A baseline image with its mask.
Target = tuple[Volume, np.ndarray]
CASES = list(zip(("normal", "tumour", "stroke", "tumour", "normal"), range(5), strict=True))


def target(series: Series, slices: slice = slice(None), frames: slice = slice(1, 8)) -> Target:
    affine = series.affine @ scans.rigid(shift=(0, 0, slices.start or 0))
    image = Volume(series.data[frames, slices].mean(axis=0), affine)
    return image, Study.of(series).tissue[slices]


@cache
def exam(disease: str, first: int | None = None, stop: int | None = None) -> Target:
    return target(_series(disease), slice(first, stop))


@cache
def _series(disease: str) -> Series:
    return examination(disease, 0)[0]


def row(label: str, pairs: Iterable[tuple[Target, tuple[Volume, np.ndarray | None]]]) -> list[str]:
    found = []
    for (image, tissue), (scan, truth) in pairs:
        start = time.process_time()
        result = registration.register(image, tissue, scan)
        seconds = time.process_time() - start
        centre = (image.affine @ [*np.argwhere(tissue).mean(axis=0)[::-1], 1])[:3]
        known = (np.nan,) * 2 if truth is None else scans.errors(result.transform, truth, centre)
        found.append((*known, result.agreement, seconds))
    low, high = np.min(found, axis=0), np.max(found, axis=0)
    errors = ["–" if np.isnan(one) else f"{one:.2f}" for one in high[:2]]
    agreement = " to ".join(dict.fromkeys(f"{one[2]:.2f}" for one in (low, high)))
    return [label, *errors, agreement, f"{high[3]:.1f}"]


def rows() -> Iterator[list[str]]:
    stored = {
        "T1, axial": lambda *pair: pair,
        "T1, sagittal": scans.sagittal,
        "T1, oblique by 27°": scans.oblique,
        "T1, a further 32 mm and 16° away": scans.far,
        "T1 without its origin": scans.without_origin,
    }
    for label, change in stored.items():
        yield row(label, ((exam(one[0]), change(*scans.t1(*one))) for one in CASES))
    yield row("FLAIR-like, 5 mm", ((exam(one[0]), scans.flair(*one)) for one in CASES))
    yield row("T1 on a slab of 5 slices", ((exam(one[0], 9, 14), scans.t1(*one)) for one in CASES))
    sample = dce_phantom().series
    sharp, rng = sample.beside[0].read()[0], np.random.default_rng(0)
    finer = np.diag([1 / 3, 1 / 3, 1, 1]) @ scans.rigid(shift=(-1, -1, 0))
    motions = [scans.rigid(rng.normal(0, 1, 3), rng.normal(0, 2, 3)) for _ in CASES]
    moved = [(Volume(sharp.data, one @ sample.affine @ finer), one) for one in motions]
    yield row("T1 on DCE, 8 slices of 2 mm", ((target(sample, frames=slice(3)), m) for m in moved))
    names = "siemens_mosaic/axasc35", "siemens_mosaic/axint36", "ge/mr_0004"
    first, again, other = (target(read_series(real(f"dicom/{n}")), frames=slice(1)) for n in names)
    yield row("Real echo-planar scans of one session", [(first, (again[0], None))])
    strangers = [(first, other[0]), (other, first[0]), (exam("normal"), first[0])]
    strangers += [(one, scans.t1("normal", 0)[0]) for one in (first, other)]
    with patch.object(registration, "_LEAST_AGREEMENT", -1):
        yield row("A real scan and another head", ((one, (scan, None)) for one, scan in strangers))


if __name__ == "__main__":
    header = ["Scan", "Error (mm)", "Error (°)", "Agreement", "CPU time (s)"]
    publish("anatomy", table(header, rows()), "validation.md")
