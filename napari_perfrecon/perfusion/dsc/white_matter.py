"""Finds normal white matter, the tissue that maps are scaled to.

It is the commonest low blood volume among the tissue with a normal bolus and baseline signal.
Voxels are taken from a band on both sides of that value, in a smoothed image. Taking the lowest
ones instead would select noise, and raise every scaled map.
"""

import numpy as np
from scipy import ndimage

from ...spatial.planes import Planes
from ..baseline import Baseline

#: White matter's blood volume lies within this factor of its commonest value. Grey has twice it.
_BAND = 1.3
_RIM_MM, _LESION_MARGIN_MM, _SMOOTHING_MM = 7.0, 4.0, 1.5
#: The least area, over all slices, in mm².
_LEAST_BRAIN, _LEAST_FOUND = 3000, 150


def find_white_matter(
    data: np.ndarray,
    times: np.ndarray,
    baseline: Baseline,
    brain: np.ndarray,
    voxel_size: np.ndarray,
    slice_times: np.ndarray | None,
) -> np.ndarray | None:
    """A (z, y, x) mask in the brain of a (t, z, y, x) signal, or None if too little is found.

    `voxel_size` is in mm along (z, y, x). `slice_times` are seconds from the time of the frame.
    """
    if not (np.isfinite(voxel_size) & (np.asarray(voxel_size) > 0)).all():
        return None
    planes = Planes.of(brain.shape, voxel_size)
    pixel = planes.size[1:].prod()
    deep = planes.shrunk(planes.binned(brain) == 1, _RIM_MM)
    if deep.sum(axis=(1, 2)).max() * pixel < _LEAST_BRAIN:
        return None
    signal = np.stack([planes.binned(frame)[deep] for frame in data[baseline.first :]])
    level = signal[: baseline.stop - baseline.first].mean(axis=0)
    if (usual := np.median(level)) <= 0:
        return None
    level = np.maximum(level, 0.01 * usual)
    curves = -np.log(np.maximum(signal[baseline.stop - baseline.first :] / level, 0.01))
    if (passage := _passage(curves, times[baseline.stop :])) is None:
        return None

    def image(values: np.ndarray, sigma: float) -> np.ndarray:
        volume = np.zeros(deep.shape, dtype=np.float32)
        volume[deep] = values
        return planes.smoothed(volume, deep, sigma)

    area, moment, tail = passage
    least = 0.05 * np.median(area)
    volume, wide = (np.maximum(image(area, sigma), least) for sigma in (_SMOOTHING_MM, 3))
    arrival = image(moment, 3) / wide
    if slice_times is not None:
        arrival += np.asarray(slice_times)[:, None, None]
    lesion = _unusual(arrival, deep, 1.0) | _unusual(image(tail, 3) / wide, deep, 0.15)
    normal = deep & ~planes.grown(deep & lesion, _LESION_MARGIN_MM)
    normal &= volume > 0.2 * np.median(area)
    if not normal.any():
        return None
    white = _white(volume, image(np.log(level), _SMOOTHING_MM), normal, planes)
    if white.sum() * pixel < _LEAST_FOUND:
        return None
    if not _stands_out(volume[normal] / np.median(volume[white]), planes):
        return None
    return np.asarray(planes.stored(white) & brain)


def _white(
    volume: np.ndarray, brightness: np.ndarray, normal: np.ndarray, planes: Planes
) -> np.ndarray:
    """The white matter among the `normal` voxels. `brightness` is the baseline's logarithm."""
    logs = np.log(volume)
    low, third, grey = np.percentile(logs[normal], (20, 35, 75))
    # Near the skull base, white matter is so scarce that the percentiles alone lie in grey.
    start, highest = min(low, grey - np.log(2)), min(third, grey - np.log(_BAND))
    if not (white := _in_band(logs, normal, start, highest)).any():
        return white
    # Oedema, CSF and necrosis are brighter than white matter, and blood and air darker.
    odd = _unusual(_without_coils(brightness, white), white, 0.15, 3)
    if not (rest := normal & ~planes.grown(normal & odd, 2)).any():
        return np.asarray(rest)
    # Its edge is mixed with grey matter.
    return planes.shrunk(_in_band(logs, rest, start, highest), 2.5)


