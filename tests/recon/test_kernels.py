import numpy as np
import pytest

from napari_perfrecon.recon.nonlocal_means import nonlocal_means
from napari_perfrecon.recon.total_variation import DynamicTV, TotalVariation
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
