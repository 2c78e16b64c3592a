"""Compiles the kernels into numba's cache. The window runs this in a process of its own."""

import numpy as np

from ..sampling.kspace import undersample
from ..sampling.masks import sampling_mask
from .run import METHODS, reconstruct


def warm_up() -> None:
    """Call every kernel once, on a tiny series."""
    images = np.random.default_rng(0).random((8, 16, 16), dtype=np.float32)
    for kind in ("poisson", "radial"):
        mask = sampling_mask(kind, images.shape, 4)
    for method in METHODS:
        reconstruct(undersample(images, mask), method, iterations=1)


if __name__ == "__main__":
    warm_up()
