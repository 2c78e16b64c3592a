"""Simulated scans with eight coils, and BART's best reconstruction of them."""

import hashlib
import os
import tempfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import finufft
import numpy as np
from scipy import fft, ndimage

from napari_perfrecon.metrics import psnr
from napari_perfrecon.sampling.raw import RawKSpace
from napari_perfrecon.series import Series

from .bart import run_bart, write_cfl

#: Of each complex sample, relative to the brightest voxel.
NOISE = 0.01
FACTOR, N_COILS = 8, 8
_CACHE = Path(os.environ.get("PERFRECON_BART_CACHE", Path(__file__).parent / ".cache"))
_TO_TIME = (1,) * 6
#: Low rank in blocks of 8×8 and of 4×4×4 voxels, and temporal TV, with their first weights.
REGULARISERS = {"-R L:3:3": 0.001, "-b 4 -R L:7:7": 0.001, "-R T:1024:0": 0.004}


def coarser(series: Series, size: int, frames: slice, part: tuple[slice, ...] = ()) -> Series:
    """Some frames of a square (z, y, x) part of the series, on a smaller matrix."""
    data = series.data[(frames, *part)]
    old = data.shape[-1]
    kept = np.r_[: size // 2, old - size // 2 : old]
    data = np.abs(fft.ifft2(fft.fft2(data)[..., kept[:, None], kept])).astype(np.float32)
    affine, times = series.affine * [old / size, old / size, 1, 1], series.times[frames]
    acquisition = series.acquisition.replace(frame_interval=float(times[1] - times[0]))
    return Series(data / data.max(), times - times[0], affine, acquisition)


@dataclass(frozen=True, eq=False)
class Scan:
    """A series as "cartesian" lines or "radial" spokes. Several slices make a 3D scan.

    With `mapped`, its perfusion maps are compared too.
    """

    title: str
    series: Series
    kind: str
    mapped: bool = False

    @cached_property
    def maps(self) -> np.ndarray:
        """(z, coil, y, x): a ring of coils that lie nearer either end of the slab in turn."""
        z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in self.truth.shape[1:]), indexing="ij")
        number = np.arange(N_COILS).reshape(-1, 1, 1, 1)
        maps = 1 / (x + 1j * y - 1.25 * np.exp(2j * np.pi * number / N_COILS))
        maps *= np.exp((0.3 + 0.5j) * z * (-1) ** number)
        return (maps / np.linalg.norm(maps, axis=0)).swapaxes(0, 1).astype(np.complex64)

    @property
    def truth(self) -> np.ndarray:
        return self.series.data

    def complex_images(self) -> np.ndarray:
        """The phase has a smooth part, follows the anatomy and the bolus, and drifts."""
        t, z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in self.truth.shape), indexing="ij")
        change = self.truth - self.truth[0]
        phase = 1.3 * x - 0.8 * y + 0.5 * z + 1.5 * (x * x + y * y) + 0.3 * self.truth[0]
        phase += 0.5 * change / np.abs(change).max() + 0.05 * t * (1 + y)
        return np.asarray(self.truth * np.exp(1j * phase), dtype=np.complex64)

    @cached_property
    def raw(self) -> RawKSpace:
        """What a scanner would give: no coil maps, and no noise scan."""
        coils = self.complex_images()[:, :, None] * self.maps
        raw = (_lines if self.kind == "cartesian" else _spokes)(coils)
        draws = np.random.default_rng(0).standard_normal((*raw.data.shape, 2), dtype=np.float32)
        return replace(raw, data=raw.data + draws.view(np.complex64)[..., 0] * (NOISE / 2**0.5))

    def score(self, images: np.ndarray) -> float:
        """PSNR of the magnitude inside the object, after the best scale factor."""
        mean = self.truth.mean(axis=0)
        inside = np.stack([ndimage.binary_fill_holes(one > 0.1 * mean.max()) for one in mean])
        images, truth = images.reshape(self.truth.shape)[:, inside], self.truth[:, inside]
        images = images.astype(float)
        return psnr(images * np.sum(images * truth) / np.sum(images**2), truth)


