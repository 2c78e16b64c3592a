"""Sourbron and Buckley, NMR Biomed 26:1004, 2013, doi:10.1002/nbm.2940."""

import numpy as np

from .base import KineticModel, Values


class Uptake(KineticModel):
    """C = Fp Cp ⊗ [(1 − E) exp(−t (Fp + PS) / vp) + E], with E = PS / (Fp + PS).

    Plasma flows through the capillaries, and what leaks does not return. Fp is mapped in
    ml/100 ml/min, PS and Ktrans = E Fp in 1/min, and vp is a fraction.
    """

    label, errors, longest_frame = "Uptake", ("fp", "ps", "vp", "ktrans"), 5

    def fastest_rate(self, frames_a_minute: float) -> float:
        return 8 * frames_a_minute

    def fixed(self, delays: np.ndarray) -> np.ndarray:
        return self.aif.convolved(np.zeros(1), delays).reshape(len(delays), -1)

    def maps(self, a: np.ndarray, b: np.ndarray, rate: np.ndarray, slow: np.ndarray) -> Values:
        clears, resolved = self.measurable(rate)
        flow, vp = a + b, (a + b) ** 2 / (a * rate)
        # Without a plasma phase, flow cannot be told from permeability.
        seen = np.where((a > 0) & clears & (vp <= 1), 1, np.nan)
        return {
            "fp": np.where(resolved, 100 * flow * seen, np.nan),
            "ps": flow * b / a * seen,
            "vp": vp * seen,
            "ktrans": np.where(clears, b, flow),
        }
