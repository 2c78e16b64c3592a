"""DCE: tracer-kinetic maps from concentration."""

from typing import Literal

import numpy as np

from ...settings import Settings, setting
from ..curves import checked_curves, explained, interpolation_matrix, trapezoid_weights
from .kinetics import EXTENDED_TOFTS, PATLAK, TOFTS, fit_curves, kep_grid, model_curve

#: Arterial blood at 3 T, in seconds.
TYPICAL_BLOOD_T1 = 1.65
IAUC_SECONDS = 60.0
_MODELS = {"patlak": PATLAK, "tofts": TOFTS, "extended-tofts": EXTENDED_TOFTS}


class DceSettings(Settings):
    """The model, and the constants that turn signal into concentration."""

    model: Literal["patlak", "tofts", "extended-tofts"] = setting(
        "patlak",
        "Model",
        "Patlak suits slow leaks, from which no contrast returns during the scan. Tofts allows "
        "for that return but has no blood volume. Extended Tofts has both, and suits tumours.",
        flag="--model",
        names={"patlak": "Patlak", "tofts": "Tofts", "extended-tofts": "Extended Tofts"},
    )
    fit_delay: bool = setting(
        False,
        "Fit arterial delay",
        "Let contrast reach each voxel from 5 s before to 20 s after the AIF. It needs frames "
        "of a few seconds at most, and takes longer.",
        expert=True,
        flag="--fit-delay",
    )
    fixed_t1: float = setting(
        1.4,
        "Fixed tissue T1",
        "Used for every voxel when there is no T1 map. Ktrans and vp scale inversely with it.",
        unit="ms",
        scale=1000,
        low=0.05,
        high=10,
        flag="--t1-ms",
    )
    hematocrit: float = setting(
        0.42,
        "Haematocrit",
        "Converts the concentration in whole blood to that in plasma. A fraction, not percent.",
        low=0,
        high=0.8,
        flag="--hematocrit",
    )
    relaxivity: float = setting(
        3.6,
        "Relaxivity (r1)",
        "Of the contrast agent. It cancels out when the AIF is measured in the same series.",
        unit="/mM/s",
        low=0.1,
        high=100,
        flag="--r1",
    )
    blood_t1: float | None = setting(
        None,
        "Blood T1",
        "T1 of the AIF voxels before contrast. Automatic takes it from the T1 map, or 1650 ms "
        "when there is no map.",
        unit="ms",
        scale=1000,
        low=0.05,
        high=10,
        flag="--blood-t1-ms",
    )


def dce_maps(
    concentration: np.ndarray,
    aif: np.ndarray,
    times: np.ndarray,
    model: str = "patlak",
    *,
    fit_delay: bool = False,
) -> dict[str, np.ndarray]:
    """Fit (t, ...) concentration, with the plasma AIF in the same unit and times in seconds.

    Every model returns "ktrans" (1/min), "iauc" (concentration × s) and "r2". "patlak" adds
    "vp", "ktrans_se" and "vp_se"; "tofts" adds "ve" and "kep" (1/min); "extended-tofts" adds
    "vp", "ve" and "kep". `fit_delay` adds "delay" (s). A value that cannot be computed is NaN.
    """
    settings = DceSettings().replace(model=model, fit_delay=fit_delay)
    curves = checked_curves(concentration, aif, times)
    return curves.spread(DceModel(curves.aif, curves.times, settings).fit(curves.values))


class DceModel:
    """One model with one AIF, ready to be applied to curves."""

    def __init__(self, aif: np.ndarray, times: np.ndarray, settings: DceSettings) -> None:
        self.aif, self.times, self._minutes = aif, times, times / 60
        self._model, self._fit_delay = _MODELS[settings.model], settings.fit_delay

    def fit(self, curves: np.ndarray) -> dict[str, np.ndarray]:
        """The maps of finite (t, voxel) curves."""
        ktrans, vp, kep, delay, residual = self._parameters(curves)
        maps = {"ktrans": ktrans} if self._model == TOFTS else {"ktrans": ktrans, "vp": vp}
        if self._model == PATLAK:
            maps |= self._standard_errors(delay, residual)
        else:
            slowest, *_, fastest = kep_grid(self._minutes, self._model)
            # Exchange faster than the frames looks like blood volume, and Ktrans is then arbitrary.
            too_fast = (ktrans > 0) & (kep > 0.99 * fastest)
            seen = (ktrans > 0) & (kep > 1.01 * slowest) & ~too_fast & (ktrans <= kep)
            maps["ktrans"] = np.where(too_fast, np.nan, ktrans)
            maps |= {"ve": np.where(seen, ktrans / kep, np.nan), "kep": np.where(seen, kep, np.nan)}
        if self._fit_delay:
            maps["delay"] = np.where((ktrans != 0) | (vp != 0), 60 * delay, np.nan)
        return maps | {"iauc": self._initial_area(curves), "r2": explained(curves, residual)}

    def predict(self, curve: np.ndarray) -> np.ndarray:
        """The best fit to one curve."""
        return model_curve(self.aif, self._minutes, *self._parameters(curve[:, None])[:4, 0])

    def _parameters(self, curves: np.ndarray) -> np.ndarray:
        return fit_curves(curves, self.aif, self._minutes, self._model, self._fit_delay)

    def _standard_errors(self, delay: np.ndarray, residual: np.ndarray) -> dict[str, np.ndarray]:
        """Those of linear regression. They take the AIF, the baseline and the delay as exact."""
        delays, which = np.unique(np.round(delay * 60, 1) / 60, return_inverse=True)
        factors = np.empty((len(delays), 2))
        for row, shift in zip(factors, delays, strict=True):
            design = np.stack(
                [model_curve(self.aif, self._minutes, *unit, 0, shift) for unit in ((1, 0), (0, 1))]
            )
            row[:] = np.diag(np.linalg.pinv(design @ design.T))
        variance = residual / max(1, len(self.aif) - 2 - self._fit_delay)
        return dict(zip(("ktrans_se", "vp_se"), np.sqrt(factors[which].T * variance), strict=True))

    def _initial_area(self, curves: np.ndarray) -> np.ndarray:
        """The area over the first minute after the last frame in which the AIF is below 10 %."""
        start = self.times[max(0, int(np.argmax(self.aif > 0.1 * self.aif.max())) - 1)]
        if start + IAUC_SECONDS > self.times[-1] + 1e-6:
            return np.full(curves.shape[1], np.nan)
        inner = self.times[(self.times > start) & (self.times < start + IAUC_SECONDS)]
        knots = np.concatenate([[start], inner, [start + IAUC_SECONDS]])
        weights = trapezoid_weights(knots) @ interpolation_matrix(knots, self.times)
        return np.asarray(np.einsum("t,tv->v", weights, curves))
