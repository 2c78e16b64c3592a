"""Østergaard et al., Magn Reson Med 36:715, 1996, doi:10.1002/mrm.1910360510."""

import numpy as np
from scipy.linalg import toeplitz

from .svd import Svd


class Standard(Svd):
    """Truncated SVD of the causal matrix. A delay of the tissue lowers the flow."""

    label = "Standard SVD"

    def matrix(self, column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.tril(toeplitz(column)), np.arange(len(column))
