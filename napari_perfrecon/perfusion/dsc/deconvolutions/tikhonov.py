"""Calamante, Gadian and Connelly, Magn Reson Med 50:1237, 2003, doi:10.1002/mrm.10643."""

import numpy as np

from .svd import Svd


class Tikhonov(Svd):
    """Minimises ‖Δt A k − C‖² + λ² ‖k‖², with λ a share of the largest singular value."""

    label, uses = "Tikhonov", ("regularisation",)

    def gains(self, cut: float) -> np.ndarray:
        return np.asarray(self.singular / (self.singular**2 + cut**2))
