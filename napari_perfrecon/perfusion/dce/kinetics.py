"""Least-squares fits of C(t) = a E(t, rate) + b F(t), which is the form of every model.

E is the AIF convolved with an exponential. F is a fixed curve, such as the AIF itself, or E at
a second rate. The amplitudes a and b are linear, so only the rates and the delay are searched:
on a grid, which rules out a wrong local minimum, and then between its points. E is tabulated
once and interpolated, so a finely sampled AIF costs nothing for each voxel.
"""

from typing import NamedTuple

import numpy as np

from ...parallel import fast_kernel, parallel_map, split

#: The delays that are tabulated, in seconds.
DELAYS = np.arange(-5, 20.1, 0.5)
#: How many rates are tabulated, evenly in their logarithm.
N_RATES = 109
#: The grid search takes every so many of the rates and of the delays.
_RATE_STRIDE, _DELAY_STRIDE = 4, 5
_GOLDEN = (5**0.5 - 1) / 2

#: The explained sum of squares, a, b, and the places of both rates in the table.
_Found = tuple[float, float, float, float, float]


class Basis(NamedTuple):
    """`table` is E as (delay, rate, frame), and `fixed` is F as (delay, frame).

    With a single rate the fit is linear, and amplitudes may be negative. With `two_rates`, F is
    E at a slower rate. `avoid_fastest` prefers any other optimum to one at the fastest rate.
    """

    rates: np.ndarray
    delays: np.ndarray
    table: np.ndarray
    fixed: np.ndarray
    two_rates: bool = False
    avoid_fastest: bool = False


class Fit(NamedTuple):
    """`values` has the rows a, b, rate, second rate and delay, with a column for each voxel.

    `covariance` is (voxel, 4, 4), for the first four rows. It is that of the linearised fit,
    with an exact AIF and equal noise in all frames.
    """

    values: np.ndarray
    residual: np.ndarray
    covariance: np.ndarray


def fit_curves(curves: np.ndarray, basis: Basis, errors: bool = False) -> Fit:
    """Fit (t, voxel) curves. Without `errors`, the covariance is left empty."""
    rates, delays, table, fixed, two_rates, avoid_fastest = basis
    result = np.empty((curves.shape[1], 6))
    covariance = np.zeros((len(result) if errors else 0, 4, 4))
    coarse = table[:, ::_RATE_STRIDE] if two_rates else table[:, :1]
    grams = np.einsum("dit,djt->dij", coarse, coarse, order="C")
    free = np.flatnonzero([True, True, len(rates) > 1, two_rates, len(delays) > 1])

    def fit_part(part: slice) -> None:
        voxels, out = np.array(curves[:, part].T, dtype=np.float64, order="C"), result[part]
        normal = np.empty((len(voxels) if errors else 0, 5, 5))
        _fit_voxels(voxels, table, fixed, grams, avoid_fastest, out, normal)
        if errors:
            noise = out[:, 5] / max(1, len(curves) - len(free))
            normal[:, free[:, None], free] = _inverse(normal[:, free[:, None], free])
            covariance[part] = normal[:, :4, :4] * noise[:, None, None]

    parallel_map(fit_part, split(len(result), longest=2000))
    values, residual = result.T[:5], result[:, 5]
    growth = np.log(rates[1] / rates[0]) if len(rates) > 1 else 0.0
    values[2:4] = rates[0] * np.exp(growth * values[2:4])
    values[4] = np.interp(values[4], np.arange(len(delays)), delays)
    if errors:
        slopes = np.hstack([np.ones((len(result), 2)), growth * result[:, 2:4]])
        covariance *= slopes[:, :, None] * slopes[:, None]
    return Fit(values, residual, covariance)


def _inverse(normal: np.ndarray) -> np.ndarray:
    """Invert normal matrices. A parameter that has no effect on the curve gets no variance."""
    lengths = np.sqrt(np.einsum("vii->vi", normal))
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    scale = scale[:, :, None] * scale[:, None]
    return np.asarray(np.linalg.inv(normal * scale + 1e-12 * np.eye(normal.shape[1])) * scale)


@fast_kernel
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@fast_kernel
def _row(table: np.ndarray, place: float, out: np.ndarray) -> None:
    """E between the tabulated rates, by a cubic through the four nearest."""
    at = min(max(int(place) - 1, 0), len(table) - 4)
    x = place - at
    w0, w1 = -(x - 1) * (x - 2) * (x - 3) / 6, x * (x - 2) * (x - 3) / 2
    w2, w3 = -x * (x - 1) * (x - 3) / 2, x * (x - 1) * (x - 2) / 6
    r0, r1, r2, r3 = table[at], table[at + 1], table[at + 2], table[at + 3]
    for i in range(len(out)):
        out[i] = w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]


