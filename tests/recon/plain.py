"""Slow, obvious versions of the kernels."""

from itertools import product

import numpy as np


def gradient(x):
    return np.stack([np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in (-2, -1)])


def gradient_adjoint(field):
    down, right = field[0].copy(), field[1].copy()
    down[..., -1, :] = right[..., -1] = 0
    return -np.diff(down, axis=-2, prepend=0) - np.diff(right, axis=-1, prepend=0)


def variation(x):
    return np.sqrt((gradient(x) ** 2).sum(axis=0)).sum()


def clip_length(field, radius):
    return field / np.maximum(1, np.sqrt((field**2).sum(axis=0)) / radius)


def nonlocal_means(images, h, window, patch):
    window, patch = (np.broadcast_to(size, images.ndim) for size in (window, patch))
    reach, half = window // 2, patch // 2
    padded = np.pad(
        images.astype(float), [(margin, margin) for margin in reach + half], mode="reflect"
    )
    patches = np.lib.stride_tricks.sliding_window_view(padded, tuple(patch))
    inner = padded[tuple(map(slice, half, padded.shape - half))]
    result = np.empty(images.shape)
    for voxel in product(*map(range, images.shape)):
        around = tuple(map(slice, voxel, voxel + window))
        own = patches[tuple(voxel + reach)]
        distances = ((patches[around] - own) ** 2).mean(axis=tuple(range(-images.ndim, 0)))
        result[voxel] = np.average(inner[around], weights=np.exp(-distances / h**2))
    return result
