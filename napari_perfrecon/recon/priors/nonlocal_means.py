"""Nonlocal means over space and time, and the paper's nonlocal prior."""

import numpy as np

from ...parallel import fast_kernel, parallel_map, split

#: Rows filtered at a time, so that the working planes stay in the processor's cache.
_BAND_VOXELS = 4096
#: float32 values in a cache line.
_LINE = 16


def nonlocal_means(images: np.ndarray, h: float, window: int = 7, patch: int = 5) -> np.ndarray:
    """Filter real (t, y, x) images with a cubic search window and cubic patches of odd size.

    Each voxel becomes the mean of its window, weighted by exp(−d / h²), where d is the mean
    squared difference between the two patches. The images are mirrored at their borders. For
    (t, z, y, x) images, windows and patches also span three slices. h has the images' units.
    Buades, Coll and Morel, CVPR 2005, doi:10.1109/CVPR.2005.38.
    """
    n_frames, (n_y, n_x) = len(images), images.shape[-2:]
    volume = images.astype(np.float32, copy=False).reshape(n_frames, -1, n_y, n_x)
    reach, margin, across = window // 2, window // 2 + patch // 2, int(images.ndim == 4)
    # One more row on each side keeps the flat indices of the kernel inside the array, and rows
    # of whole cache lines keep most of its loads and stores aligned.
    spare = -(n_x + 2 * margin) % _LINE
    widths = ((margin,) * 2, (2 * across,) * 2, (margin + 1,) * 2, (margin, margin + spare))
    padded = np.pad(volume, widths, mode="reflect")
    result = np.empty(volume.shape, dtype=np.float32)
    decay = np.float32(1 / (h * h * patch**3 * (1 + 2 * across)))
    inner = tuple(slice(before, -after or None) for before, after in widths)

    def filter_band(rows: slice) -> None:
        source = padded[:, :, rows.start : rows.stop + 2 * margin + 2]
        band, sums, weights = _aligned_zeros((3, *source.shape))
        band[:], sums[:], weights[:] = source, source, 1
        scratch = _aligned_zeros((patch + 3, band[0].size))
        _accumulate(band, reach, patch, across, decay, sums, weights, scratch)
        np.divide(sums[inner], weights[inner], out=result[:, :, rows])

    parallel_map(filter_band, split(n_y, longest=max(24, _BAND_VOXELS // n_x)))
    return result.reshape(images.shape)


class NonlocalPrior:
    """Moves real (t, ..., y, x) images part of the way to their nonlocal means.

    This is the filter step of the paper's Algorithm 3. It stands in for a proximal map, and, as
    there, `fraction` (2 λ₂) does not depend on the solver's step.
    """

    def __init__(
        self, fraction: float, h: float, window: int = 7, patch: int = 5, reuse: int = 1
    ) -> None:
        """The move is worked out anew at every `reuse`-th call, and repeated in between."""
        self.fraction, self.h, self.window, self.patch = fraction, h, window, patch
        self._reuse, self._calls = reuse, 0
        self._move: np.ndarray | float = 0.0

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        if self.fraction and self._calls % self._reuse == 0:
            self._move = nonlocal_means(point, self.h, self.window, self.patch)
            self._move -= point
            self._move *= self.fraction
        self._calls += 1
        return np.asarray(point + self._move)


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    size = int(np.prod(shape))
    buffer = np.zeros(size + _LINE, dtype=np.float32)
    start = -(buffer.ctypes.data // buffer.itemsize) % _LINE
    return buffer[start : start + size].reshape(shape)


@fast_kernel
def _accumulate(
    band: np.ndarray,
    reach: int,
    patch: int,
    across: int,
    decay: float,
    sums: np.ndarray,
    weights: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Add the neighbours at every offset of the window to `sums` and `weights`.

    A pair of voxels shares one weight, so half the offsets suffice. Planes are flat: what wraps
    around the end of a row lands in the padding only. Patch sums along time use a ring of planes.
    """
    n_planes, depth, n_rows, width = band.shape
    half, sheet = patch // 2, n_rows * width
    margin, plane = reach + half, depth * sheet
    image, all_sums, all_weights = band.ravel(), sums.ravel(), weights.ravel()
    squares, rows, weight, ring = scratch[0], scratch[1], scratch[2], scratch[3:].ravel()
    halo = across * sheet + half * width + half
    for d_t, z, y, x in np.ndindex(reach + 1, 2 * across + 1, 2 * reach + 1, 2 * reach + 1):
        d_z, d_y = z - across, y - reach
        offset = d_t * plane + d_z * sheet + d_y * width + x - reach
        if offset <= 0:
            continue
        first = (2 * across - max(d_z, 0)) * sheet + (margin + 1 - max(d_y, 0)) * width
        count = (depth - 4 * across - 1 + abs(d_z)) * sheet + (
            n_rows - 2 * margin - 2 + abs(d_y)
        ) * width
        for t in range(margin - d_t - half, n_planes - margin + half):
            at, slot = t * plane + first - halo, ring[(t % patch) * plane :]
            _squared_difference(image[at:], image[at + offset :], squares, count + 2 * halo)
            _sum_taps(squares, 1, patch, rows, count + 2 * (halo - half))
            if across:
                _sum_taps(rows, width, patch, squares, count + 2 * sheet)
                _sum_taps(squares, sheet, 3, slot, count)
            else:
                _sum_taps(rows, width, patch, slot, count)
            if t < margin - d_t + half:
                continue
            _weigh(ring, plane, patch, decay, weight, count)
            here = (t - half) * plane + first
            there = here + offset
            _add(weight, image[there:], all_sums[here:], all_weights[here:], count)
            _add(weight, image[here:], all_sums[there:], all_weights[there:], count)


@fast_kernel
def _squared_difference(a: np.ndarray, b: np.ndarray, out: np.ndarray, count: int) -> None:
    for i in range(count):
        difference = a[i] - b[i]
        out[i] = difference * difference


@fast_kernel
def _sum_taps(source: np.ndarray, stride: int, n_taps: int, out: np.ndarray, count: int) -> None:
    if n_taps == 5:
        b, c = source[stride:], source[2 * stride :]
        d, e = source[3 * stride :], source[4 * stride :]
        for i in range(count):
            out[i] = source[i] + b[i] + c[i] + d[i] + e[i]
        return
    if n_taps == 3:
        b, c = source[stride:], source[2 * stride :]
        for i in range(count):
            out[i] = source[i] + b[i] + c[i]
        return
    out[:count] = 0
    for tap in range(n_taps):
        shifted = source[tap * stride :]
        for i in range(count):
            out[i] += shifted[i]


@fast_kernel
def _weigh(
    ring: np.ndarray, plane: int, patch: int, decay: float, out: np.ndarray, count: int
) -> None:
    if patch == 5:
        b, c, d, e = ring[plane:], ring[2 * plane :], ring[3 * plane :], ring[4 * plane :]
        for i in range(count):
            out[i] = _falling((ring[i] + b[i] + c[i] + d[i] + e[i]) * decay)
        return
    _sum_taps(ring, plane, patch, out, count)
    for i in range(count):
        out[i] = _falling(out[i] * decay)


@fast_kernel
def _falling(exponent: float) -> np.float32:
    """exp(−exponent) within 2e-5, as a cubic raised to the 32nd power, which vectorises.

    The exponent is capped at 24, because denormal weights would slow every later sum.
    """
    x = min(exponent * np.float32(1 / 32), np.float32(0.75))
    y = np.float32(1) - x * (np.float32(1) - x * (np.float32(0.5) - x * np.float32(1 / 6)))
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@fast_kernel
def _add(
    weight: np.ndarray, image: np.ndarray, sums: np.ndarray, weights: np.ndarray, count: int
) -> None:
    for i in range(count):
        sums[i] += weight[i] * image[i]
        weights[i] += weight[i]
