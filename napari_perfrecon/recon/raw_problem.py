"""The reconstruction problem of one slice of raw data: coils, a start, and its noise."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from ..parallel import parallel_map
from ..sampling.coil_encoding import Nufft, RadialEncoding, SenseEncoding
from ..sampling.coils import coil_mixing, espirit
from ..sampling.encoding import Encoding, to_fft_order
from ..sampling.kspace import to_kspace
from ..sampling.radial_corrections import RadialCorrections
from ..sampling.raw import RawKSpace
from ..sampling.spokes import spoke_weights
from .problem import MIN_NOISE, OUTER_KSPACE, Problem, change_levels
from .view_sharing import share_views


def raw_problem(raw: RawKSpace) -> Problem:
    """The problem of a `RawKSpace` with one slice."""
    mixing = coil_mixing(raw.data, raw.noise)
    data = mixing @ raw.data
    build = _cartesian if raw.trajectory is None else _radial
    if raw.sensitivities is None:
        return build(raw, data, None)
    # The solver wants maps whose squares sum to 1, so their shading is divided out afterwards.
    maps = np.einsum("vc,cyx->vyx", mixing, raw.sensitivities[0])
    shading = np.linalg.norm(maps, axis=0)
    gain = np.divide(1, shading, out=np.zeros_like(shading), where=shading > 1e-4 * shading.max())
    return replace(build(raw, data, maps * gain), gain=gain)


def scaled_problem(
    encoding: Encoding,
    samples: np.ndarray,
    start: np.ndarray,
    noises: np.ndarray,
    sharing_errors: np.ndarray,
    filled: np.ndarray | None = None,
) -> Problem:
    """The problem in units of its brightest voxel, from each coil's noise and sharing error."""
    scale = float(np.abs(start).max()) or 1.0
    # The coils share the signal, but each has all the noise.
    floor = float(noises.min()) ** 2
    noise, error = (
        max(float(np.sqrt(floor + np.maximum(one**2 - floor, 0).sum())) / scale, MIN_NOISE)
        for one in (noises, sharing_errors)
    )
    filled = None if filled is None else filled / scale
    # Measured samples are noisy, so none is put back as it is.
    return Problem(
        encoding, samples / scale, start / scale, scale, noise, max(noise, error), np.inf, filled
    )


def _cartesian(raw: RawKSpace, data: np.ndarray, maps: np.ndarray | None) -> Problem:
    assert raw.rows is not None and raw.measured is not None
    n_frames, _, n_y, n_x = raw.shape
    # Calibration readouts go into a frame of their own, the last.
    sums = np.zeros((n_frames + 1, n_y, data.shape[1], n_x), dtype=np.complex64)
    counts = np.zeros((n_frames + 1, n_y, 1, n_x), dtype=np.float32)
    for frame, row, values, measured in zip(raw.frames, raw.rows, data, raw.measured, strict=True):
        sums[frame, row] += values
        counts[frame, row] += measured
    sums /= np.maximum(counts, 1)
    samples, mask = sums.transpose(0, 2, 1, 3), counts[:, :, 0] > 0
    if maps is None and mask[-1].any():
        maps = espirit(samples[-1], mask[-1])
    encoding_mask = fft.ifftshift(mask[:-1], (1, 2))
    ordered = np.stack([to_fft_order(frame) for frame in samples[:-1]])
    coils = range(data.shape[1])
    filled = parallel_map(lambda c: share_views(np.array(ordered[:, c]), encoding_mask), coils)
    shared = np.stack(filled, axis=1)
    del filled
    if maps is None:
        # The mean of the shared views weighs all frames alike, whichever of them a sample is from.
        average = to_kspace(fft.ifft2(shared.mean(axis=0), norm="ortho"))
        maps = espirit(average, np.asarray(mask.any(axis=0)))
    encoding = SenseEncoding(maps, encoding_mask)
    start = np.stack(parallel_map(lambda k: encoding.combine(fft.ifft2(k, norm="ortho")), shared))
    levels = parallel_map(lambda c: change_levels(ordered[:, c], encoding_mask, n_x), coils)
    noises, sharing_errors = np.transpose(levels)
    problem = scaled_problem(encoding, ordered, start, noises, sharing_errors)
    return replace(problem, coil_maps=maps)


