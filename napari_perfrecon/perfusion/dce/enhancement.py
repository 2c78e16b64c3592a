"""The semi-quantitative read: maps from the signal alone, with no AIF, T1, TR or flip angle.

Enhancement is E = 100 (S − S₀) / S₀, in percent of the signal before contrast. The early
enhancement is the highest E up to the early phase, and the delayed one is E in the last phase.

    peak_enhancement   the highest E (%)
    ttp                when it is reached (s from `start`)
    wash_in            the steepest rise of E up to the early phase (%/min)
    wash_out           the fall from the early to the delayed E (%/min); negative if E rises
    ser                early E over delayed E
    curve_type         1, 2 or 3 if the delayed E is above, near or below the early one

A maximum of noisy frames is too high, and would turn plateaus into washout. So fast frames are
first averaged into phases, which are short during the rise and longer afterwards. The first
pass of the bolus would do the same to any tissue with blood in it, so the early E is read after it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..baseline import MOST_PHASES, Baseline, noise_level
from ..curves import interpolation_matrix

PERSISTENT, PLATEAU, WASHOUT = 1, 2, 3
#: The early phase of BI-RADS, in seconds.
EARLY_PHASE = 120.0
#: A phase reaches this share of the time since `start` to each side, and at most these seconds.
_REACH, _LONGEST_REACH = 0.25, 25.0
_SHORTEST_SLOPE, _FIRST_PASS = 15.0, 30.0


def image_noise(data: np.ndarray, tissue: np.ndarray) -> float:
    """The deviation of the noise in a (t, z, y, x) series, which may have only a few frames.

    Subtracting the last two frames removes the anatomy, and neighbours share their enhancement.
    """
    z = int(tissue.sum(axis=(1, 2)).argmax())
    change, inside = data[-1, z].astype(np.float64) - data[-2, z], tissue[z]
    steps = np.diff(change, axis=1)[inside[:, 1:] & inside[:, :-1]]
    return float(np.median(np.abs(steps)) / (2 * 0.6745)) if steps.size else 0.0


@dataclass(frozen=True, eq=False)
class Enhancement:
    """The read of one series. Without `times`, it gives the peak enhancement alone.

    Attributes:
        start: the moment that times count from, before the first frame with contrast.
        early_phase: seconds after `start`. None is 2 minutes, or half of a shorter series.
        threshold: the enhancement (%) from which a voxel has a type, a SER and a ttp.
        plateau: the change (% of the early enhancement) within which a curve is a plateau.
        noise: the deviation of the signal. A baseline or a rise near it is not read.
    """

    baseline: Baseline
    times: np.ndarray | None
    start: float = 0.0
    early_phase: float | None = None
    threshold: float = 50.0
    plateau: float = 10.0
    noise: float = 0.0

    @cached_property
    def _since(self) -> np.ndarray:
        assert self.times is not None
        return np.asarray(self.times[self.baseline.stop :] - self.start)

    @cached_property
    def _averaging(self) -> np.ndarray:
        """The (phase, frame) weights of the frames with contrast. Each frame centres a phase."""
        reach = np.minimum(_REACH * self._since, _LONGEST_REACH)
        near = np.abs(self._since - self._since[:, None]) <= reach[:, None]
        return np.asarray(near / near.sum(axis=1, keepdims=True))

    @cached_property
    def phase_times(self) -> np.ndarray:
        """Seconds from `start`."""
        return np.asarray(self._averaging @ self._since)

    @cached_property
    def early(self) -> int:
        """The phase nearest to the early time. It is never the last."""
        wanted = self.early_phase or min(EARLY_PHASE, self._since[-1] / 2)
        before_last = self.phase_times[self.phase_times < self.phase_times[-1]]
        return int(np.abs(before_last - wanted).argmin()) if before_last.size else 0

    @cached_property
    def _settled(self) -> int:
        """The first phase after the first pass, if the frames are fast enough to show that."""
        count = int(np.searchsorted(self.phase_times, self._since[0] + _FIRST_PASS))
        return min(count, self.early) if count > 1 else 0

    def early_peak(self, phases: np.ndarray) -> np.ndarray:
        """For each curve of `phases`, the one that holds the early enhancement."""
        return np.asarray(self._settled + phases[self._settled : self.early + 1].argmax(axis=0))

    def percent(self, signals: np.ndarray) -> np.ndarray:
        """The enhancement of (t, voxel) signals in every frame. NaN without a baseline signal."""
        return np.asarray(100 * (signals / self._level(signals) - 1))

    def _level(self, signals: np.ndarray) -> np.ndarray:
        level = signals[slice(*self.baseline)].mean(axis=0, dtype=np.float64)
        return np.where(level > 3 * self.noise, level, np.nan)

    def phases(self, percent: np.ndarray) -> np.ndarray:
        """The enhancement at `phase_times`."""
        return np.asarray(self._averaging @ percent[self.baseline.stop :])

    def maps(self, signals: np.ndarray) -> dict[str, np.ndarray]:
        """The maps of (t, voxel) signals."""
        percent = self.percent(signals)
        if self.times is None:
            return {"peak_enhancement": percent[self.baseline.stop :].max(axis=0)}
        phases, times = self.phases(percent), self.phase_times
        peak, initial, delayed = phases.max(axis=0), phases[: self.early + 1], phases[-1]
        early, lasting = initial[self._settled :].max(axis=0), phases[self._settled :].max(axis=0)
        span = times[-1] - times[self.early_peak(phases)]
        enhances = lasting >= self.threshold
        enhances &= lasting / 100 * self._level(signals) > 6 * self.noise
        if len(percent) > MOST_PHASES:
            # Pulsation and breathing add to the noise of some voxels.
            enhances &= lasting > 4 * noise_level(percent)
        change, margin = delayed - early, self.plateau / 100 * np.abs(early)
        kind = np.select([change > margin, change < -margin], [PERSISTENT, WASHOUT], PLATEAU)
        return {
            "curve_type": np.where(enhances, kind, np.nan),
            "peak_enhancement": peak,
            "wash_in": 60 * (self._slopes @ initial).max(axis=0),
            "wash_out": -60 * change / np.where(span > 0, span, np.nan),
            "ser": early / np.where(enhances & (delayed > np.abs(early) / 10), delayed, np.nan),
            "ttp": np.where(enhances, times[phases.argmax(axis=0)], np.nan),
        }

    @cached_property
    def _slopes(self) -> np.ndarray:
        """The matrix that gives the slope before each early phase, over 15 s or one phase."""
        times = np.append(0, self.phase_times[: self.early + 1])
        ends = times[1:]
        starts = np.minimum(ends - _SHORTEST_SLOPE, times[:-1])
        rise = interpolation_matrix(ends, times) - interpolation_matrix(starts, times)
        return np.asarray(rise[:, 1:] / (ends - starts)[:, None])
