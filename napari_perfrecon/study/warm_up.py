"""Compiles the kernels into numba's cache. The window runs this in a process of its own."""

import numpy as np

from ..perfusion.dce.maps import DceSettings, dce_maps
from ..perfusion.dce.t1 import fit_t1
from ..recon.methods import METHODS
from ..recon.run import iterate_slice
from ..recon.settings import ReconSettings
from ..sampling.kspace import undersample
from ..sampling.masks import sampling_mask


def warm_up() -> None:
    """Call every kernel once, on a tiny series."""
    images = np.random.default_rng(0).random((8, 16, 16), dtype=np.float32)
    for kind in ("poisson", "radial"):
        mask = sampling_mask(kind, images.shape, 4)
    for method in METHODS:
        list(iterate_slice(undersample(images, mask), ReconSettings(method=method, iterations=1)))
    times = np.arange(8.0)
    dce_maps(images, times, times, DceSettings().model)
    fit_t1(images[:2], np.array([2, 10]), 0.005)


if __name__ == "__main__":
    warm_up()
