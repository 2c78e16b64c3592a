"""Least-squares fits of C(t) = vp Cp(t) + Ktrans ∫ Cp(τ) exp(−kep (t − τ)) dτ. Times are minutes.

Ktrans and vp are linear, so only kep and the delay are searched: on a grid, which rules out a
wrong local minimum, and then by golden section. The AIF is linear between frames, for which the
integral is exact, also when frames are uneven.
"""

import numpy as np

from ...parallel import fast_kernel, parallel_map, split

#: The delays that are searched, in minutes.
DELAYS = np.arange(-5, 20.1, 2.5) / 60
_GOLDEN = (5**0.5 - 1) / 2


def fit_curves(
    curves: np.ndarray,
    aif: np.ndarray,
    minutes: np.ndarray,
    keps: np.ndarray,
    plasma: bool,
    fit_delay: bool,
) -> np.ndarray:
    """Rows of Ktrans, vp, kep, delay and the residual sum of squares, for (t, voxel) curves.

    Without `plasma`, vp is 0. With a single kep the fit is linear, and values may be negative.
    """
    result = np.empty((curves.shape[1], 5))
    delays = DELAYS if fit_delay else np.zeros(1)
    aif, minutes = np.array(aif), np.array(minutes)

    def fit_part(part: slice) -> None:
        voxels = np.array(curves[:, part].T, dtype=np.float64, order="C")
        _fit_voxels(voxels, aif, minutes, plasma, keps, delays, result[part])

    parallel_map(fit_part, split(len(result), longest=2000))
    return result.T


def model_curve(
    aif: np.ndarray, minutes: np.ndarray, ktrans: float, vp: float, kep: float, delay: float
) -> np.ndarray:
    """The model at the frame times."""
    shifted, integral = np.interp(minutes - delay, minutes, aif), np.empty(len(aif))
    convolve(shifted, np.array(minutes), float(kep), integral)
    return np.asarray(vp * shifted + ktrans * integral)


@fast_kernel
def convolve(aif: np.ndarray, minutes: np.ndarray, kep: float, out: np.ndarray) -> None:
    """∫ Cp(τ) exp(−kep (t − τ)) dτ at each frame."""
    out[0] = total = last_step = keep = old = new = 0.0
    for i in range(1, len(aif)):
        step = minutes[i] - minutes[i - 1]
        if abs(step - last_step) > 1e-7 * step:
            last_step, x = step, kep * step
            keep = np.exp(-x)
            if x < 1e-4:
                old, new = step * (0.5 - x / 3), step * (0.5 - x / 6)
            else:
                mean = -np.expm1(-x) / x
                old, new = step * (mean - keep) / x, step * (1 - mean) / x
        total = keep * total + (old * aif[i - 1] + new * aif[i])
        out[i] = total


@fast_kernel
def _linear(
    curve: np.ndarray, aif: np.ndarray, integral: np.ndarray, plasma: bool, signed: bool = False
) -> tuple[float, float, float]:
    """The explained sum of squares, Ktrans and vp. They may be negative if `signed`."""
    ii = ia = aa = ic = ac = 0.0
    for i in range(len(curve)):
        ii += integral[i] * integral[i]
        ia += integral[i] * aif[i]
        aa += aif[i] * aif[i]
        ic += integral[i] * curve[i]
        ac += aif[i] * curve[i]
    determinant = ii * aa - ia * ia
    if plasma and determinant > 1e-12 * ii * aa:
        ktrans, vp = (ic * aa - ac * ia) / determinant, (ac * ii - ic * ia) / determinant
        if signed or (ktrans >= 0 and vp >= 0):
            return ktrans * ic + vp * ac, ktrans, vp
    ktrans, vp = max(ic, 0) / max(ii, 1e-300), max(ac, 0) / max(aa, 1e-300)
    if not plasma or ktrans * ic > vp * ac:
        return ktrans * ic, ktrans, 0.0
    return vp * ac, 0.0, vp


