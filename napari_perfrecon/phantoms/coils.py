"""Turns magnitude images into raw multi-coil data, with image phase and correlated noise."""

from dataclasses import replace

import numpy as np

from ..sampling.kspace import to_kspace
from ..sampling.raw import RawKSpace
from .dsc import dsc_phantom


def coil_images(images: np.ndarray, n_coils: int = 8) -> np.ndarray:
    """(..., coil, y, x) images of a ring of coils, whose root sum of squares is `images`."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in images.shape[-2:]), indexing="ij")
    centres = 1.25 * np.exp(2j * np.pi * np.arange(n_coils) / n_coils)
    # The field of a long wire falls with the distance, and turns around it.
    maps = 1 / (x + 1j * y - centres[:, None, None])
    maps *= np.exp(1j * (1.3 * x - 0.8 * y + 1.5 * (x * x + y * y))) / np.linalg.norm(maps, axis=0)
    return np.asarray(images[..., None, :, :] * maps.astype(np.complex64))


def coil_sample() -> RawKSpace:
    """One fully sampled slice of the DSC brain, from eight coils, with a noise scan."""
    series, rng = dsc_phantom(n_slices=1, snr=400).series, np.random.default_rng(0)
    coupling = (20 * (np.eye(8) + 0.2 * np.roll(np.eye(8), 1, axis=1))).astype(np.complex64)

    def noise(*shape: int) -> np.ndarray:
        return np.asarray(
            coupling @ rng.standard_normal((*shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
        )

    raw = RawKSpace.from_grid(
        to_kspace(coil_images(series.data)), np.ones(1, dtype=bool), series.affine
    )
    return replace(
        raw,
        data=raw.data + noise(*raw.data.shape),
        noise=noise(8, 4096),
        times=series.times,
        acquisition=series.acquisition,
        sources=series.sources,
        notes=("Raw data from 8 coils, fully sampled.",),
        oriented=True,
    )