@fast_kernel
def _slope(table: np.ndarray, place: float, row: np.ndarray, size: float, out: np.ndarray) -> None:
    """The derivative of `size` times E by its place in the table, where E is `row`."""
    _row(table, place + 1e-4, out)
    for i in range(len(out)):
        out[i] = (out[i] - row[i]) * size * 1e4


@fast_kernel
def _amplitudes(
    ee: float, ef: float, ff: float, ec: float, fc: float, signed: bool
) -> tuple[float, float, float]:
    """The explained sum of squares, a and b, from the products of E, F and the curve."""
    determinant = ee * ff - ef * ef
    if determinant > 1e-12 * ee * ff:
        a, b = (ec * ff - fc * ef) / determinant, (fc * ee - ec * ef) / determinant
        if signed or (a >= 0 and b >= 0):
            return a * ec + b * fc, a, b
    a, b = max(ec, 0) / max(ee, 1e-300), max(fc, 0) / max(ff, 1e-300)
    return (a * ec, a, 0.0) if a * ec > b * fc else (b * fc, 0.0, b)


@fast_kernel
def _linear(
    curve: np.ndarray, row: np.ndarray, fixed: np.ndarray, signed: bool
) -> tuple[float, float, float]:
    ee = ef = ff = ec = fc = 0.0
    for i in range(len(curve)):
        ee += row[i] * row[i]
        ef += row[i] * fixed[i]
        ff += fixed[i] * fixed[i]
        ec += row[i] * curve[i]
        fc += fixed[i] * curve[i]
    found: tuple[float, float, float] = _amplitudes(ee, ef, ff, ec, fc, signed)
    return found


@fast_kernel
def _one_rate(
    curve: np.ndarray, table: np.ndarray, fixed: np.ndarray, avoid_fastest: bool, work: np.ndarray
) -> _Found:
    """The grid, and then golden section."""
    signed, last = len(table) == 1, len(table) - 1
    if signed:
        score, a, b = _linear(curve, table[0], fixed, signed)
        return score, a, b, 0.0, 0.0
    best, top, before, rising, slower = 0, -1.0, -1.0, True, -1
    for index in range(0, len(table), _RATE_STRIDE):
        score = _linear(curve, table[index], fixed, signed)[0]
        if rising and score < before and best == index - _RATE_STRIDE:
            slower = best
        rising, before = score >= before, score
        if score > top:
            best, top = index, score
    if avoid_fastest and best == last and slower >= 0:
        best = slower
    low, high = float(max(best - _RATE_STRIDE, 0)), float(min(best + _RATE_STRIDE, last))
    kept = low + _GOLDEN * (high - low)
    _row(table, kept, work)
    found = _linear(curve, work, fixed, signed)
    for _ in range(18):
        trial = low + high - kept
        _row(table, trial, work)
        other = _linear(curve, work, fixed, signed)
        if other[0] > found[0]:
            found, kept, trial = other, trial, kept
        low, high = (trial, high) if trial < kept else (low, trial)
    return found[0], found[1], found[2], kept, 0.0


@fast_kernel
def _project_out(work: np.ndarray, row: int, other: int) -> None:
    share = _dot(work[row], work[other]) / max(_dot(work[other], work[other]), 1e-300)
    for i in range(work.shape[1]):
        work[row, i] -= share * work[other, i]


@fast_kernel
def _two_rates(curve: np.ndarray, table: np.ndarray, gram: np.ndarray, work: np.ndarray) -> _Found:
    """All pairs of the grid, and then Gauss-Newton steps with the amplitudes projected out."""
    signed, last = len(table) == 1, len(table) - 1.0
    products = np.empty(len(gram))
    top, fast, slow = -1.0, 0.0, 0.0
    for i in range(len(gram)):
        products[i] = _dot(table[i * _RATE_STRIDE], curve)
        for j in range(i):
            score = _amplitudes(
                gram[i, i], gram[i, j], gram[j, j], products[i], products[j], signed
            )
            if score[0] > top:
                top, fast, slow = score[0], float(i * _RATE_STRIDE), float(j * _RATE_STRIDE)
    found, step_fast, step_slow = (-1.0, 0.0, 0.0), 0.0, 0.0
    for _ in range(40):
        trial_fast = min(max(fast + step_fast, 0.0), last)
        trial_slow = min(max(slow + step_slow, 0.0), trial_fast)
        _row(table, trial_fast, work[0])
        _row(table, trial_slow, work[1])
        other = _linear(curve, work[0], work[1], signed)
        if other[0] > found[0]:
            found, fast, slow = other, trial_fast, trial_slow
            _slope(table, fast, work[0], found[1], work[2])
            _slope(table, slow, work[1], found[2], work[3])
            for row in range(1, 4):
                for earlier in range(min(row, 2)):
                    _project_out(work, row, earlier)
            ff, fs, ss = _dot(work[2], work[2]), _dot(work[2], work[3]), _dot(work[3], work[3])
            fc, sc = _dot(work[2], curve), _dot(work[3], curve)
            determinant = ff * ss - fs * fs
            step_fast, step_slow = fc / max(ff, 1e-300), sc / max(ss, 1e-300)
            if determinant > 1e-12 * ff * ss:
                both = (fc * ss - sc * fs) / determinant, (sc * ff - fc * fs) / determinant
                # At an end of the table, the other rate moves alone.
                if slow == 0 and both[1] < 0:
                    step_slow = 0.0
                elif fast == last and both[0] > 0:
                    step_fast = 0.0
                else:
                    step_fast, step_slow = both
            shrink = max(1.0, max(abs(step_fast), abs(step_slow)) / (2 * _RATE_STRIDE))
        else:
            shrink = 3.0
        step_fast, step_slow = step_fast / shrink, step_slow / shrink
        if abs(step_fast) + abs(step_slow) < 2e-3:
            break
    return (*found, fast, slow)


