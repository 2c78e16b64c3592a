"""The nuclear norm of the frame × voxel matrix, a globally low-rank prior."""

import numpy as np

from ...parallel import serial_blas


def noise_singular_value(shape: tuple[int, ...]) -> float:
    """The largest singular value of (t, ...) white noise of deviation 1."""
    return float(np.sqrt(shape[0]) + np.sqrt(np.prod(shape[1:])))


class NuclearNorm:
    """λ ‖x‖*, the sum of the singular values, with λ in the units of x.

    Its proximal map thresholds them: Cai, Candès and Shen, 2010, doi:10.1137/080738970.
    """

    def __init__(self, strength: float) -> None:
        self.strength = strength

    def prox(self, point: np.ndarray, step: float, current: np.ndarray) -> np.ndarray:
        matrix = point.reshape(len(point), -1)
        # The Gram matrix squares the range of the singular values, which float32 cannot hold.
        precise = matrix.astype(np.result_type(matrix, np.float64))
        with serial_blas:
            squares, vectors = np.linalg.eigh(precise @ precise.conj().T)
            kept = np.maximum(1 - self.strength * step / np.sqrt(np.maximum(squares, 1e-60)), 0)
            shrink = ((vectors * kept) @ vectors.conj().T).astype(point.dtype)
            return np.asarray(shrink @ matrix).reshape(point.shape)
