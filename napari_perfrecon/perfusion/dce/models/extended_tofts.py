"""Tofts, J Magn Reson Imaging 7:91, 1997, doi:10.1002/jmri.1880070113."""

import numpy as np

from .base import Values
from .tofts import Tofts


class ExtendedTofts(Tofts):
    """C(t) = vp Cp(t) + Ktrans ∫ Cp(τ) exp(−kep (t − τ)) dτ, with vp a fraction."""

    label = "Extended Tofts"
    # The fast end only mimics the delay of the blood. The leak is the slower optimum.
    avoid_fastest = True

    def fastest_rate(self, frames_a_minute: float) -> float:
        """A vein's delayed curve looks like a very fast exchange, and would get a huge Ktrans."""
        return max(4, frames_a_minute / 2)

    def fixed(self, delays: np.ndarray) -> np.ndarray:
        return self.aif.plasma(delays)

    def maps(self, a: np.ndarray, b: np.ndarray, rate: np.ndarray, slow: np.ndarray) -> Values:
        return super().maps(a, b, rate, slow) | {"vp": b}
