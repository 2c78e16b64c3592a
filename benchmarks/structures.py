"""What the default method does to small lesions, and what it gains from neighbouring slices."""

from time import perf_counter

import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr
from napari_perfrecon.parallel import parallel_map
from napari_perfrecon.phantoms.dce import dce_phantom
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.sampling.masks import SamplingSettings
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.reconstruction import reconstruct_slices, slices_from

from . import cases
from .report import publish, table

#: Corners of the lesions, in ordinary tissue of each series.
_LESIONS = {
    "brain_dce": ((30, 28), (40, 56), (20, 50)),
    "breast_dce": ((90, 60), (70, 90), (110, 70)),
    "abdomen_dce": ((35, 20), (50, 45), (20, 15)),
    "DSC sample": ((40, 80), (70, 50), (90, 70)),
    "DCE sample": ((40, 80), (70, 50), (90, 70)),
}


def lesion_error(case: cases.Case, height: float, factor: int) -> float:
    """The mean size of the relative error of the peak of 3×3 lesions that enhance briefly."""
    phase = np.maximum(np.arange(len(case.images)) / len(case.images) - 0.45, 0) / 0.12
    curve = phase**3 * np.exp(3 * (1 - phase))
    peak = int(curve.argmax())
    places = [np.s_[:, y : y + 3, x : x + 3] for y, x in _LESIONS[case.name]]
    heights = [height * case.images[place].mean() for place in places]
    mask, errors = case.mask("radial", factor), []
    # One at a time, since lesions with the same curve would support each other.
    for place, amplitude in zip(places, heights, strict=True):
        images = case.images.copy()
        images[place] += (amplitude * curve)[:, None, None].astype(np.float32)
        result = pr.reconstruct(pr.undersample(images, mask))
        errors.append((result - images)[place][peak].mean() / amplitude)
    return float(np.mean(np.abs(errors)))


def small_structures() -> None:
    variants = [(1.0, 8), (0.5, 8), (0.2, 8), (1.0, 16)]
    rows = [
        [
            case.title,
            *(
                f"{error:.0%}"
                for error in parallel_map(lambda one, case=case: lesion_error(case, *one), variants)
            ),
        ]
        for case in cases.all_cases()
    ]
    publish("lesion", table(["Series", *(f"+{h:.0%} signal, {r}×" for h, r in variants)], rows))


def _scored(study: Study, coupled: bool) -> tuple[float, float]:
    """The PSNR and the seconds of all slices."""
    study, start = study.change(recon=study.recon.replace(couple_slices=coupled)), perf_counter()
    *_, last = reconstruct_slices(study, slices_from(study, 0))
    taken = perf_counter() - start
    return psnr(last.reconstruction.images, study.series.data), taken


def coupled_slices() -> None:
    rows = []
    for name, volume in (
        ("abdomen_dce (real), 4 mm", cases.abdomen_volume()[:, :4]),
        ("DSC sample, 4 mm", dsc_phantom().series.data[:, 2:6]),
        ("DCE sample, 2 mm", dce_phantom().series.data[:, 2:6]),
    ):
        series, cells = pr.Series(volume, np.arange(len(volume), dtype=float), np.eye(4)), []
        for kind in ("radial", "ky-kz"):
            study = Study.of(series).change(sampling=SamplingSettings(mask=kind, factor=8))
            apart, coupled = (_scored(study, flag) for flag in (False, True))
            gain, cost = coupled[0] - apart[0], coupled[1] / apart[1]
            cells.append(f"{gain:+.2f} dB, {cost:.1f}× the time")
        rows.append([name, *cells])
    publish("coupling", table(["Four slices of", "Radial 8×", "ky–kz 8×"], rows))


if __name__ == "__main__":
    small_structures()
    coupled_slices()
