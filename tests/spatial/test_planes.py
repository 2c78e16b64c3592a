import numpy as np
import pytest
from scipy import ndimage

from napari_perfrecon.spatial.planes import Planes


@pytest.mark.parametrize("radius", [2.5, 5.5, 16, 90])
def test_growing_agrees_with_the_distance_transform(rng, radius):
    mask = rng.random((1, 30, 41)) > 0.99
    grown = Planes.of(mask.shape, (5, 1.7, 2.3)).grown(mask, radius)
    assert (grown[0] == (ndimage.distance_transform_edt(~mask[0], (1.7, 2.3)) <= radius)).all()


def test_binning_averages_and_an_odd_size_comes_back():
    values = np.arange(35).reshape(1, 5, 7)
    planes = Planes.of(values.shape, (5, 1, 0.7))
    assert planes.binned(values).tolist() == [[[4.5, 7.5], [18.5, 21.5]]]
    assert planes.stored(planes.binned(values) > 20).sum() == 3 * 4
