"""Runs BART's `pics` on our k-space, as the peer."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from napari_perfrecon.metrics import psnr
from napari_perfrecon.sampling.kspace import KSpace, undersample

#: Local low rank and temporal total variation.
WEIGHTS = ("L:3:3:0.0003", "L:3:3:0.001", "L:3:3:0.003", "T:1024:0:0.0007", "T:1024:0:0.002")
#: BART's axes are (x, y, z, coil, ..., time); time is its axis 10.
_BETWEEN = (1,) * 8
_CACHE = Path(os.environ.get("PERFRECON_BART_CACHE", Path(__file__).parent / ".cache"))


def write_cfl(path: Path, array: np.ndarray, dimensions: tuple[int, ...]) -> None:
    """Write a C-ordered array whose reversed shape is `dimensions`."""
    path.with_suffix(".hdr").write_text("# Dimensions\n" + " ".join(map(str, dimensions)) + "\n")
    array.astype(np.complex64).tofile(path.with_suffix(".cfl"))


def run_bart(folder: Path, *arguments: str) -> float:
    """Run one BART command in the folder and return its seconds."""
    if shutil.which("bart") is None:
        sys.exit("BART is not installed. On Debian: apt-get install bart libopenblas0")
    start = time.perf_counter()
    # BART spreads blocks over OpenMP threads. A threaded OpenBLAS inside each of them would make
    # it five times slower, which would flatter us.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    command = ["bart", *arguments]
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def pics(kspace: KSpace, regulariser: str, peak: float) -> tuple[np.ndarray, float]:
    """Images and seconds of `pics -w1 -R regulariser -i 100`, on data divided by `peak`.

    Real images get `-c`, and complex ones are returned as their magnitude.
    """
    n_frames, n_y, n_x = kspace.samples.shape
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_cfl(folder / "k", kspace.samples / peak, (n_x, n_y, *_BETWEEN, n_frames))
        write_cfl(folder / "p", kspace.mask, (n_x, n_y, *_BETWEEN, n_frames))
        write_cfl(folder / "s", np.ones((n_y, n_x)), (n_x, n_y))
        options = [*["-c"] * kspace.real, "-w1", "-R", regulariser, "-i", "100", "-p", "p"]
        seconds = run_bart(folder, "pics", *options, "k", "s", "x")
        images = np.fromfile(folder / "x.cfl", dtype=np.complex64).reshape(n_frames, n_y, n_x)
    return (images.real if kspace.real else np.abs(images)) * peak, seconds


def cached_pics(images: np.ndarray, mask: np.ndarray, regulariser: str) -> np.ndarray:
    """BART's reconstruction of the undersampled images, kept on disk between runs."""
    sizes = np.abs(images)
    # Coarse values make the key, so that a last-digit change of a sample keeps its entry.
    outline = np.round(sizes.mean(axis=(1, 2), dtype=np.float64) / float(sizes.max()), 4)
    key = hashlib.sha256(outline.tobytes() + mask.tobytes() + regulariser.encode()).hexdigest()
    path = _CACHE / f"{key[:24]}.npy"
    if not path.exists():
        result, _ = pics(undersample(images, mask), regulariser, float(sizes.max()))
        _CACHE.mkdir(exist_ok=True)
        np.save(path.with_suffix(".part.npy"), result)
        path.with_suffix(".part.npy").replace(path)
    return np.load(path)


def best_pics(volume: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """All (t, z, y, x) images, with the weight that gives the middle slice its best PSNR."""
    middle = volume[:, volume.shape[1] // 2]
    truth = np.abs(middle) if np.iscomplexobj(middle) else middle
    best = max(WEIGHTS, key=lambda one: psnr(cached_pics(middle, mask, one), truth))
    return np.stack([cached_pics(one, mask, best) for one in volume.swapaxes(0, 1)], axis=1)
