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

from napari_perfrecon.sampling.kspace import KSpace, undersample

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
    """Images and seconds of `pics -c -w1 -R regulariser -i 100`, on data divided by `peak`."""
    n_frames, n_y, n_x = kspace.samples.shape
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_cfl(folder / "k", kspace.samples / peak, (n_x, n_y, *_BETWEEN, n_frames))
        write_cfl(folder / "p", kspace.mask, (n_x, n_y, *_BETWEEN, n_frames))
        write_cfl(folder / "s", np.ones((n_y, n_x)), (n_x, n_y))
        options = ["-c", "-w1", "-R", regulariser, "-i", "100", "-p", "p"]
        seconds = run_bart(folder, "pics", *options, "k", "s", "x")
        images = np.fromfile(folder / "x.cfl", dtype=np.complex64)
    return images.reshape(n_frames, n_y, n_x).real * peak, seconds


def cached_pics(images: np.ndarray, mask: np.ndarray, regulariser: str) -> np.ndarray:
    """BART's reconstruction of the undersampled images, kept on disk between runs."""
    # Coarse values make the key, so that a last-digit change of a sample keeps its entry.
    outline = np.round(images.mean(axis=(1, 2), dtype=np.float64) / float(images.max()), 4)
    key = hashlib.sha256(outline.tobytes() + mask.tobytes() + regulariser.encode()).hexdigest()
    path = _CACHE / f"{key[:24]}.npy"
    if not path.exists():
        result, _ = pics(undersample(images, mask), regulariser, float(images.max()))
        _CACHE.mkdir(exist_ok=True)
        np.save(path.with_suffix(".part.npy"), result)
        path.with_suffix(".part.npy").replace(path)
    return np.load(path)
