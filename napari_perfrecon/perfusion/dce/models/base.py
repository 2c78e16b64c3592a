"""What the tracer-kinetic models share."""

from typing import ClassVar

import numpy as np

from ...curves import explained, interpolation_matrix, trapezoid_weights
from ..kinetics import model_curve

_IAUC_SECONDS = 60.0


class KineticModel:
    """One model with one plasma AIF, ready to be applied to curves."""

    label: ClassVar[str]
    uses: ClassVar[tuple[str, ...]] = ()

    def __init__(self, aif: np.ndarray, times: np.ndarray, fit_delay: bool) -> None:
        self.aif, self.times, self.minutes, self.fit_delay = aif, times, times / 60, fit_delay

    def parameters(self, curves: np.ndarray) -> np.ndarray:
        """Rows of Ktrans, vp, kep, delay and the residual sum of squares. Times are minutes."""
        raise NotImplementedError

    def maps(self, parameters: np.ndarray) -> dict[str, np.ndarray]:
        """The model's own maps."""
        raise NotImplementedError

    def fit(self, curves: np.ndarray) -> dict[str, np.ndarray]:
        """The maps of finite (t, voxel) curves."""
        ktrans, vp, _, delay, residual = parameters = self.parameters(curves)
        maps = self.maps(parameters)
        if self.fit_delay:
            maps["delay"] = np.where((ktrans != 0) | (vp != 0), 60 * delay, np.nan)
        return maps | {"iauc": self._initial_area(curves), "r2": explained(curves, residual)}

    def explain(self, curve: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fit to one curve, and the times and values of the AIF."""
        best = self.parameters(curve[:, None])[:4, 0]
        return model_curve(self.aif, self.minutes, *best), self.times, self.aif

    def _initial_area(self, curves: np.ndarray) -> np.ndarray:
        """The area over the first minute after the last frame in which the AIF is below 10 %."""
        start = self.times[max(0, int(np.argmax(self.aif > 0.1 * self.aif.max())) - 1)]
        if start + _IAUC_SECONDS > self.times[-1] + 1e-6:
            return np.full(curves.shape[1], np.nan)
        inner = self.times[(self.times > start) & (self.times < start + _IAUC_SECONDS)]
        knots = np.concatenate([[start], inner, [start + _IAUC_SECONDS]])
        weights = trapezoid_weights(knots) @ interpolation_matrix(knots, self.times)
        return np.asarray(np.einsum("t,tv->v", weights, curves))
