"""The search for arteries in DSC: voxels that fill early and briefly, and do not saturate.

The highest curves are of no use. Their signal reaches a floor, which flattens and widens them.
"""

from itertools import product

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ..aif.search import curve_shapes
from ..baseline import Baseline, noise_level
from ..curves import on_frame_times

#: The shares of its baseline that a voxel may be asked to keep.
_FLOORS = (0.27, 0.21, 0.15, 0.0)
#: Likewise, how much more than usual its baseline may vary. Small arteries lie in moving CSF.
_PULSATIONS = (2.0, 5.0)
#: Likewise, how far from the best voxels towards tissue the list may reach.
_MARGINS = (0.35, 0.2)
#: The first-pass area of a vessel, over that of typical tissue.
_VESSEL = 1.7
#: Curves are smoothed by so many seconds before ranking, or noise would make some look narrow.
_SMOOTHING = 1.2
_AIF_MM3, _FEWEST, _MOST = 520.0, 5, 100


def saturated(signal: np.ndarray, noise: float) -> np.ndarray:
    """Which (t, voxel) curves hit the noise floor, or a limit that clips their peak."""
    lowest = signal.min(axis=0)
    flat = ((signal <= lowest + 3 * noise).sum(axis=0) >= 4) & (lowest < 0.15 * signal.max(axis=0))
    return np.asarray(flat | ((signal == lowest).sum(axis=0) >= 3) | (lowest <= 3 * noise))


def find_arteries(
    data: np.ndarray,
    tissue: np.ndarray,
    region: np.ndarray,
    baseline: Baseline,
    times: np.ndarray,
    slice_times: np.ndarray,
    voxel_mm3: float,
) -> np.ndarray:
    """A (z, y, x) mask of the best arterial voxels of the region in a (t, z, y, x) series."""
    flat, times = data.reshape(len(data), -1)[baseline.first :], times[baseline.first :]
    n_before = baseline.stop - baseline.first

    def measured(voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Signal, baseline and TE × ΔR2*."""
        signal = flat.take(voxels, axis=1)
        level = signal[:n_before].mean(axis=0).clip(min=1e-20)
        return signal, level, -np.log((signal / level).clip(min=1e-3))

    def aligned(curves: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        return on_frame_times(curves, times, slice_times[voxels // region[0].size])

    def scatter(signal: np.ndarray) -> np.ndarray:
        return np.asarray(
            signal[:n_before].std(axis=0, ddof=1) if n_before > 4 else noise_level(signal)
        )

    sample = np.flatnonzero(tissue)
    sample = sample[:: 1 + len(sample) // 5000]
    signal, level, curves = measured(sample)
    noise, typical = float(np.median(scatter(signal))), float(np.median(level))
    usual = np.median(aligned(curves, sample), axis=1, keepdims=True)
    shape = curve_shapes(usual)
    first_pass = slice(max(0, n_before - 1), int(shape.arrival[0] + 1.6 * shape.width[0]) + 2)
    area = max(float(usual[first_pass].sum()), 1e-9)

    def screened(voxels: np.ndarray) -> np.ndarray:
        signal, level, curves = measured(voxels)
        pulsation = scatter(signal) / (noise + 1e-4 * level)
        steady = (level >= 0.5 * typical) & (pulsation <= _PULSATIONS[-1])
        # A tail below zero is a leak, and one frame alone is a spike.
        tail = curves[first_pass.stop :]
        intact = tail.sum(axis=0) >= -2 * np.sqrt(len(tail)) * (noise / level + 1e-4)
        second, top = np.partition(curves[first_pass], -2, axis=0)[-2:]
        lasting = second > np.maximum(6 * noise / level, 0.5 * top)
        usable = steady & intact & lasting & ~saturated(signal, noise)
        return np.stack(
            [curves[first_pass].sum(axis=0) / area * usable, signal.min(axis=0) / level, pulsation]
        )

    voxels = np.flatnonzero(region)
    chunks = np.array_split(voxels, 1 + len(voxels) // 10_000)
    size, kept, pulsation = np.hstack([screened(chunk) for chunk in chunks])
    if not (size > 0).any():
        raise InputError(
            "No artery was found: every strongly enhancing voxel is noisy or saturated. Check the "
            "baseline, or choose the AIF by a click or from an ROI."
        )
    wanted = int(np.clip(_AIF_MM3 / voxel_mm3, 4 * _FEWEST, _MOST))
    # At a high field or dose even tissue nears the floor, and every larger curve is saturated.
    room = 0.8 * np.log(_FLOORS[0]) / -max(float(usual.max()), 1e-9)
    vessels = size >= min(np.clip(room, 1, _VESSEL), 0.8 * size.max())
    voxels, kept, pulsation = voxels[vessels], kept[vessels], pulsation[vessels]

    def lateness(curves: np.ndarray) -> np.ndarray:
        """The first moment plus the width, in seconds."""
        step = np.median(np.diff(times))
        curves = ndimage.gaussian_filter1d(curves, _SMOOTHING / step, axis=0)
        passage, at = curves[first_pass].clip(min=0), times[first_pass]
        moment = at @ passage / passage.sum(axis=0).clip(min=1e-9)
        return np.asarray(moment + curve_shapes(curves).width * step)

    curves = aligned(measured(voxels)[2], voxels)
    score, typical_score = lateness(curves), lateness(usual)[0]
    ranking = np.argsort(score, kind="stable")

    def best_above(margin: float, limit: float, floor: float) -> np.ndarray:
        order = ranking[((kept >= floor) & (pulsation <= limit))[ranking]][:wanted]
        # Where arteries are few, the list must not be filled up with tissue.
        best = score[order[:_FEWEST]].mean() if len(order) else 0
        return np.asarray(order[score[order] <= best + max(0.3, margin * (typical_score - best))])

    # Deeper curves hold more artery, up to the depth at which saturation widens them.
    choices = [best_above(*rule) for rule in product(_MARGINS, _PULSATIONS, _FLOORS)]
    choices = [one for one in choices if len(one) >= _FEWEST] or choices[-1:]
    means = np.stack([curves[:, one].mean(axis=1) for one in choices], axis=1)
    late = lateness(means)
    widths = np.where(late <= late.min() + 1, curve_shapes(means).width, np.inf)
    order = choices[int(np.argmax(widths <= 1.06 * widths.min()))]
    mask = np.zeros(region.shape, dtype=bool)
    mask.ravel()[voxels[order]] = True
    return mask


def _width(curve: np.ndarray, share: float) -> float:
    """For how many frames the first pass stays above a share of its peak."""
    return float(curve_shapes((curve - (2 * share - 1) * curve.max())[:, None]).width[0])


def is_flat_topped(aif: np.ndarray) -> bool:
    """A bolus is about half as wide at 85 % of its height as at 50 %, and a saturated one more."""
    return _width(aif, 0.85) > max(2.5, 0.61 * _width(aif, 0.5))


def is_narrower(aif: np.ndarray, tissue: np.ndarray) -> bool:
    """Passing through tissue can only widen a bolus."""
    return _width(aif, 0.5) < 0.95 * _width(tissue, 0.5)
