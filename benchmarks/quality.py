"""The default method against BART's best, and what it does to small structures."""

from itertools import product

import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr
from napari_perfrecon.parallel import parallel_map
from napari_perfrecon.perfusion.aif.search import curve_shapes
from napari_perfrecon.phantoms.dce import dce_phantom
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.sampling.encoding import encode

from . import cases
from .bart import cached_pics
from .report import publish, table
from .speed import seconds

BART_GRID = ("L:3:3:0.0003", "L:3:3:0.001", "L:3:3:0.003", "T:1024:0:0.0007", "T:1024:0:0.002")
SAMPLINGS = list(product(("radial", "cartesian"), (4, 8, 16)))
#: Corners of the lesions, in ordinary tissue of each series.
_LESIONS = {
    "brain_dce": ((30, 28), (40, 56), (20, 50)),
    "breast_dce": ((90, 60), (70, 90), (110, 70)),
    "abdomen_dce": ((35, 20), (50, 45), (20, 15)),
    "DSC sample": ((40, 80), (70, 50), (90, 70)),
    "DCE sample": ((40, 80), (70, 50), (90, 70)),
}


def listed(values: np.ndarray) -> str:
    return " ".join(f"{value:.2f}" for value in values)


def against_bart() -> None:
    """BART gets its best weight for PSNR, and separately for each map, in every case."""
    rows, maps, margins, agreements = [], [], [], []
    for case in cases.all_cases():
        results = parallel_map(lambda one, case=case: case.reconstruct(*one, "gfbs-lr"), SAMPLINGS)
        cells = []
        for sampling, ours in zip(SAMPLINGS, results, strict=True):
            theirs = [cached_pics(case.images, case.mask(*sampling), one) for one in BART_GRID]
            score = psnr(ours, case.images)
            margins.append(score - max(psnr(one, case.images) for one in theirs))
            cells.append(f"{score:.1f} ({margins[-1]:+.2f})")
            pair = case.agreement(ours), np.max([case.agreement(one) for one in theirs], axis=0)
            agreements.append([values.mean() for values in pair])
            if sampling == ("radial", 8):
                at_eight = pair
        rows.append([case.title, *cells])
        means = np.mean(agreements[-len(SAMPLINGS) :], axis=0)
        maps.append(
            [
                case.title,
                ", ".join(case.map_names),
                *map(listed, at_eight),
                *(f"{one:.3f}" for one in means),
            ]
        )
    header = ["Series", *(f"{kind} {factor}×" for kind, factor in SAMPLINGS)]
    summary = (
        f"The mean margin is {np.mean(margins):+.2f} dB, and the least {min(margins):+.2f} dB."
    )
    publish("psnr", f"{table(header, rows)}\n\n{summary}")
    header = [
        "Series",
        "Maps",
        "Ours, radial 8×",
        "BART's best",
        "Ours, mean of all",
        "BART's best",
    ]
    ours, theirs = np.mean(agreements, axis=0)
    publish(
        "ccc",
        f"{table(header, maps)}\n\nThe mean of all cases is {ours:.3f}, against {theirs:.3f} for "
        "BART.",
    )


def ceiling() -> None:
    """The agreement of a perfect reconstruction: the noise-free sample, plus what was measured."""
    case, clean = cases.dsc_sample(), dsc_phantom(snr=1e6).series.data[:, 4]
    encoding, samples, _ = encode(pr.undersample(case.images, case.mask("radial", 8)))
    scores = case.agreement(clean + encoding.descent(clean, samples))
    text = (
        "On the DSC sample at radial 8×, the true noise-free images with the measured samples put "
        f"back reach {listed(scores)} for CBF, CBV and MTT."
    )
    publish("ceiling", text)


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

    rows = []
    for case in cases.all_cases():
        if case.arteries is None:
            continue
        cells = []
        for factor in (4, 8, 16):
            curves = case.convert(case.reconstruct("radial", factor, "gfbs-lr"), case.arteries)
            both = [
                np.nanmean(one, axis=1)
                for one in (curves, case.convert(case.images, case.arteries))
            ]
            shape = curve_shapes(np.stack(both, axis=1))
            cells.append(", ".join(f"{a / b - 1:+.0%}" for a, b in (shape.height, shape.width)))
        rows.append([case.title, *cells])
    publish("aif", table(["Series", "4×", "8×", "16×"], rows))


def coupled_slices() -> None:
    rows = []
    for name, volume in (
        ("abdomen_dce (real), 4 mm", cases.abdomen_volume()[:, :4]),
        ("DSC sample, 4 mm", dsc_phantom().series.data[:, 2:6]),
        ("DCE sample, 2 mm", dce_phantom().series.data[:, 2:6]),
    ):
        kspace = pr.undersample(volume, pr.sampling_mask("radial", volume[:, 0].shape, 8))
        cells = []
        for method in ("gfbs-lr", "gfbs"):
            scores: list[float] = []

            def score(coupled: bool) -> None:
                scores.append(psnr(pr.reconstruct(kspace, method, couple_slices=coupled), volume))

            apart, coupled = (seconds(lambda flag=flag: score(flag), 1) for flag in (False, True))
            cells.append(f"{scores[1] - scores[0]:+.2f} dB, {coupled / apart:.1f}× the time")
        rows.append([name, *cells])
    publish("coupling", table(["Four slices of", "`gfbs-lr`", "`gfbs`"], rows))
