"""A small radial DCE scan of a body with arms, by a plain Fourier sum, with chosen flaws."""

import numpy as np

from napari_perfrecon.sampling.raw import RawKSpace

GOLDEN = np.pi * (5**0.5 - 1) / 2


def radial_scan(
    size=32, n_frames=10, count=13, n_coils=4, delays=(0, 0, 0), arms=False, turn=2 * np.pi,
    angle=GOLDEN, late=0.0, noise=0.01, seed=0, breath=0.0,
):  # fmt: skip
    """The raw data and the true images. `delays` are y, x and cross, in twofold oversampled
    samples, and `late` is the share of each spoke that an asymmetric echo lacks. `breath` is
    the largest shift along y, in voxels, which the true images do not have."""
    y, x = np.mgrid[-size:size, -size:size] / size

    def disc(at_y, at_x, high, wide):
        depth = (1 - np.hypot((y - at_y) / high, (x - at_x) / wide)) * min(high, wide) * size
        return np.clip(depth + 0.5, 0, 1)

    time = np.maximum(np.linspace(-0.3, 1, n_frames), 0)[:, None, None]
    bolus, uptake = time / 0.2 * np.exp(1 - time / 0.2), 1 - np.exp(-3 * time)
    images = (0.3 + 0.05 * uptake) * disc(0, 0, 0.34, 0.43) - 0.15 * disc(0.2, 0, 0.07, 0.09)
    images += 0.7 * bolus * disc(0.03, 0.05, 0.07, 0.07)
    images += 0.3 * uptake * disc(-0.08, -0.2, 0.16, 0.12) + 0.2 * disc(-0.1, 0.25, 0.06, 0.1)
    if arms:
        images += 0.6 * (disc(0.05, -0.68, 0.17, 0.13) + disc(-0.03, 0.72, 0.17, 0.13))
    places = 0.6 * np.exp(2j * np.pi * (np.arange(n_coils) + 0.3) / n_coils)[:, None, None]
    offsets = x + 1j * y - places
    maps = np.exp(2j * (offsets * places).real + 1j * (x - y)) / (0.15 + np.abs(offsets) ** 2)
    maps /= np.linalg.norm(maps, axis=0)

    angles = np.arange(n_frames * count) * angle % turn
    steps = np.stack([np.sin(angles), np.cos(angles)], axis=1) / 2
    spokes = steps[:, None] * np.arange(round(2 * size * late) - size, size)[:, None]
    moved = spokes + (steps @ [[delays[0], delays[2]], [delays[2], delays[1]]])[:, None]
    shifts = breath * np.sin(0.9 * np.maximum(np.arange(n_frames) - 2, 0)) ** 2
    ramps = np.exp(-2j * np.pi * shifts[:, None, None] * np.fft.fftfreq(2 * size)[:, None])
    moving = np.fft.ifft(np.fft.fft(images, axis=1) * ramps, axis=1).real if breath else images
    frames, data = np.arange(len(angles)) // count, []
    for frame, points in zip(frames, moved, strict=True):
        along_y, along_x = np.exp(-2j * np.pi * points.T[..., None] * x[0])
        data.append((along_y @ (maps * moving[frame]) * along_x).sum(axis=2) / size)
    draws = np.random.default_rng(seed).standard_normal((2, *np.shape(data)))
    data = (data + noise / 2**0.5 * (draws[0] + 1j * draws[1])).astype(np.complex64)
    shape, kept = (n_frames, 1, size, size), slice(size // 2, size // 2 + size)
    raw = RawKSpace(data, frames, 0 * frames, shape, np.eye(4), trajectory=spokes)
    return raw, images[:, kept, kept]
