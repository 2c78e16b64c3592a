"""A small Cartesian 3D DCE scan with four coils, against BART's `pics` with true coil maps."""

import os
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.io.partitions import from_volumes
from napari_perfrecon.io.series_builder import SeriesBuilder
from napari_perfrecon.phantoms.coils import coil_images
from napari_perfrecon.phantoms.dce import dce_phantom
from napari_perfrecon.sampling.raw import RawKSpace

from .bart import run_bart, write_cfl
from .coils import NOISE, score
from .report import publish, table

REGULARISERS = ("L:3:3", "L:7:7", "T:1024:0")
WEIGHTS = (0.0005, 0.0015, 0.004, 0.012)
_N_COILS, _SIZE, _FACTOR = 4, 32, 6
_TO_TIME = (1,) * 6


def _noise(shape: tuple[int, ...]) -> np.ndarray:
    draws = np.random.default_rng(0).standard_normal((*shape, 2), dtype=np.float32)
    return np.asarray(draws.view(np.complex64)[..., 0] * np.float32(NOISE / 2**0.5))


def cartesian(truth: np.ndarray, maps: np.ndarray, folder: Path) -> RawKSpace:
    """Random (kz, ky) lines that thin out from the centre, new in each frame."""
    (n_frames, n_z), rng, axes = truth.shape[:2], np.random.default_rng(0), (2, 3, 4)
    distances = np.hypot(*np.mgrid[-n_z // 2 : n_z // 2, -_SIZE // 2 : _SIZE // 2]).ravel()
    chances = np.where(distances < 2.3, 1e6, 1 / (2 + distances) ** 2)
    chances /= chances.sum()
    lines = np.zeros((n_frames, n_z * _SIZE), dtype=bool)
    for frame in lines:
        frame[rng.choice(len(frame), len(frame) // _FACTOR, replace=False, p=chances)] = True
    mask = np.broadcast_to(lines.reshape(n_frames, n_z, _SIZE, 1), truth.shape)
    coils = np.fft.ifftshift((truth[:, :, None] * maps).swapaxes(1, 2), axes)
    grid = np.fft.fftshift(np.fft.fftn(coils, axes=axes, norm="ortho"), axes)
    grid = (grid + _noise(grid.shape)) * mask[:, None]
    write_cfl(folder / "k", grid, (_SIZE, _SIZE, n_z, _N_COILS, *_TO_TIME, n_frames))
    write_cfl(folder / "s", maps.swapaxes(0, 1), (_SIZE, _SIZE, n_z, _N_COILS))
    return from_volumes(grid, mask, SeriesBuilder(), np.eye(4))


def _processor_seconds() -> float:
    return sum(os.times()[:4])


def main() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
    data = dce_phantom(snr=400).series.data[2:26:2, :, 16:112, 16:112]
    truth = data.reshape(*data.shape[:2], _SIZE, 3, _SIZE, 3).mean(axis=(3, 5))
    truth /= truth.max()
    turns = np.outer(np.linspace(-1, 1, truth.shape[1]), np.linspace(-1, 1, _N_COILS))
    maps = coil_images(np.ones(truth.shape[1:]), _N_COILS) * np.exp(1j * turns)[..., None, None]
    rows = []

    def add(name: str, images: np.ndarray, start: float) -> None:
        taken, tall = _processor_seconds() - start, (len(truth), -1, _SIZE)
        rows.append(
            [name, f"{score(images.reshape(tall), truth.reshape(tall)):.1f}", f"{taken:.1f}"]
        )
        print(rows[-1], flush=True)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        raw = cartesian(truth, maps, folder)
        pr.reconstruct(raw, iterations=2)  # Loads the compiled kernels.
        for label, given in (("estimated", None), ("true", maps.astype(np.complex64))):
            start = _processor_seconds()
            add(f"Ours, {label} maps", pr.reconstruct(replace(raw, sensitivities=given)), start)
        for regulariser, weight in product(REGULARISERS, WEIGHTS):
            penalty, start = f"{regulariser}:{weight}", _processor_seconds()
            run_bart(folder, "pics", "-w1", "-R", penalty, "-i", "100", "k", "s", "x")
            add(f"BART, `{penalty}`", np.fromfile(folder / "x.cfl", np.complex64), start)
    publish("volumes", table(["Reconstruction", "PSNR (dB)", "Seconds"], rows))


if __name__ == "__main__":
    main()
