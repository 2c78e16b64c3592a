"""Eight coils, smooth phase and noise at 8×, against BART's `ecalib` and its best `pics`.

BART's time is that of `ecalib` and of the one `pics` that scored best. Its coil maps are
not cropped (`-c0`), and both sides are scored inside the object, so the air counts for neither.
"""

import tempfile
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr
from napari_perfrecon.phantoms.coils import coil_images
from napari_perfrecon.sampling.coil_encoding import Nufft
from napari_perfrecon.sampling.kspace import to_kspace
from napari_perfrecon.sampling.raw import RawKSpace

from . import cases
from .bart import run_bart, write_cfl
from .report import publish, table
from .speed import seconds

#: BART's regularisers, local low rank and temporal TV, and the weights that each is tried with.
REGULARISERS = ("L:3:3", "T:1024:0")
WEIGHTS = (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032)
#: Of each complex sample, relative to the brightest voxel.
NOISE = 0.01
_TO_TIME = (1,) * 6


def simulate(images: np.ndarray, kind: str) -> RawKSpace:
    """Variable-density rows, or golden-angle spokes with twofold readout oversampling."""
    n_frames, size, _ = images.shape
    coils, rng = coil_images(images), np.random.default_rng(0)
    if kind == "cartesian":
        mask = pr.sampling_mask(kind, images.shape, 8)
        raw = RawKSpace.from_grid(to_kspace(coils)[:, None], mask[:, None], np.eye(4))
    else:
        count, nufft = round(np.pi / 2 * size / 8), Nufft(8, (size, size))
        angles = np.arange(n_frames * count) * np.pi * (5**0.5 - 1) / 2
        spokes = (
            np.stack([np.sin(angles), np.cos(angles)], axis=1)[:, None]
            * (np.arange(-size, size)[:, None] + 0.5)
            / 2
        )
        frames = [
            nufft.forward(points, one)
            for points, one in zip(spokes.reshape(n_frames, -1, 2), coils, strict=True)
        ]
        data = (
            np.reshape(frames, (n_frames, 8, count, -1))
            .transpose(0, 2, 1, 3)
            .reshape(len(spokes), 8, -1)
        )
        frame_of = np.arange(len(spokes)) // count
        raw = RawKSpace(
            data, frame_of, 0 * frame_of, (n_frames, 1, size, size), np.eye(4), trajectory=spokes
        )
    noise = rng.standard_normal((*raw.data.shape, 2), dtype=np.float32).view(np.complex64)[..., 0]
    return replace(raw, data=raw.data + np.float32(NOISE / 2**0.5) * noise)


def prepare_bart(raw: RawKSpace, folder: Path) -> tuple[list[str], float]:
    """Write the data and run `ecalib` on their time average. Returns the options of `pics`."""
    n_frames, _, size, _ = raw.shape
    if raw.trajectory is None:
        grid, mask = np.zeros((n_frames, 8, size, size), dtype=np.complex64), raw.mask(0)
        grid[raw.frames, :, raw.rows] = raw.data
        write_cfl(folder / "k", grid, (size, size, 1, 8, *_TO_TIME, n_frames))
        write_cfl(
            folder / "mean", grid.sum(axis=0) / np.maximum(mask.sum(axis=0), 1), (size, size, 1, 8)
        )
        return ["-w1"], run_bart(folder, "ecalib", "-m1", "-c0", "mean", "s")
    count, points = (
        len(raw.data) // n_frames,
        np.pad(raw.trajectory[..., ::-1], ((0, 0), (0, 0), (0, 1))),
    )
    write_cfl(folder / "t", points, (3, 2 * size, count, 1, *_TO_TIME, n_frames))
    by_frame = raw.data.reshape(n_frames, count, 8, -1).transpose(0, 2, 1, 3)
    write_cfl(folder / "k", by_frame, (1, 2 * size, count, 8, *_TO_TIME, n_frames))
    write_cfl(folder / "ta", points, (3, 2 * size, len(points)))
    write_cfl(folder / "ka", raw.data.transpose(1, 0, 2), (1, 2 * size, len(points), 8))
    commands = (
        f"nufft -i -d {size}:{size}:1 ta ka image",
        "fft -u 3 image mean",
        "ecalib -m1 -c0 mean s",
    )
    return ["-w1", "-e", "-t", "t"], sum(run_bart(folder, *one.split()) for one in commands)


def score(result: np.ndarray, truth: np.ndarray) -> float:
    """PSNR of the magnitude inside the object, after the best scale factor."""
    mean = truth.mean(axis=0)
    inside = ndimage.binary_fill_holes(mean > 0.1 * mean.max())
    result, truth = np.abs(result[:, inside]).astype(float), truth[:, inside]
    return psnr(result * np.sum(result * truth) / np.sum(result**2), truth)


def measure(truth: np.ndarray, kind: str) -> list[str]:
    """Our score and BART's best, the seconds of both, and their ratio."""
    raw, results = simulate(truth, kind), []
    ours, our_time = score(pr.reconstruct(raw), truth), seconds(partial(pr.reconstruct, raw), 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        options, calibration = prepare_bart(raw, folder)
        for regulariser, weight in product(REGULARISERS, WEIGHTS):
            penalty = f"{regulariser}:{weight}"
            taken = run_bart(folder, "pics", *options, "-R", penalty, "-i", "100", "k", "s", "x")
            images = np.fromfile(folder / "x.cfl", dtype=np.complex64).reshape(truth.shape)
            results.append((score(images, truth), calibration + taken, penalty, weight))
            print(kind, ours, results[-1], flush=True)
    best, time, penalty, weight = max(results)
    edge = ", the end of the sweep" if weight in (WEIGHTS[0], WEIGHTS[-1]) else ""
    scores = f"{ours:.1f}", f"{best:.1f} (`{penalty}`{edge})"
    return [*scores, f"{our_time:.1f}", f"{time:.0f}", f"{time / our_time:.1f}"]


def main() -> None:
    header = ["Ours (dB)", "BART's best (dB)", "Ours (s)", "BART (s)", "Times faster"]
    rows = [
        [case.title, kind, *measure(case.images / case.images.max(), kind)]
        for case, kind in product((cases.breast(), cases.dsc_sample()), ("cartesian", "radial"))
    ]
    publish("coils", table(["Series", "Sampling", *header], rows))


if __name__ == "__main__":
    main()
