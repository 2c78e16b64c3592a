import numpy as np

from napari_perfrecon.phantoms.coils import coil_images
from napari_perfrecon.sampling.coil_encoding import Nufft, RadialEncoding, SenseEncoding
from napari_perfrecon.sampling.coils import coil_mixing, espirit
from napari_perfrecon.sampling.kspace import to_kspace
from tests.io.make_raw import TRUTH, fourier_sum
from tests.operators import assert_adjoint


def test_both_operators_are_adjoint_and_within_their_norm(rng):
    maps, like = coil_images(np.ones((15, 12)), 3), np.zeros((2, 15, 12), dtype=np.complex64)
    assert_adjoint(SenseEncoding(maps, rng.random(like.shape) < 0.4), like, rng)
    angles = [np.arange(count) * 1.94 for count in (7, 5)]
    spokes = [
        np.stack([np.sin(one), np.cos(one)], axis=1)[:, None] * np.linspace(-6, 5.5, 24)[:, None]
        for one in angles
    ]
    radial = RadialEncoding(maps, spokes)
    assert_adjoint(radial, like, rng, tolerance=1e-3)
    matrix = np.stack(
        [radial.sample(0, unit.reshape(15, 12) * maps).ravel() for unit in np.eye(180)]
    )
    assert 1 <= radial.norm_squared / np.linalg.norm(matrix, 2) ** 2 < 1.2


def test_the_nufft_equals_the_fourier_sum(rng):
    images, points = coil_images(rng.random((32, 32)), 2), rng.uniform(-16, 16, (50, 2))
    np.testing.assert_allclose(
        Nufft(2, (32, 32)).forward(points, images), fourier_sum(images, *points.T), atol=2e-3
    )


def test_espirit_finds_the_coils_and_compression_keeps_their_signal():
    truth, inside = coil_images(np.ones((32, 32))), TRUTH[0, 0] > 0
    maps = espirit(to_kspace(truth * TRUTH[0, 0]), np.ones((32, 32), dtype=bool))
    assert np.abs((maps.conj() * truth).sum(axis=0))[inside].min() > 0.995
    data = to_kspace(coil_images(TRUTH[0, 0], 24)).transpose(1, 0, 2)
    compressed = coil_mixing(data, None) @ data
    assert compressed.shape[1] <= 8 and np.linalg.norm(compressed) > 0.995 * np.linalg.norm(data)
