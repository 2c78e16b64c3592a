"""Series of reconstructions: a sweep over one setting, and the search for the highest factor."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product, takewhile
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...perfusion.quantities import QUANTITIES
from ...recon.settings import ReconSettings
from ...sampling.masks import SamplingSettings
from ...settings import Entry, Range, Settings, setting
from ...wording import fixed, readable
from ..results import Maps, Reconstruction, Run
from ..state import Study
from ..steps.problems import Problems, check_sampling, samples_volume
from ..steps.reconstruction import reconstruct_slices
from ..steps.runs import run_of
from .comparison import CAVEAT, map_agreement, maps_of, with_aif

FACTORS = (2.0, 4.0, 8.0, 12.0, 16.0)
#: Where a sweep of a setting that is automatic now is centred.
_CENTRES = {"iterations": 20, "tv_strength": 0.0002, "h": 0.012}


class SweepResult(NamedTuple):
    """A run, with its maps if they can be computed."""

    run: Run
    maps: Maps | None


def _try(
    study: Study,
    name: str,
    slices: Sequence[int],
    region: np.ndarray | None = None,
    problems: Problems | None = None,
) -> Iterator[tuple[float, Reconstruction, Run | None]]:
    """Yield the share that is done and the images after every iteration, and at last the run."""
    start = time.perf_counter()
    for progress in reconstruct_slices(study.change(reconstruction=None), slices, False, problems):
        yield 0.95 * progress.done, progress.reconstruction, None
    seconds, made = time.perf_counter() - start, progress.reconstruction
    if samples_volume(study):
        # Every mask is judged on the same slices.
        made = replace(made, runs={z: made.runs[z] for z in slices})
    scores = map_agreement(study.change(reconstruction=made), region)
    yield 1.0, made, run_of(made, name, seconds, scores)


def sweepable(settings: ReconSettings) -> list[Entry]:
    """The settings that have an effect now, and more than two values."""
    return [
        entry for entry in settings.entries() if settings.applies(entry) and entry.kind is not bool
    ]


def sweep_values(settings: ReconSettings, name: str) -> list[object]:
    """Every choice of a setting, or up to six valid numbers around the present one."""
    entry = settings.entry(name)
    if entry.choices:
        return list(entry.choices)
    centre = getattr(settings, name) or _CENTRES.get(name) or entry.default
    values = []
    for step in range(-2, 4):
        if name in ("window", "patch"):
            value = centre + 2 * step
        elif entry.high is not None and 0.9 < entry.high < 1.5 and centre > 0.1:
            value = entry.high * (step + 3) / 6
        else:
            value = centre * 2.0**step
        with suppress(InputError):
            value = round(value) if entry.kind is int else float(f"{value:.2g}")
            values.append(getattr(settings.replace(**{name: value}), name))
    return list(dict.fromkeys(values))


def sweep(study: Study, name: str, z: int) -> Iterator[tuple[float, tuple[SweepResult, ...]]]:
    """Reconstruct one slice with each of `sweep_values`, and name each run by its value.

    It yields the share that is done and the results so far.
    """
    values = sweep_values(study.recon, name)
    with suppress(InputError):
        study = with_aif(study)
    results, problems = tuple[SweepResult, ...](), Problems()
    for index, value in enumerate(values):
        variant = study.change(recon=study.recon.replace(**{name: value}))
        # "4×" would read as an acceleration.
        label = variant.recon.show(name).removesuffix("×")
        for done, made, run in _try(variant, label, [z], problems=problems):
            if run:
                maps = None
                with suppress(InputError):
                    maps = maps_of(variant, made)
                results += (SweepResult(run, maps),)
            yield (index + done) / len(values), results


class AccelerationSettings(Settings):
    """What the search for the highest factor asks of the maps."""

    threshold: float = setting(
        0.9,
        "Minimum CCC",
        "Every map must agree this well with that of the fully sampled series. 1 is identity.",
        Range(0, 1),
        flag="--ccc-threshold",
    )
    all_slices: bool = setting(
        False,
        "All slices",
        "With one slice, AIF voxels in other slices stay fully sampled, which flatters the maps.",
    )


@dataclass(frozen=True)
class Point:
    """The scores of one mask and method at one factor, over the ROI `over` or the tissue."""

    mask: str
    method: str
    factor: float
    psnr: float
    ccc: Mapping[str, float]
    seconds: float
    over: str | None = None

    @property
    def setup(self) -> str:
        """The mask and the method, by their names in the window."""
        mask = SamplingSettings.entry("mask").show(self.mask)
        return f"{mask}, {ReconSettings.entry('method').show(self.method)}"

    @property
    def worst(self) -> float:
        """The lowest CCC. A map that could not be computed counts as no agreement."""
        return float(np.nan_to_num(list(self.ccc.values()) or [0]).min())


def compare_factors(
    study: Study,
    masks: Sequence[str],
    methods: Sequence[str],
    slices: Sequence[int],
    factors: Sequence[float] = FACTORS,
    roi: int | None = None,
) -> Iterator[tuple[float, tuple[Point, ...]]]:
    """Yield the share that is done and the points so far. No images are kept.

    Agreement is measured over the ROI of the label `roi`, or over all tissue.
    """
    if not masks or not methods:
        raise InputError("Nothing is chosen to try. Choose at least one mask and one method.")
    if not study.has_reference:
        raise InputError(
            "This scan is undersampled already, so it has no reference. Use a fully sampled one."
        )
    region, over = (None, None) if roi is None else (study.rois.mask(roi), study.rois.names[roi])
    if region is not None and not (region & study.tissue)[list(slices)].any():
        raise InputError(
            f"The ROI '{over}' holds no tissue in the slices to try. Go to a slice that it covers."
        )
    study, points = with_aif(study), tuple[Point, ...]()
    grid = list(product(masks, methods, sorted(factors)))
    variants = [
        study.change(
            sampling=study.sampling.replace(mask=mask, factor=factor),
            recon=study.recon.replace(method=method),
        )
        for mask, method, factor in grid
    ]
    for variant in variants:
        check_sampling(variant)
    for index, variant in enumerate(variants):
        for done, _, run in _try(variant, "", slices, region):
            if run:
                points += (Point(*grid[index], run.psnr, run.ccc, run.seconds, over),)
            yield (index + done) / len(grid), points


def by_setup(points: Sequence[Point]) -> dict[tuple[str, str], list[Point]]:
    """The points of each mask and method, by rising factor."""
    groups: dict[tuple[str, str], list[Point]] = {}
    for point in sorted(points, key=lambda point: point.factor):
        groups.setdefault((point.mask, point.method), []).append(point)
    return groups


def highest_factors(points: Sequence[Point], threshold: float, by_id: bool = False) -> list[str]:
    """For each mask and method, the highest factor up to which every map keeps the threshold.

    With `by_id`, masks and methods are named as on the command line.
    """
    lines = []
    for (mask, method), group in by_setup(points).items():
        passed = list(takewhile(lambda point: point.worst >= threshold, group))
        line = f"up to {readable(passed[-1].factor, 4)}×" if passed else "no tested factor"
        setup = f"{mask}, {method}" if by_id else group[0].setup
        place = "" if group[0].over is None else f" in '{group[0].over}'"
        line = (
            f"{setup}: {line} keeps every map{place} at a CCC of {readable(threshold, 4)} or more."
        )
        if failed := group[len(passed) : len(passed) + 1]:
            scores = failed[0].ccc
            name = min(scores, key=lambda name: np.nan_to_num(scores[name]), default=None)
            what = "maps cannot be computed"
            if name:
                what = f"{QUANTITIES[name].label} falls to {fixed(scores[name], 2)}"
            line += f" At {readable(failed[0].factor, 4)}×, {what}."
        lines.append(line)
    return [*lines, CAVEAT] if lines else []
