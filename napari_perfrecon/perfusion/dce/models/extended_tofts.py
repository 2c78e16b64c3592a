"""Tofts, J Magn Reson Imaging 7:91, 1997, doi:10.1002/jmri.1880070113."""

import numpy as np

from .tofts import Tofts


class ExtendedTofts(Tofts):
    """C(t) = vp Cp(t) + Ktrans ∫ Cp(τ) exp(−kep (t − τ)) dτ, with vp a fraction."""

    label, plasma = "Extended Tofts", True

    def fastest_kep(self, frame_rate: float) -> float:
        """A vein's delayed curve looks like a very fast exchange, and would get a huge Ktrans."""
        return max(4, frame_rate / 2)

    def maps(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        return super().maps(parameters) | {"vp": parameters[1]}
