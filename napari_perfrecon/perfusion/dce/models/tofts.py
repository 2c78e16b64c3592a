"""Tofts and Kermode, Magn Reson Med 17:357, 1991, doi:10.1002/mrm.1910170208."""

import numpy as np

from ..kinetics import fit_curves
from .base import KineticModel


class Tofts(KineticModel):
    """C(t) = Ktrans ∫ Cp(τ) exp(−kep (t − τ)) dτ, with rates in 1/min and ve = Ktrans / kep."""

    label, plasma = "Tofts", False

    def fastest_kep(self, frame_rate: float) -> float:
        return 4 * frame_rate

    def keps(self) -> np.ndarray:
        """From a washout that the series is too short to see, to one too fast for its frames."""
        fastest = min(200, self.fastest_kep(1 / np.diff(self.minutes).min()))
        return np.geomspace(0.01 / (self.minutes[-1] - self.minutes[0]), fastest, 28)

    def parameters(self, curves: np.ndarray) -> np.ndarray:
        return fit_curves(curves, self.aif, self.minutes, self.keps(), self.plasma, self.fit_delay)

    def maps(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        (ktrans, _, kep, *_), (slowest, *_, fastest) = parameters, self.keps()
        # Exchange faster than the frames looks like blood volume, and Ktrans is then arbitrary.
        too_fast = (ktrans > 0) & (kep > 0.99 * fastest)
        kep = np.where(
            (ktrans > 0) & (kep > 1.01 * slowest) & ~too_fast & (ktrans <= kep), kep, np.nan
        )
        return {"ktrans": np.where(too_fast, np.nan, ktrans), "ve": ktrans / kep, "kep": kep}
