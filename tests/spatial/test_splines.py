import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_perfrecon.spatial.splines import blurred, resampled

shapes = pytest.mark.parametrize("shape", [(1, 17, 70), (2, 40, 33), (3, 5, 4), (13, 67, 45)])


@shapes
@pytest.mark.parametrize("sigma", [0.8, 2])
def test_blurring_is_scipys(rng, shape, sigma):
    volume = rng.random(shape, dtype=np.float32)
    expected = ndimage.gaussian_filter(volume, (0, sigma, sigma))
    np.testing.assert_allclose(blurred(volume, sigma), expected, atol=1e-6)


@shapes
@pytest.mark.parametrize("angle", [0, 0.01, 0.2, 2])
def test_resampling_is_scipys_inside_and_the_nearest_voxel_outside(rng, shape, angle):
    volume, last = rng.random(shape, dtype=np.float32), np.subtract(shape, 1)
    matrix = Rotation.from_rotvec(angle * np.array([1, 0.05, -0.1])).as_matrix()
    offset = last / 2 - matrix @ last / 2 + (0.2, -1.3, 0.7)
    points = np.tensordot(matrix, np.indices(shape), 1) + offset[:, None, None, None]
    inside = (np.abs(points.T - last / 2) < last / 2 + 0.5).T.all(axis=0)
    expected = np.where(
        inside,
        ndimage.map_coordinates(volume, points, order=3, mode="mirror"),
        ndimage.map_coordinates(volume, points, order=0, mode="nearest"),
    )
    assert inside.any() and not inside.all()
    found = resampled(volume, np.column_stack([matrix, offset]))
    np.testing.assert_allclose(found, expected, atol=1e-5)
