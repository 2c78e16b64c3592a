"""The locally low-rank prior: neighbouring voxels share a few time courses."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...parallel import fast_kernel, parallel_map, serial_blas, split

#: Longer series are filtered in groups of frames, which keeps the time linear in their length.
_MAX_FRAMES = 80
#: Relative to a block's energy, the least variance of any time course. It bounds the condition
#: number, so that float32 suffices.
_FLOOR = 1e-6


def shrink_blocks(
    images: np.ndarray, size: int, shift: Sequence[int], threshold: float, pooling: float
) -> np.ndarray:
    """Wiener-filter each block of (t, ..., y, x) images with the covariance of its own curves.

    A block B is the t × voxel matrix of `size` × `size` voxels in every slice, less their means
    over time. The grid of blocks starts at −`shift`. B becomes

        B − λ² (B Bᴴ + p tr(B Bᴴ) C + λ² I)⁻¹ B.

    With `pooling` p = 0 that scales each singular value s by s² / (s² + λ²). C is the covariance
    of all curves, with trace 1: it lets a block keep a time course that is common elsewhere. λ is
    `threshold` times the largest singular value that noise of deviation 1 would have, so
    `threshold` has the units of the images.
    """
    n_frames, (n_y, n_x) = len(images), images.shape[-2:]
    mean = images.mean(axis=0)
    curves = (images - mean).reshape(n_frames, -1)
    parts = split(curves.shape[1])
    with serial_blas:
        # In the eigenvectors of C, the pooled term is diagonal.
        sums = parallel_map(lambda part: curves[:, part] @ curves[:, part].conj().T, parts)
        variances, basis = np.linalg.eigh(np.sum(sums, axis=0))
        shares = np.maximum(variances, 0) / max(float(variances.sum()), 1e-30)
        pooled = (pooling * shares + _FLOOR).astype(np.float32)
        rotated = np.empty(curves.shape[::-1], dtype=curves.dtype)
        parallel_map(
            lambda part: np.matmul(curves[:, part].T, basis.conj(), out=rotated[part]), parts
        )
        voxels = rotated.reshape(-1, n_y, n_x, n_frames)
        tops, left = np.arange(-shift[0], n_y, size), -int(shift[1])
        parallel_map(
            lambda part: _shrink_rows(voxels, tops[part], left, size, threshold, pooled),
            split(len(tops), longest=2),
        )
        parallel_map(lambda part: np.matmul(basis, rotated[part].T, out=curves[:, part]), parts)
    result = curves.reshape(images.shape)
    result += mean
    return np.asarray(result)


class LocalLowRank:
    """`shrink_blocks` as a prior, with another block size and grid at every call.

    The threshold of each call comes from `thresholds`, which is how a run anneals. The grids
    follow a fixed sequence, so results repeat exactly.
    """

    def __init__(self, thresholds: Iterator[float], sizes: Sequence[int], pooling: float) -> None:
        self._thresholds, self._sizes, self._pooling = thresholds, sizes, pooling
        self._calls = 0

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        self._calls += 1
        size = self._sizes[self._calls % len(self._sizes)]
        # Steps of irrational length spread the block edges evenly over the voxels.
        shift = [int(self._calls * turn % 1 * size) for turn in (0.7548777, 0.5698403)]
        threshold = float(next(self._thresholds) * np.sqrt(step))
        if len(point) <= _MAX_FRAMES:
            return shrink_blocks(point, size, shift, threshold, self._pooling)
        result = np.empty_like(point)
        for frames in self._groups(len(point)):
            result[frames] = shrink_blocks(point[frames], size, shift, threshold, self._pooling)
        return result

    def _groups(self, n_frames: int) -> list[np.ndarray]:
        """Consecutive frames and interleaved frames in turn, so that all frames get linked."""
        n_groups = -(-n_frames // _MAX_FRAMES)
        if self._calls % 3:
            frames = np.roll(np.arange(n_frames), int(self._calls * 0.618034 % 1 * n_frames))
            return np.array_split(frames, n_groups)
        return [np.arange(first, n_frames, n_groups) for first in range(n_groups)]


@fast_kernel
def _shrink_rows(
    voxels: np.ndarray, tops: np.ndarray, left: int, size: int, threshold: float, pooled: np.ndarray
) -> None:
    """Filter the rows of blocks that begin at `tops`, in place, in (z, y, x, t) curves."""
    _, n_y, n_x, n_frames = voxels.shape
    for top in tops:
        rows = slice(max(top, 0), min(top + size, n_y))
        for start in range(left, n_x, size):
            region = voxels[:, rows, max(start, 0) : min(start + size, n_x)]
            block = region.copy().reshape(-1, n_frames)
            _shrink(block, threshold, pooled)
            source = block.reshape(region.shape)
            for z, y, x in np.ndindex(region.shape[:3]):
                for t in range(n_frames):
                    region[z, y, x, t] = source[z, y, x, t]


@fast_kernel
def _shrink(block: np.ndarray, threshold: float, pooled: np.ndarray) -> None:
    n_voxels, n_frames = block.shape
    noise = np.float32((threshold * (np.sqrt(n_voxels) + np.sqrt(n_frames))) ** 2 + 1e-24)
    energy = np.float32(np.vdot(block.ravel(), block.ravel()).real)
    whiten = np.float32(1) / np.sqrt(noise + energy * pooled)
    white = block * whiten
    adjoint = np.conj(white).T
    # (I + W Wᴴ)⁻¹ W = W (I + Wᴴ W)⁻¹, so the smaller of the two systems is solved.
    gram = white @ adjoint if n_voxels <= n_frames else adjoint @ white
    for i in range(len(gram)):
        gram[i, i] += 1
    inverse = np.linalg.inv(gram)
    removed = inverse @ white if n_voxels <= n_frames else white @ inverse
    for voxel in range(n_voxels):
        for t in range(n_frames):
            block[voxel, t] -= noise * whiten[t] * removed[voxel, t]
