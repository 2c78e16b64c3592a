from itertools import product, repeat

import numpy as np
import pytest

from napari_perfrecon.recon.priors.low_rank import Grids, LocalLowRank, shrink_blocks
from napari_perfrecon.recon.priors.nonlocal_means import nonlocal_means
from napari_perfrecon.recon.priors.nuclear_norm import NuclearNorm
from napari_perfrecon.recon.priors.total_variation import DynamicTV, TotalVariation
from napari_perfrecon.recon.view_sharing import share_views
from tests.recon import plain


@pytest.mark.parametrize(
    ("shape", "window", "patch"),
    [
        ((7, 11, 9), 7, 5),
        ((6, 9, 6), 7, 5),
        ((2, 3, 22), 7, 5),
        ((5, 8, 13), 5, 3),
        ((4, 7, 7), 3, 1),
        ((3, 5, 4), 9, 7),
    ],
)
def test_nonlocal_means_equals_the_plain_filter(shape, window, patch, rng):
    images = rng.random(shape, dtype=np.float32)
    expected = plain.nonlocal_means(images, 0.25, window, patch)
    assert np.abs(expected - images).max() > 0.1
    np.testing.assert_allclose(nonlocal_means(images, 0.25, window, patch), expected, atol=1e-4)


def test_total_variation_equals_plain_dual_projection(rng):
    images = rng.random((2, 9, 12), dtype=np.float32)
    dual = np.zeros((2, *images.shape))
    for _ in range(6000):
        expected = images - plain.gradient_adjoint(dual)
        dual = plain.clip_length(dual + plain.gradient(expected) / 8, 0.1)
    np.testing.assert_allclose(
        TotalVariation(0.05, 2000).prox(images, 2.0, images), expected, atol=3e-4
    )
    warm = TotalVariation(0.05)
    for _ in range(60):
        result = warm.prox(images, 2.0, images)
    np.testing.assert_allclose(result, expected, atol=1e-3)


def test_dynamic_tv_spares_its_baseline_and_then_follows_the_mean(rng):
    first, second = rng.random((2, 8, 8), dtype=np.float32)
    offsets = np.arange(3, dtype=np.float32)[:, None, None]
    prior = DynamicTV(0.5, first)
    np.testing.assert_allclose(
        prior.prox(first + offsets, 1, second + offsets), first + offsets, atol=1e-5
    )
    np.testing.assert_allclose(
        prior.prox(second + offsets, 1, second + offsets), second + offsets, atol=1e-5
    )


def test_view_sharing_equals_interpolation(rng):
    mask = rng.random((9, 4, 5)) < 0.25
    samples = (mask * (rng.random(mask.shape) + 1j * rng.random(mask.shape))).astype(np.complex64)
    filled = share_views(samples, mask)
    for y, x in np.ndindex(4, 5):
        have = np.flatnonzero(mask[:, y, x])
        expected = np.interp(np.arange(9), have, samples[have, y, x]) if have.size else 0
        np.testing.assert_allclose(filled[:, y, x], expected, atol=1e-6)


@pytest.mark.parametrize(("window", "patch"), [(7, 5), (3, 3)])
def test_nonlocal_means_across_slices_equals_the_plain_filter(window, patch, rng):
    images = rng.random((4, 3, 6, 7), dtype=np.float32)
    expected = plain.nonlocal_means(
        images, 0.25, (window, 3, window, window), (patch, 3, patch, patch)
    )
    np.testing.assert_allclose(nonlocal_means(images, 0.25, window, patch), expected, atol=1e-4)


@pytest.mark.parametrize("shape", [(12, 9, 11), (40, 9, 11), (12, 2, 9, 11)])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("pooling", [0, 0.3])
def test_block_shrinkage_equals_its_formula(shape, dtype, pooling, rng):
    images = rng.normal(size=shape).cumsum(axis=0) + (
        1j * rng.normal(size=shape) if dtype is np.complex64 else 0
    )
    planes = images.reshape(len(images), -1, 9, 11)
    if dtype is np.complex64:
        planes = np.concatenate([planes.real, planes.imag], axis=1)
    expected, changes = planes.copy(), planes - planes.mean(axis=0)
    everything = changes.reshape(len(images), -1)
    common = everything @ everything.T / np.linalg.norm(everything) ** 2
    for top, left in product(range(-1, 9, 5), range(-3, 11, 5)):
        place = np.s_[..., max(top, 0) : top + 5, max(left, 0) : left + 5]
        centred = planes[place] - planes[place].mean(axis=(2, 3), keepdims=True)
        block = centred.reshape(len(images), -1)
        noise = (0.4 * np.sqrt(block.shape).sum()) ** 2
        if pooling:
            covariance = block @ block.T + pooling * np.sum(changes[place] ** 2) * common
            removed = noise * np.linalg.solve(covariance + noise * np.eye(len(block)), block)
        else:
            u, s, v = np.linalg.svd(block, full_matrices=False)
            removed = block - (u * s**3 / (s**2 + noise)) @ v
        expected[place] -= removed.reshape(centred.shape)
    if dtype is np.complex64:
        expected = np.add(*(np.split(expected, 2, axis=1) * np.reshape([1, 1j], (2, 1, 1, 1, 1))))
    result = shrink_blocks(images.astype(dtype), 5, (1, 3), 0.4, pooling)
    np.testing.assert_allclose(result, expected.reshape(shape), atol=2e-3)


def test_block_shrinkage_leaves_a_noise_free_edge_as_it_is(rng):
    images = np.outer(1 + rng.random(30), np.arange(400) % 20 > 8).reshape(30, 20, 20)
    for size in (4, 12):
        result = shrink_blocks(images.astype(np.float32), size, (1, 2), 1e-5, 0.06)
        np.testing.assert_allclose(result, images, atol=1e-4)


def test_a_long_series_is_denoised_in_every_frame(rng):
    clean = np.sin(np.arange(170) / 9)[:, None, None] * rng.random((16, 16))
    noisy = (clean + rng.normal(0, 0.05, clean.shape)).astype(np.float32)
    prior = LocalLowRank(repeat(0.05), Grids([8]), 0.06)
    for _ in range(3):
        assert (prior.prox(noisy, 1, noisy) - clean).std(axis=(1, 2)).max() < 0.03


def test_the_nuclear_norm_thresholds_singular_values(rng):
    images = rng.random((6, 4, 5), dtype=np.float32)
    u, s, v = np.linalg.svd(images.reshape(6, -1), full_matrices=False)
    expected = (u * np.maximum(s - 1, 0)) @ v
    np.testing.assert_allclose(
        NuclearNorm(0.5).prox(images, 2, images).reshape(6, -1), expected, atol=1e-5
    )
