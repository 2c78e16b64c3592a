"""Nested models: Ewing and Bagher-Ebadian, NMR Biomed 26:1028, 2013."""

import numpy as np
from scipy.special import fdtri

from ..convolution import PlasmaInput
from ..kinetics import fit_curves
from .base import KineticModel, Values
from .extended_tofts import ExtendedTofts
from .patlak import Patlak

#: The codes of the "model" map.
PATLAK, EXTENDED_TOFTS = 1, 2
_SIGNIFICANCE = 0.01
#: Drift bends the faint curves of healthy brain as a tiny interstitium would. So washout from
#: less than this ve must be plain: it has to halve the residual.
_SMALL_VE = 0.05
#: From this kep (1/min) on, blood that arrives late can pass for washout, above all in a
#: voxel with more blood than interstitium.
_FAST_KEP = 1.0
#: Above this kep, contrast stays for about 15 s or less, as it does in vessels.
_VESSEL_KEP = 3.9


class Auto(KineticModel):
    """Patlak, but extended Tofts in the voxels where an F-test shows washout."""

    label = "Automatic"

    def __init__(self, aif: PlasmaInput, fit_delay: bool) -> None:
        super().__init__(aif, fit_delay)
        self.patlak, self.tofts = Patlak(aif, fit_delay), ExtendedTofts(aif, fit_delay)
        self.tofts.errors = self.patlak.errors
        self.late_patlak, self.late_tofts = self.patlak, self.tofts
        if not fit_delay:
            self.late_patlak, self.late_tofts = Patlak(aif, True), ExtendedTofts(aif, True)

    def solve(self, curves: np.ndarray) -> tuple[Values, np.ndarray]:
        simple, simple_residual = self.patlak.solve(curves)
        full, residual = self.tofts.solve(curves)
        ratio = self._critical_ratio(3 + self.fit_delay)
        needed = np.where(full["ve"] < _SMALL_VE, max(ratio, 2), ratio)
        # The second term is the rounding error of a fit to a curve without noise.
        floor = 1e-12 * np.einsum("tv,tv->v", curves, curves, dtype=np.float64)
        washout = simple_residual / needed > residual + floor
        washout &= ~((full["kep"] > _FAST_KEP) & (full["vp"] > full["ve"]))
        washout[washout] = ~self._late_blood(
            curves[:, washout], full["kep"][washout], residual[washout]
        )
        maps = {
            name: np.where(washout, one, simple.get(name, np.nan)) for name, one in full.items()
        }
        maps["model"] = np.where(washout, EXTENDED_TOFTS, PATLAK).astype(float)
        return maps, np.where(washout, residual, simple_residual)

    def _critical_ratio(self, parameters: int) -> float:
        """By what factor the last of these parameters must lower the residual."""
        freedom = len(self.times) - parameters
        return float(1 + fdtri(1, freedom, 1 - _SIGNIFICANCE) / freedom if freedom > 0 else np.inf)

    def _late_blood(self, curves: np.ndarray, kep: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Which curves with washout are those of veins: with a delay, a third or more is blood."""
        late = self.late_patlak.residual(curves)
        doubtful = (late < residual) | (~(kep <= _FAST_KEP) & (late < 4 * residual))
        fit = fit_curves(curves[:, doubtful], self.late_tofts.basis)
        ktrans, vp, rate = fit.values[:3]
        leaks = late[doubtful] / self._critical_ratio(4) > fit.residual
        doubtful[doubtful] = ~(leaks & (ktrans / rate > 2 * vp) & (rate < _VESSEL_KEP))
        return np.asarray(doubtful)

    def residual(self, curves: np.ndarray) -> np.ndarray:
        return self.solve(curves)[1]

    def explain(self, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        washout = self.solve(curve[:, None])[0]["model"][0] == EXTENDED_TOFTS
        return (self.tofts if washout else self.patlak).explain(curve)
