"""Keeps small structures that a prior would remove, such as a lesion of a few voxels."""

import numpy as np
from scipy import ndimage

from ...parallel import fast_kernel, parallel_map, split
from ..solver import Prior

#: Evidence counts from this many of its own local deviations on.
_SIGNIFICANT = 3.0
#: The side of the square over which that deviation is taken.
_WINDOW = 21
#: At every call, this share of the evidence is restored, and this share of the sum is kept.
_GAIN, _MEMORY = 0.7, 0.95
#: The weight of a voxel's nearest neighbours in the filter, relative to its own.
_SIDE = 0.8


class BregmanCorrection:
    """`prior`, plus a sparse correction: a Bregman iteration for significant blobs only.

    What a prior removes is mostly noise and aliasing, which change from voxel to voxel and from
    frame to frame. A structure that it flattens shows as a blob instead. So the removed part is
    filtered over 3×3 voxels and 5 frames, and whatever stands out from its surroundings and from
    its frame is summed and added to every later result. The correction is subtracted before the
    search, so an overshoot undoes itself. Taking the prior's own removal instead would let a blob
    sustain itself.

    The sum begins as `seed`, which it overwrites. With e the filtered part and s its local
    deviation, it is c ← 0.95 c + 0.7 max(1 − (3 s / |e|)², 0) e.
    After Osher et al., Multiscale Model Simul 2005, doi:10.1137/040605412.
    """

    def __init__(self, prior: Prior, seed: np.ndarray) -> None:
        self._prior, self._correction = (
            prior,
            np.ascontiguousarray(seed).reshape(len(seed), -1, *seed.shape[-2:]),
        )

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        result = np.ascontiguousarray(self._prior.prox(point, step, current))
        shape = (len(point), -1, *point.shape[-2:])
        before, after = np.ascontiguousarray(point).reshape(shape), result.reshape(shape)
        correction, blurred, parts = self._correction, np.empty_like(after), split(len(after))
        parallel_map(lambda t: _blur_removed(before[t], after[t], correction[t], blurred[t]), parts)

        rows = blurred.reshape(len(after), -1)
        by_frame = np.empty(len(after), dtype=np.float32)
        sums = parallel_map(lambda t: _powers(rows, t.start, t.stop, by_frame), parts)
        power = np.sum(sums, axis=0).reshape(after.shape[1:]) / np.float32(len(after))
        local = ndimage.uniform_filter(power, (1, _WINDOW, _WINDOW))
        floor = np.maximum(local, max(float(power.mean()), 1e-24)).ravel()
        floor *= _SIGNIFICANT**2
        frame_factors = np.maximum(by_frame / max(float(by_frame.mean()), 1e-24), 1)
        flat = correction.reshape(rows.shape), after.reshape(rows.shape)
        parallel_map(lambda t: _restore(rows, t.start, t.stop, floor, frame_factors, *flat), parts)
        return result


@fast_kernel
def _blur_removed(
    before: np.ndarray, after: np.ndarray, correction: np.ndarray, blurred: np.ndarray
) -> None:
    """Filter `before` − `after` − `correction` within each plane, with zeros beyond its edge."""
    n_frames, n_z, n_y, n_x = before.shape
    side, scale = np.float32(_SIDE), np.float32(1 / (1 + 2 * _SIDE) ** 2)
    row = np.zeros(n_x + 2, dtype=before.dtype)
    along = np.zeros((n_y + 2, n_x), dtype=before.dtype)
    for t, z in np.ndindex(n_frames, n_z):
        for y in range(n_y):
            for x in range(n_x):
                row[x + 1] = before[t, z, y, x] - after[t, z, y, x] - correction[t, z, y, x]
            for x in range(n_x):
                along[y + 1, x] = row[x + 1] + side * (row[x] + row[x + 2])
        for y in range(n_y):
            for x in range(n_x):
                blurred[t, z, y, x] = scale * (
                    along[y + 1, x] + side * (along[y, x] + along[y + 2, x])
                )


@fast_kernel
def _evidence(blurred: np.ndarray, t: int, out: np.ndarray) -> None:
    """Frame `t` of (t, voxel) values, filtered along time with the weights 1, 2, 3, 2, 1."""
    out[:] = 0
    for other in range(max(t - 2, 0), min(t + 3, len(blurred))):
        weight, frame = np.float32((3 - abs(other - t)) / 9), blurred[other]
        for i in range(len(out)):
            out[i] += weight * frame[i]


@fast_kernel
def _powers(blurred: np.ndarray, first: int, stop: int, by_frame: np.ndarray) -> np.ndarray:
    """The squared evidence, summed over these frames. Each frame's own sum goes to `by_frame`."""
    evidence = np.empty_like(blurred[0])
    by_voxel = np.zeros(len(evidence), dtype=np.float32)
    for t in range(first, stop):
        _evidence(blurred, t, evidence)
        total = np.float32(0)
        for i in range(len(evidence)):
            power = (evidence[i] * np.conj(evidence[i])).real
            by_voxel[i] += power
            total += power
        by_frame[t] = total
    return by_voxel


@fast_kernel
def _restore(
    blurred: np.ndarray,
    first: int,
    stop: int,
    floor: np.ndarray,
    frame_factors: np.ndarray,
    correction: np.ndarray,
    result: np.ndarray,
) -> None:
    evidence = np.empty_like(blurred[0])
    gain, memory, one = np.float32(_GAIN), np.float32(_MEMORY), np.float32(1)
    for t in range(first, stop):
        _evidence(blurred, t, evidence)
        sums, frame = correction[t], result[t]
        for i in range(len(evidence)):
            least, power = floor[i] * frame_factors[t], (evidence[i] * np.conj(evidence[i])).real
            sums[i] = memory * sums[i] + gain * (one - least / max(power, least)) * evidence[i]
        for i in range(len(evidence)):
            frame[i] += sums[i]
