import numpy as np
import pytest

from napari_perfrecon import InputError
from napari_perfrecon.series import Volume
from napari_perfrecon.spatial.resampling import onto_series_grid
from tests.data import AFFINE, small_dsc


def ramp(shape, affine):
    """A linear function of position, which interpolation must reproduce."""
    z, y, x = np.indices(shape)
    return np.einsum("i,izyx->zyx", [1, 2, 3, 0] @ affine, np.stack([x, y, z, np.ones(shape)]))


def test_a_finer_flipped_and_transposed_grid_is_resampled_by_position():
    series = small_dsc()
    affine = np.array([[0, -1.0, 0, 30], [1.3, 0, 0, -35], [0, 0, -2, 20], [0, 0, 0, 1]])
    result, notes = onto_series_grid(Volume(ramp((8, 60, 50), affine), affine), series, "T1")
    np.testing.assert_allclose(result, ramp(result.shape, AFFINE), atol=0.01)
    assert "resampled" in notes[0]


def test_what_the_volume_does_not_cover_is_nan():
    result, _ = onto_series_grid(Volume(np.ones((1, 26, 22)), AFFINE), small_dsc(), "T1")
    assert (result[0] == 1).all() and np.isnan(result[1]).all()


@pytest.mark.parametrize("oriented", [True, False])
def test_a_grid_that_cannot_be_placed_is_refused_with_both_grids(oriented):
    far = AFFINE + np.outer([500, 0, 0, 0], [0, 0, 0, 1])
    with pytest.raises(InputError, match=r"9×8×3 voxels.*22×26×2 voxels"):
        onto_series_grid(Volume(np.ones((3, 8, 9)), far, oriented=oriented), small_dsc(), "T1")