@fast_kernel
def _best_kep(
    curve: np.ndarray,
    aif: np.ndarray,
    minutes: np.ndarray,
    plasma: bool,
    keps: np.ndarray,
    integrals: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float, float, float]:
    """The explained sum of squares, Ktrans, vp and kep. `integrals` has a row for each kep."""
    if len(keps) == 1:
        return (*_linear(curve, aif, integrals[0], plasma, True), keps[0])
    best, top, before, rising, slower = 0, -1.0, -1.0, True, -1
    for index in range(len(keps)):
        score = _linear(curve, aif, integrals[index], plasma)[0]
        if rising and score < before and best == index - 1:
            slower = best
        rising, before = score >= before, score
        if score > top:
            best, top = index, score
    if plasma and best == len(keps) - 1 and slower >= 0:
        # The fast end only mimics the delay of the blood. The leak is the slower optimum.
        best = slower
    low, high = keps[max(best - 1, 0)], keps[min(best + 1, len(keps) - 1)]
    kept = low + _GOLDEN * (high - low)
    convolve(aif, minutes, kept, work)
    found = _linear(curve, aif, work, plasma)
    for _ in range(18):
        trial = low + high - kept
        convolve(aif, minutes, trial, work)
        other = _linear(curve, aif, work, plasma)
        if other[0] > found[0]:
            found, kept, trial = other, trial, kept
        low, high = (trial, high) if trial < kept else (low, trial)
    return (*found, kept)


@fast_kernel
def _tabulate(aif: np.ndarray, minutes: np.ndarray, keps: np.ndarray, out: np.ndarray) -> None:
    for index in range(len(keps)):
        convolve(aif, minutes, keps[index], out[index])


@fast_kernel
def _delayed(aif: np.ndarray, minutes: np.ndarray, delay: float, out: np.ndarray) -> None:
    after = 1
    for i in range(len(aif)):
        time = min(max(minutes[i] - delay, minutes[0]), minutes[-1])
        while minutes[after] < time and after < len(aif) - 1:
            after += 1
        share = (time - minutes[after - 1]) / (minutes[after] - minutes[after - 1])
        out[i] = aif[after - 1] + share * (aif[after] - aif[after - 1])


@fast_kernel
def _fit_voxels(
    voxels: np.ndarray,
    aif: np.ndarray,
    minutes: np.ndarray,
    plasma: bool,
    keps: np.ndarray,
    delays: np.ndarray,
    out: np.ndarray,
) -> None:
    # The last row of each table is for a delay between those of the grid.
    inputs = np.empty((len(delays) + 1, len(aif)))
    tables = np.empty((len(delays) + 1, len(keps), len(aif)))
    for index in range(len(delays)):
        _delayed(aif, minutes, delays[index], inputs[index])
        _tabulate(inputs[index], minutes, keps, tables[index])
    work = np.empty(len(aif))
    for voxel in range(len(voxels)):
        curve, found, best = voxels[voxel], (-1.0, 0.0, 0.0, 0.0), 0
        for index in range(len(delays)):
            other = _best_kep(curve, inputs[index], minutes, plasma, keps, tables[index], work)
            if other[0] > found[0]:
                found, best = other, index
        delay = delays[best]
        low, high = delays[max(best - 1, 0)], delays[min(best + 1, len(delays) - 1)]
        for _ in range(9 if len(delays) > 1 else 0):
            trial = delay + (1 - _GOLDEN) * ((low if delay - low > high - delay else high) - delay)
            _delayed(aif, minutes, trial, inputs[-1])
            _tabulate(inputs[-1], minutes, keps, tables[-1])
            other = _best_kep(curve, inputs[-1], minutes, plasma, keps, tables[-1], work)
            if other[0] > found[0]:
                found, delay, trial = other, trial, delay
            low, high = (trial, high) if trial < delay else (low, trial)
        energy = 0.0
        for i in range(len(curve)):
            energy += curve[i] * curve[i]
        out[voxel, 0], out[voxel, 1], out[voxel, 2] = found[1], found[2], found[3]
        out[voxel, 3], out[voxel, 4] = delay, max(energy - found[0], 0.0)
