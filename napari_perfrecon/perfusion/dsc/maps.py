"""DSC: signal to ΔR2*, and deconvolution to CBF, CBV and MTT."""

from typing import Any

import numpy as np

from ...parallel import parallel_map, serial_blas, split
from ...settings import Range, Settings, expert, setting
from ..curves import checked_curves, explained, trapezoid_weights
from .deconvolutions import DECONVOLUTIONS
from .leakage import intact_reference, leak_rate, leaked


class DscSettings(Settings):
    """The defaults report per 100 g of brain."""

    method: str = setting(
        "circulant",
        "Deconvolution",
        "Standard SVD underestimates flow where blood arrives late; the others do not. "
        "Oscillation index adapts the threshold to each voxel's noise.",
        flag="--deconvolution",
        methods=DECONVOLUTIONS,
    )
    leakage: bool = setting(
        True,
        "Leakage maps",
        "Also compute K2, and CBV corrected for contrast that leaks out of the vessels.",
    )
    oscillation_index: float = expert(
        0.035,
        "Oscillation index",
        "Each voxel's threshold rises until its residue function oscillates less than this.",
        Range(0.001, 1),
    )
    regularisation: float = expert(
        0.04,
        "Tikhonov weight",
        "Relative to the largest singular value. More steadies noisy curves, but lowers CBF.",
        Range(0.0001, 0.9, "%", 100),
        flag="--tikhonov-percent",
    )
    threshold: float = expert(
        0.07,
        "SVD threshold",
        "Singular values below this share of the largest are dropped. More steadies noisy "
        "curves, but lowers CBF where transit is fast.",
        Range(0.0001, 0.9, "%", 100),
        flag="--threshold-percent",
    )
    hematocrit_factor: float = expert(
        0.73,
        "Haematocrit factor",
        "(1 − large-vessel haematocrit) / (1 − capillary haematocrit).",
        Range(0.1, 2),
    )
    density: float = expert(
        1.04,
        "Tissue density",
        "Converts values per 100 ml to values per 100 g.",
        Range(0.1, 3, "g/ml"),
        flag="--density-g-ml",
    )


def relaxation_change(signal: np.ndarray, baseline: np.ndarray, te: float) -> np.ndarray:
    """ΔR2* in 1/s of a (t, ...) signal. NaN where the signal or its baseline is not positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(
            np.log(np.where((signal > 0) & (baseline > 0), baseline / signal, np.nan)) / te
        )


class DscModel:
    """Everything that one AIF and one set of settings fix, ready to be applied to curves.

    `reference` is the curve of tissue that does not leak, or None for no leakage maps.
    """

    def __init__(
        self,
        aif: np.ndarray,
        times: np.ndarray,
        settings: DscSettings,
        reference: np.ndarray | None,
    ) -> None:
        self.times, self.reference = times, reference
        method = DECONVOLUTIONS[settings.method]
        with serial_blas:
            self.deconvolution = method(
                aif, times, *(getattr(settings, one) for one in method.uses)
            )
        self.factor = 100 * settings.hematocrit_factor / settings.density
        area = trapezoid_weights(times)
        self._volume = area / (area @ aif)

    def fit(self, curves: np.ndarray) -> dict[str, np.ndarray]:
        """The maps of finite (t, voxel) curves."""
        with serial_blas:
            parts = parallel_map(
                lambda part: self._fit(curves[:, part]), split(curves.shape[1], longest=1000)
            )
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def explain(self, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fit to one curve, and lags (s) with CBF × the residue function at each."""
        solution, lags = self.deconvolution.solve(curve[None]), self.deconvolution.lags
        shown = [index for index in np.argsort(lags) if -10 <= lags[index] <= 40]
        return (
            self.deconvolution.predict(solution)[0],
            lags[shown],
            60 * self.factor * solution[0, shown],
        )

    def _fit(self, curves: np.ndarray) -> dict[str, np.ndarray]:
        rows = np.array(curves.T, dtype=np.float64, order="C")
        solution = self.deconvolution.solve(rows)
        peak = solution.argmax(axis=1)
        flow, volume = solution[np.arange(len(rows)), peak], rows @ self._volume
        perfused = np.where((flow > 0) & (volume > 0), 1.0, np.nan)
        misfit = rows - self.deconvolution.predict(solution)
        maps = {
            "cbf": 60 * self.factor * flow,
            "cbv": self.factor * volume,
            "mtt": volume / (flow * perfused),
            "tmax": self.deconvolution.lags[peak] * perfused,
            "ttp": self.times[rows.argmax(axis=1)] * perfused,
        }
        if self.reference is not None:
            k2 = leak_rate(rows.T, self.reference, self.times)
            lost = k2 * (leaked(self.reference, self.times) @ self._volume)
            maps |= {"cbv_corrected": self.factor * (volume + lost), "k2": k2}
        return maps | {"r2": explained(rows.T, np.einsum("vt,vt->v", misfit, misfit))}


def dsc_maps(
    concentration: np.ndarray, aif: np.ndarray, times: np.ndarray, **settings: Any
) -> dict[str, np.ndarray]:
    """Perfusion maps of (t, ...) concentration, with the AIF in the same unit and times in s.

    Returns "cbf" (ml/100 ml/min), "cbv" (ml/100 ml), "mtt", "tmax", "ttp" (s) and "r2". A voxel
    that cannot be computed is NaN. Settings:

    - `method`: "circulant", "standard" (both with `threshold`), "oscillation" (with
      `oscillation_index`) or "tikhonov" (with `regularisation`).
    - `hematocrit_factor` and `density`: flow and volume are multiplied by the first and divided
      by the second, only if they are given.
    - `leakage=True` adds "k2" (1/min) and "cbv_corrected". Most voxels must be intact tissue.
    """
    chosen = DscSettings(**{"hematocrit_factor": 1.0, "density": 1.0, "leakage": False, **settings})
    chosen.warn_unused(settings)
    curves = checked_curves(concentration, aif, times)
    reference = intact_reference(curves.values, curves.times) if chosen.leakage else None
    return curves.spread(DscModel(curves.aif, curves.times, chosen, reference).fit(curves.values))
