"""Tofts and Kermode, Magn Reson Med 17:357, 1991, doi:10.1002/mrm.1910170208."""

import numpy as np

from .base import KineticModel, Values


class Tofts(KineticModel):
    """C(t) = Ktrans ∫ Cp(τ) exp(−kep (t − τ)) dτ, with rates in 1/min and ve = Ktrans / kep."""

    label = "Tofts"

    def maps(self, a: np.ndarray, b: np.ndarray, rate: np.ndarray, slow: np.ndarray) -> Values:
        washes_out, resolved = self.measurable(rate)
        kep = np.where((a > 0) & washes_out & resolved & (a <= rate), rate, np.nan)
        # Exchange faster than the frames looks like blood volume, and Ktrans is then arbitrary.
        return {"ktrans": np.where((a > 0) & ~resolved, np.nan, a), "ve": a / kep, "kep": kep}
