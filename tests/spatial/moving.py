"""Known motion and a known lesion, added to (t, z, y, x) images. The benchmark uses them too."""

import numpy as np
from scipy import ndimage

import napari_perfrecon as pr
from napari_perfrecon.spatial.motion import correct_motion


def breathing(data, pixel, reach=6.0):
    """The images with a smooth field of up to `reach` mm that swings, and its (t, 2, y, x) mm."""
    shape = data.shape[2:]
    y, x = np.pi * np.indices(shape) / np.reshape(shape, (2, 1, 1))
    field = reach * np.sin(y) * np.stack([np.sin(x), 0.5 * np.sin(2 * x)])
    fields = np.multiply.outer(np.sin(2.2 * (np.arange(len(data)) - 1)), field)
    moved = [
        [
            ndimage.map_coordinates(one, np.indices(shape) + move / pixel, mode="nearest")
            for one in frame
        ]
        for frame, move in zip(data, fields, strict=True)
    ]
    return np.array(moved), fields


def with_lesion(image, centre, radius, before, gains):
    """Noisy frames of a (y, x) image, with a still disc of `before` + `gains` times its level."""
    distance = np.hypot(*(np.indices(image.shape) - np.reshape(centre, (2, 1, 1))))
    disc, near = np.clip(radius + 0.5 - distance, 0, 1), distance < 2 * radius
    level = image[near].mean()
    frames = np.array([image * (1 - disc) + disc * level * (before + gain) for gain in gains])
    frames += np.random.default_rng(0).normal(0, 0.02 * level, frames.shape)
    return frames[:, None].astype(np.float32), near


def lesion_volume(data, near):
    """The voxels above half of the lesion's enhancement in the brightest frame, counted finely."""
    gain = (data[np.argmax(data[:, 0, near].sum(axis=1)), 0] - data[0, 0]) * near
    fine = ndimage.zoom(gain, 4, order=1)
    return np.sum(fine > 0.5 * np.median(gain[gain > 0.6 * gain.max()])) / 16


def corrected(data, pixel, tissue, baseline_frames, deformable=True, **options):
    """The aligned frames, the motion and the lost voxels, for slices that are 4 mm thick."""
    size, reference = np.array([4, pixel, pixel]), slice(0, baseline_frames)
    steps = correct_motion(data, size, tissue, reference, deformable, **options)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value


def ktrans(case, data):
    """Extended Tofts in the tissue of one of the benchmarks' cases."""
    return fit(case, data, case.tissue)["ktrans"]


def fit(case, data, region):
    curves, n_frames = case.convert(data[:, 0], region), len(data)
    return pr.dce_maps(curves, case.aif[:n_frames], case.times[:n_frames], "extended-tofts")


def ktrans_error(values, reference):
    """The median absolute error. A voxel that was lost counts as the worst."""
    return np.median(np.nan_to_num(np.abs(values - reference), nan=np.inf)[np.isfinite(reference)])


def texture(shape, n_frames):
    """Equal frames of a smooth random pattern around 100."""
    pattern = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=shape), 1.5, mode="wrap")
    return np.repeat(100 + 20 * pattern[None] / pattern.std(), n_frames, axis=0).astype(np.float32)
