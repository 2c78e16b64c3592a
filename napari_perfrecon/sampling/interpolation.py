"""The matrix that was acquired, where a scanner has interpolated its images to a larger one.

Zero-filling leaves no noise beyond the acquired k-space. Taking the magnitude puts a little back,
mostly from the background, so the spectrum of the changes in tissue still has a step there.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft, ndimage

from ..parallel import n_threads
from ..series import Series

#: A matrix that is nearer than this to the stored one counts as the stored one.
_LARGEST_SHARE = 0.91
_SMALLEST_SHARE = 0.2
_FEWEST_LINES = 16
#: The step that shows interpolation, beyond the slope that leads up to it.
_STEP_DB = 6.0
#: A header is believed only if the spectrum beyond its matrix is this much weaker than within.
_FALL_DB = 3.0

_found: WeakKeyDictionary[Series, tuple[int, int]] = WeakKeyDictionary()


def acquired_matrix(series: Series) -> tuple[int, int]:
    """The acquired (rows, columns), from the header and from the spectrum."""
    if series not in _found:
        changes = _tissue_changes(series.data)
        rows, columns = series.stated_matrix
        _found[series] = _lines(changes.swapaxes(-1, -2), rows), _lines(changes, columns)
    return _found[series]


def resized(images: np.ndarray, matrix: tuple[int, ...]) -> np.ndarray:
    """Real images on another (rows, columns) matrix, by cropping or zero-filling their k-space."""
    for axis, new in zip((-2, -1), matrix, strict=True):
        if (old := images.shape[axis]) == new:
            continue
        spectrum = fft.rfft(images, axis=axis, norm="forward", workers=n_threads())
        if (fewer := min(old, new)) % 2 == 0:
            # The smaller matrix has one line for the highest frequency, and the larger has two.
            np.moveaxis(spectrum, axis, 0)[fewer // 2] *= 2 if new < old else 0.5
        images = fft.irfft(spectrum, new, axis, norm="forward", workers=n_threads())
    return images


def _tissue_changes(data: np.ndarray) -> np.ndarray:
    """Some differences of adjacent frames, of equal energy, faded out towards the background."""
    n_frames, n_slices, n_y, n_x = data.shape
    frames = np.unique(np.linspace(0, max(0, n_frames - 2), 10).astype(int))
    changes = []
    for z in {n_slices // 4, n_slices // 2, 3 * n_slices // 4}:
        before, after = data[frames, z], data[np.minimum(frames + 1, n_frames - 1), z]
        mean = before.mean(axis=0, dtype=np.float64)
        bright = np.pad((mean > mean.mean())[2:-2, 2:-2], 2)[:n_y, :n_x].astype(float)
        width = np.array([n_y, n_x]) / 32
        window = ndimage.gaussian_filter(bright, width, mode="constant") ** 3
        for change in (after.astype(np.float64) - before) * window:
            changes.append(change / (np.linalg.norm(change) or 1))
    return np.array(changes)


def _lines(changes: np.ndarray, stated: int) -> int:
    """The acquired length of the last axis. `stated` is the header's, or 0."""
    stored = int(changes.shape[-1])
    power = (np.abs(fft.rfft(changes)) ** 2).mean(axis=(0, 1))
    plausible = max(_FEWEST_LINES, _SMALLEST_SHARE * stored) <= stated <= _LARGEST_SHARE * stored
    if not power.all():
        return stated if plausible else stored
    # A hard edge shows best over a few lines, and one that a filter has rounded over more.
    step = _step(power, stored, 4) or _step(power, stored, max(4, stored // 40))
    if plausible and (step is None or abs(step - stated) <= 0.1 * stated):
        level = 10 * np.log10(power)
        fall = level[stated // 4 : stated // 2].mean() - level[stated // 2 + 1 :].mean()
        return stated if fall >= _FALL_DB else stored
    return step or stored


def _step(power: np.ndarray, stored: int, reach: int) -> int | None:
    """The number of lines at whose edge the spectrum steps down for good, if it does."""
    level = 10 * np.log10(power)
    first = max(_FEWEST_LINES // 2, int(_SMALLEST_SHARE * stored / 2)) - 1
    knees = np.arange(first, len(level) - reach)
    if not knees.size:
        return None
    # A smooth object or a filter gives slopes and lobes, which begin well before any step.
    before = level[np.maximum(0, knees[:, None] - np.arange(reach + 1))]
    beyond = np.maximum.accumulate(level[::-1])[::-1][knees + reach]
    steps = before.min(axis=1) - beyond - 1.5 * np.ptp(before, axis=1)
    if steps.max() < _STEP_DB:
        return None
    knee = int(knees[steps.argmax()])
    # The window blurs the step evenly, so it lies where the power has halved.
    half = (power[knee - 1 : knee + 1].mean() + power[knee + reach]) / 2
    last = knee - 1 + int(np.flatnonzero(power[knee - 1 : knee + reach] >= half)[-1])
    lines = 2 * (last + float((power[last] - half) / (power[last] - power[last + 1])))
    if abs(lines - stored / 2) <= max(2, 0.025 * lines):
        return stored // 2
    return 2 * round(lines / 2) if lines <= _LARGEST_SHARE * stored else None