def _lines(coils: np.ndarray) -> RawKSpace:
    """Random (kz, ky) lines that thin out from the centre, new in each frame."""
    (n_frames, n_z, _, n_y, n_x), axes = coils.shape, (1, 3, 4)
    grid = fft.fftshift(fft.fftn(fft.ifftshift(coils, axes), axes=axes, norm="ortho"), axes)
    distances = np.hypot(*np.meshgrid(np.arange(n_y) - n_y // 2, np.arange(n_z) - n_z // 2))
    chances = np.where(distances < 1.5, 1e6, (4 + distances) ** -1.5).ravel()
    rng, count = np.random.default_rng(0), n_z * n_y // FACTOR
    lines = [rng.choice(n_z * n_y, count, False, chances / chances.sum()) for _ in coils]
    frames, (kz, ky) = np.repeat(np.arange(n_frames), count), np.divmod(np.ravel(lines), n_y)
    shape, measured = (n_frames, n_z, n_y, n_x), np.ones((len(ky), n_x), dtype=bool)
    depth = {"partitions": kz, "n_partitions": n_z} if n_z > 1 else {}
    data = grid[frames, kz, :, ky]
    return RawKSpace(data, frames, 0 * kz, shape, np.eye(4), ky, measured, **depth)


def _spokes(coils: np.ndarray) -> RawKSpace:
    """Golden-angle spokes, oversampled twofold; of a stack of stars, after the transform of kz."""
    n_frames, n_z, _, _, size = coils.shape
    count = round(np.pi / 2 * size / FACTOR)
    angles = np.arange(n_frames * count).reshape(n_frames, count) * np.pi * (5**0.5 - 1) / 2
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    spokes = directions[:, :, None] * (np.arange(-size, size)[:, None] + 0.5) / 2
    data = [
        finufft.nufft2d2(*points.T.copy(), one.reshape(-1, size, size).astype(complex), nthreads=1)
        for points, one in zip(
            spokes.reshape(n_frames, -1, 2) * 2 * np.pi / size, coils, strict=True
        )
    ]
    samples = np.reshape(data, (n_frames, n_z, N_COILS, count, -1)).swapaxes(2, 3) / size
    frames, slices, numbers = np.indices(samples.shape[:3]).reshape(3, -1)
    samples = samples.reshape(len(frames), N_COILS, -1).astype(np.complex64)
    shape = (n_frames, n_z, size, size)
    return RawKSpace(samples, frames, slices, shape, np.eye(4), trajectory=spokes[frames, numbers])


def _prepare(raw: RawKSpace, maps: np.ndarray | None, folder: Path) -> tuple[str, list[str]]:
    """Write a volume or a slice. Returns the options of `pics`, and the commands for its maps."""
    n_frames, n_z, size, _ = raw.shape
    if raw.trajectory is None:
        grid = np.zeros((n_frames, N_COILS, n_z, size, size), dtype=np.complex64)
        grid[raw.frames, :, raw.partitions if raw.is_volume else 0, raw.rows] = raw.data
        write_cfl(folder / "k", grid, (size, size, n_z, N_COILS, *_TO_TIME, n_frames))
        mean = grid.sum(axis=0) / np.maximum(np.count_nonzero(grid, axis=0), 1)
        write_cfl(folder / "mean", mean, (size, size, n_z, N_COILS))
        options, commands = "-w1", []
    else:
        count = len(raw.data) // n_frames
        points = np.pad(raw.trajectory[..., ::-1], ((0, 0), (0, 0), (0, 1)))
        write_cfl(folder / "t", points, (3, 2 * size, count, 1, *_TO_TIME, n_frames))
        by_frame = raw.data.reshape(n_frames, count, N_COILS, -1).swapaxes(1, 2)
        write_cfl(folder / "k", by_frame, (1, 2 * size, count, N_COILS, *_TO_TIME, n_frames))
        write_cfl(folder / "ta", points, (3, 2 * size, len(points)))
        write_cfl(folder / "ka", raw.data.swapaxes(0, 1), (1, 2 * size, len(points), N_COILS))
        options = "-w1 -e -t t"
        commands = [f"nufft -i -d {size}:{size}:1 ta ka image", "fft -u 3 image mean"]
    if maps is None:
        return options, [*commands, "ecalib -m1 -c0 mean s"]
    write_cfl(folder / "s", maps.swapaxes(0, 1), (size, size, n_z, N_COILS))
    return options, []


def pics(scan: Scan, penalty: str) -> tuple[np.ndarray, float]:
    """BART's magnitudes and seconds. It estimates a 2D scan's maps, and is given a 3D one's."""
    raw, n_z = scan.raw, scan.raw.n_slices
    parts = [(raw, scan.maps if n_z > 1 else None)]
    if n_z > 1 and not raw.is_volume:
        parts = [(raw.slab(range(z, z + 1)), scan.maps[z : z + 1]) for z in range(n_z)]
    images, seconds = [], 0.0
    for part, maps in parts:
        with tempfile.TemporaryDirectory() as name:
            options, commands = _prepare(part, maps, Path(name))
            for command in (*commands, f"pics {options} -i 100 {penalty} k s x"):
                seconds += run_bart(Path(name), *command.split())
            images.append(np.fromfile(Path(name) / "x.cfl", np.complex64).reshape(part.shape))
    return np.abs(np.concatenate(images, axis=1)), seconds


def _cached_pics(scan: Scan, penalty: str) -> np.ndarray:
    key = hashlib.sha256(scan.raw.data.tobytes() + penalty.encode()).hexdigest()
    path = _CACHE / f"coils-{key[:24]}.npy"
    if not path.exists():
        _CACHE.mkdir(exist_ok=True)
        np.save(path.with_suffix(".part.npy"), pics(scan, penalty)[0])
        path.with_suffix(".part.npy").replace(path)
    return np.load(path)


def best_pics(scan: Scan) -> tuple[str, np.ndarray]:
    """The best penalty and its images. Each weight doubles or halves until both are worse."""
    scores: dict[str, float] = {}

    def tried(regulariser: str, weight: float) -> float:
        if (penalty := f"{regulariser}:{weight:g}") not in scores:
            scores[penalty] = scan.score(_cached_pics(scan, penalty))
            print(scan.title, scan.kind, penalty, f"{scores[penalty]:.2f}", flush=True)
        return scores[penalty]

    for regulariser, weight in REGULARISERS.items():
        if ":7:" in regulariser and not scan.raw.is_volume:
            continue
        for factor in (0.5, 2):
            while tried(regulariser, weight * factor) > tried(regulariser, weight):
                weight *= factor
    best = max(scores, key=scores.__getitem__)
    return best, _cached_pics(scan, best)
