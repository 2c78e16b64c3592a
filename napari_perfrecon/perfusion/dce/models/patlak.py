"""Patlak et al., J Cereb Blood Flow Metab 3:1, 1983, doi:10.1038/jcbfm.1983.1."""

import numpy as np

from ..kinetics import fit_curves, model_curve
from .base import KineticModel


class Patlak(KineticModel):
    """C(t) = vp Cp(t) + Ktrans ∫ Cp(τ) dτ, with Ktrans in 1/min and vp a fraction."""

    label = "Patlak"

    def parameters(self, curves: np.ndarray) -> np.ndarray:
        return fit_curves(curves, self.aif, self.minutes, np.zeros(1), True, self.fit_delay)

    def maps(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        """The standard errors are those of linear regression, with an exact AIF and delay."""
        ktrans, vp, _, delay, residual = parameters
        delays, which = np.unique(np.round(delay * 60, 1) / 60, return_inverse=True)
        factors = np.empty((len(delays), 2))
        for row, shift in zip(factors, delays, strict=True):
            design = np.stack(
                [model_curve(self.aif, self.minutes, a, 1 - a, 0, shift) for a in (1, 0)]
            )
            row[:] = np.diag(np.linalg.pinv(design @ design.T))
        errors = np.sqrt(factors[which].T * residual / max(1, len(self.aif) - 2 - self.fit_delay))
        return {"ktrans": ktrans, "vp": vp, "ktrans_se": errors[0], "vp_se": errors[1]}