@fast_kernel
def _blend(tables: np.ndarray, place: float, out: np.ndarray) -> None:
    """Interpolate linearly between the tabulated delays."""
    at = min(int(place), len(tables) - 2)
    early, late, flat = tables[at].ravel(), tables[at + 1].ravel(), out.ravel()
    for i in range(len(flat)):
        flat[i] = early[i] + (place - at) * (late[i] - early[i])


@fast_kernel
def _terms(table: np.ndarray, fixed: np.ndarray, two: bool, found: _Found, out: np.ndarray) -> None:
    """The derivatives of the fitted curve by a, b and the places of both rates."""
    for i in range(len(fixed)):
        out[0, i], out[1, i], out[2, i], out[3, i] = table[0, i], fixed[i], 0.0, 0.0
    for term in range(0 if len(table) == 1 else 2 if two else 1):
        size, place = (found[2], found[4]) if term else (found[1], found[3])
        _row(table, place, out[term])
        _slope(table, place, out[term], size, out[2 + term])


@fast_kernel
def _fit_voxels(
    voxels: np.ndarray,
    tables: np.ndarray,
    fixed: np.ndarray,
    grams: np.ndarray,
    avoid_fastest: bool,
    out: np.ndarray,
    normal: np.ndarray,
) -> None:
    two, last = grams.shape[1] > 1, len(tables) - 1
    n_grid = last // _DELAY_STRIDE + 1
    table_between, fixed_between = tables[0].copy(), fixed[0].copy()
    work, later = np.zeros((5, voxels.shape[1])), np.zeros((4, voxels.shape[1]))
    for voxel in range(len(voxels)):
        curve, found, delay, low, high = voxels[voxel], (-1.0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0
        # The delays of the grid, and then golden section around the best.
        for turn in range(n_grid + (9 if last else 0)):
            if turn < n_grid:
                trial = float(turn * _DELAY_STRIDE)
                table, curve_f = tables[int(trial)], fixed[int(trial)]
            else:
                if turn == n_grid:
                    low, high = max(delay - _DELAY_STRIDE, 0.0), min(delay + _DELAY_STRIDE, last)
                far = low if delay - low > high - delay else high
                trial = delay + (1 - _GOLDEN) * (far - delay)
                table, curve_f = table_between, fixed_between
                _blend(tables, trial, table)
                _blend(fixed, trial, curve_f)
            if two:
                other = _two_rates(curve, table, grams[int(trial + 0.5)], work)
            else:
                other = _one_rate(curve, table, curve_f, avoid_fastest, work[0])
            if other[0] > found[0]:
                found, delay, trial = other, trial, delay
            low, high = (trial, high) if trial < delay else (low, trial)
        out[voxel, 0], out[voxel, 1], out[voxel, 2], out[voxel, 3] = found[1:]
        out[voxel, 4], out[voxel, 5] = delay, max(_dot(curve, curve) - found[0], 0.0)
        if len(normal):
            at = min(int(delay), max(last - 1, 0))
            _terms(tables[at], fixed[at], two, found, work)
            if last:
                _terms(tables[at + 1], fixed[at + 1], two, found, later)
                for i in range(len(curve)):
                    work[4, i] = found[1] * (later[0, i] - work[0, i])
                    work[4, i] += found[2] * (later[1, i] - work[1, i])
            for i in range(5):
                for j in range(i + 1):
                    normal[voxel, i, j] = normal[voxel, j, i] = _dot(work[i], work[j])