def _radial(raw: RawKSpace, data: np.ndarray, maps: np.ndarray | None) -> Problem:
    assert raw.trajectory is not None
    n_frames, n_coils, matrix = raw.shape[0], data.shape[1], raw.shape[2:]
    corrections = RadialCorrections.of(raw, data)
    plane = corrections.field
    rows, columns = (slice((n - m) // 2, (n + m) // 2) for n, m in zip(plane, matrix, strict=True))
    # In a wider field the voxels keep their size and their intensity.
    widening = np.divide(plane, matrix)
    spokes = corrections.moved(raw.trajectory) * widening
    data = data / np.float32(np.sqrt(widening.prod()))
    average = _gridded(spokes, data, plane)
    if maps is None or plane != matrix:
        loaded, maps = maps, espirit(to_kspace(average), np.ones(plane, dtype=bool))
        if loaded is not None:
            maps[:, rows, columns] = loaded
    members = [np.flatnonzero(raw.frames == frame) for frame in range(n_frames)]
    encoding = RadialEncoding(maps, [spokes[one] for one in members])
    measured = np.zeros((n_frames, n_coils, encoding.roots.shape[1]), dtype=np.complex64)
    for frame, one in zip(measured, members, strict=True):
        frame[:, : len(one) * data.shape[2]] = data[one].transpose(1, 0, 2).reshape(n_coils, -1)
    samples = measured * encoding.roots[:, None]

    # View sharing: the mean image, plus each frame's own difference from it, plus what the
    # neighbouring frames know of the rest.
    still = np.repeat(encoding.combine(average)[None], n_frames, axis=0)
    residual = samples - encoding.forward(still)
    start = still + ndimage.gaussian_filter1d(
        encoding.adjoint(residual), 1.5, axis=0, mode="nearest"
    )
    start += encoding.descent(start, samples) / encoding.norm_squared

    real = encoding.roots > 0
    sizes = np.abs(residual).transpose(1, 0, 2)[:, real] / encoding.roots[real]
    outer = np.linalg.norm(encoding.points[real] / plane, axis=1) > OUTER_KSPACE
    medians = np.median(sizes[:, outer], axis=1) if outer.any() else np.zeros(n_coils)
    noises = medians / np.sqrt(np.log(2))
    lacking = np.maximum(encoding.areas[real] - encoding.roots[real] ** 2, 0)
    sharing_errors = np.sqrt(sizes**2 @ lacking / max(float(lacking.sum()), 1e-9))
    compensated = measured * (encoding.areas / np.where(real, encoding.roots, 1))[:, None]
    gridded = encoding.adjoint(compensated)
    problem = scaled_problem(encoding, samples, start, noises, sharing_errors, gridded)
    return replace(problem, crop=(rows, columns), coil_maps=maps)


def _gridded(trajectory: np.ndarray, data: np.ndarray, plane: tuple[int, ...]) -> np.ndarray:
    """(coil, y, x) images from all spokes: density-compensated, then refined by a few steps."""
    points = trajectory.reshape(-1, 2)
    weights = spoke_weights(trajectory).ravel().astype(np.float32)

    def of_coil(samples: np.ndarray) -> np.ndarray:
        nufft = Nufft(1, plane)
        image = np.zeros((1, *plane), dtype=np.complex64)
        residual = samples.reshape(1, -1).copy()
        for _ in range(4):
            direction = nufft.adjoint(points, residual * weights)
            change = nufft.forward(points, direction)
            curvature = max(float(np.sum(weights * np.abs(change) ** 2)), 1e-30)
            length = np.vdot(direction, direction).real / curvature
            image += length * direction
            residual -= length * change
        return np.asarray(image[0])

    return np.stack(parallel_map(of_coil, data.transpose(1, 0, 2)))
