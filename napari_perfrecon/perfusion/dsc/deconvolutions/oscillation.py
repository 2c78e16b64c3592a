"""Wu et al., Magn Reson Med 50:164, 2003, doi:10.1002/mrm.10522."""

import numpy as np

from .svd import Svd


class Oscillation(Svd):
    """Circulant SVD, with each voxel's threshold raised until mean |k″| / max k is small."""

    label, uses = "Oscillation-index SVD", ("oscillation_index",)

    def solve(self, curves: np.ndarray) -> np.ndarray:
        result, rough = np.empty((len(curves), len(self.lags))), np.arange(len(curves))
        for threshold in np.geomspace(0.02, 0.6, 18):
            result[rough] = trial = curves[rough] @ self.inverse(threshold)
            oscillation = np.abs(np.diff(trial, 2, axis=1)).sum(axis=1) / len(self.lags)
            rough = rough[oscillation > self.strength * trial.max(axis=1)]
            if len(rough) == 0:
                break
        return result