def _stands_out(ratios: np.ndarray, planes: Planes) -> bool:
    """Whether the rest of the brain, as ratios of blood volume, confirms what was found.

    It does not in uniform tissue, nor in a slab where the tissue is middling and has much below it.
    """
    slab = len(ratios) * planes.millilitres < 500
    middle, high = np.percentile(ratios, (50, 85))
    below = (ratios < 0.65).sum() / (np.abs(np.log(ratios)) < np.log(_BAND)).sum()
    return bool(high > _BAND and not (slab and middle < 1.2 and below > 0.08))


def _passage(
    curves: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Each curve's sum and first moment over the first pass, and a like sum of what follows."""
    usual = np.median(curves[:, :: max(1, curves.shape[1] // 2000)], axis=1)
    peak = int(usual.argmax())
    rise = int(np.argmax(usual >= usual[peak] / 2))
    fall = peak + int(np.argmax(np.append(usual[peak:] < usual[peak] / 2, True)))
    # One width at half height after the fall, late tissue has shown that it is late.
    start, stop = max(0, 2 * rise - fall), min(len(usual), 2 * fall - rise)
    area = curves[start:stop].sum(axis=0)
    if usual[peak] < 0.01 or np.median(area) <= 0:
        return None
    moment = (times[start:stop] - times[peak]).astype(np.float32) @ curves[start:stop]
    return area, moment, curves[min(stop, len(usual) - 1) :].mean(axis=0) * (fall - rise)


def _unusual(values: np.ndarray, among: np.ndarray, least: float, spreads: float = 4) -> np.ndarray:
    """Where values differ from the median by more than `least`, and than their scatter allows."""
    distance = np.abs(values - np.median(values[among]))
    return np.asarray(distance > max(least, spreads * 1.4826 * np.median(distance[among])))


def _in_band(logs: np.ndarray, among: np.ndarray, centre: float, highest: float) -> np.ndarray:
    """The voxels near the peak of their histogram, which is climbed to from `centre`."""
    # Mixtures of tissues lie on slopes, and would blur the peak.
    slope = ndimage.morphological_gradient(logs, (1, 5, 5))[among]
    values = logs[among][slope <= np.percentile(slope, 25)]
    values, lowest = values[:: max(1, len(values) // 10_000)], centre - np.log(_BAND)
    for _ in range(25):
        weights = np.exp(-0.5 * ((values - centre) / 0.1) ** 2) + 1e-30
        centre = np.clip(np.average(values, weights=weights), lowest, highest)
    return np.asarray(among & (np.abs(logs - centre) < np.log(_BAND)))


def _without_coils(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """The values less a quadratic in space, which is fitted to most of those in the mask."""
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in among.shape), indexing="ij", sparse=True)
    terms = [np.ones_like(z), z, y, x, z * z, y * y, x * x, z * y, z * x, y * x]
    design = np.stack([np.broadcast_to(term, among.shape)[among] for term in terms], axis=1)
    known, fitting = values[among], np.ones(len(design), dtype=bool)
    # A plane comes first, since a quadratic could bend to fit a large lesion.
    for count in (1, 4, 4, 4, 10, 10):
        part = design[fitting, :count]
        factors = np.linalg.lstsq(part.T @ part, part.T @ known[fitting], rcond=1e-10)[0]
        error = np.abs(known - design[:, :count] @ factors)
        fitting = error <= np.percentile(error, 60 if count < 10 else 70)
    return np.asarray(values - sum(f * term for f, term in zip(factors, terms, strict=True)))
