"""T1 from spoiled gradient-echo images at several flip angles."""

import numpy as np

from ...errors import InputError
from ...parallel import kernel, parallel_map, split

#: The fit searches this range of T1, in seconds. A voxel whose best fit is at an end is NaN.
T1_RANGE = (0.005, 30.0)


def fit_t1(
    signals: np.ndarray, flip_angles: np.ndarray, tr: float, *, b1: np.ndarray | float = 1.0
) -> dict[str, np.ndarray]:
    """Fit (angle, ...) signals by nonlinear least squares. Angles are in degrees, TR in seconds.

    `b1` is the actual flip angle over the nominal one, for each voxel. Returns "t1" (s) and "m0".
    A voxel that cannot be computed is NaN.
    """
    signals = np.asarray(signals, dtype=np.float64)
    angles = np.asarray(flip_angles, dtype=np.float64)
    if angles.ndim != 1 or signals.shape[:1] != angles.shape:
        raise InputError(
            f"There are {angles.size} flip angles for signals of the shape {signals.shape}. Put "
            "one image for each angle on the first axis."
        )
    if len(np.unique(angles)) < 2 or not ((angles > 0) & (angles < 180)).all():
        raise InputError(
            f"T1 cannot be fitted to the flip angles {angles.tolist()}. Give at least two "
            "different angles, in degrees between 0 and 180."
        )
    if angles.max() < 1.6:
        raise InputError(f"The flip angles {angles.tolist()} look like radians. Give degrees.")
    repetitions = np.unique(np.asarray(tr, dtype=np.float64))
    if len(repetitions) != 1 or not 0 < repetitions[0] < 1:
        raise InputError(
            f"A TR of {tr} s does not suit a flip-angle fit. Give one TR in seconds, such as 0.005."
        )
    shape = signals.shape[1:]
    try:
        factors = np.broadcast_to(np.asarray(b1, dtype=np.float64), shape).flatten()
    except ValueError:
        raise InputError(
            f"The B1 map has the shape {np.shape(b1)} and the images {shape}. Give it on their "
            "grid."
        ) from None
    voxels = np.array(signals.reshape(len(angles), -1).T, order="C")
    fitted = np.empty((len(voxels), 2))
    radians, repetition = np.deg2rad(angles), float(repetitions[0])
    parallel_map(
        lambda part: _fit(voxels[part], radians, factors[part], repetition, fitted[part]),
        split(len(voxels)),
    )
    return {"t1": fitted[:, 0].reshape(shape), "m0": fitted[:, 1].reshape(shape)}


@kernel
def _project(
    signal: np.ndarray, sines: np.ndarray, cosines: np.ndarray, relaxed: float
) -> tuple[float, float]:
    """How much of the signal the model explains at exp(−TR/T1), and the M0 that does it."""
    overlap = energy = 0.0
    for i in range(len(signal)):
        model = sines[i] / (1 - cosines[i] * relaxed)
        overlap += model * signal[i]
        energy += model * model
    return overlap / np.sqrt(energy), overlap / energy / (1 - relaxed)


@kernel
def _fit(
    voxels: np.ndarray, angles: np.ndarray, b1: np.ndarray, tr: float, out: np.ndarray
) -> None:
    """M0 is linear, so only T1 is searched: on a grid, then by golden section."""
    grid = np.exp(-tr / np.exp(np.linspace(np.log(T1_RANGE[0]), np.log(T1_RANGE[1]), 24)))
    golden = (np.sqrt(5) - 1) / 2
    for index in range(len(voxels)):
        signal = voxels[index]
        out[index] = np.nan
        if not (np.isfinite(signal.sum()) and signal.min() > 0 and b1[index] > 0):
            continue
        sines, cosines = np.sin(angles * b1[index]), np.cos(angles * b1[index])
        best, top = 0, -np.inf
        for point in range(len(grid)):
            score = _project(signal, sines, cosines, grid[point])[0]
            if score > top:
                best, top = point, score
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        left, right = high - golden * (high - low), low + golden * (high - low)
        left_score = _project(signal, sines, cosines, left)[0]
        right_score = _project(signal, sines, cosines, right)[0]
        for _ in range(32):
            if left_score > right_score:
                high, right, right_score = right, left, left_score
                left = high - golden * (high - low)
                left_score = _project(signal, sines, cosines, left)[0]
            else:
                low, left, left_score = left, right, right_score
                right = low + golden * (high - low)
                right_score = _project(signal, sines, cosines, right)[0]
        relaxed = (low + high) / 2
        t1 = -tr / np.log(relaxed)
        if 1.01 * T1_RANGE[0] < t1 < 0.99 * T1_RANGE[1]:
            out[index, 0], out[index, 1] = t1, _project(signal, sines, cosines, relaxed)[1]
