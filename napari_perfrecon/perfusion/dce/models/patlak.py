"""Patlak et al., J Cereb Blood Flow Metab 3:1, 1983, doi:10.1038/jcbfm.1983.1."""

import numpy as np

from .base import KineticModel, Values


class Patlak(KineticModel):
    """C(t) = vp Cp(t) + Ktrans ∫ Cp(τ) dτ, with Ktrans in 1/min and vp a fraction."""

    label, errors = "Patlak", ("ktrans", "vp")

    def rates(self) -> np.ndarray:
        return np.zeros(1)

    def fixed(self, delays: np.ndarray) -> np.ndarray:
        return self.aif.plasma(delays)

    def maps(self, a: np.ndarray, b: np.ndarray, rate: np.ndarray, slow: np.ndarray) -> Values:
        return {"ktrans": a, "vp": b}
