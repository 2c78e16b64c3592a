import numpy as np
import pytest
from scipy.spatial import KDTree

import napari_perfrecon as pr

KINDS = ("radial", "cartesian", "poisson")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("plane", [(128, 128), (65, 47), (40, 97)])
@pytest.mark.parametrize("factor", [1, 1.2, 2, 5.5, 16, 24])
def test_density_centre_and_first_frame(kind, plane, factor):
    mask = pr.sampling_mask(kind, (24, *plane), factor=factor)
    assert mask.dtype == bool and mask.shape == (24, *plane)
    assert mask[:, plane[0] // 2, plane[1] // 2].all()
    assert 1 / mask[1:].mean() == pytest.approx(factor, rel=0.04)
    assert 1 / mask[0].mean() == pytest.approx(min(factor, 2), rel=0.04)


@pytest.mark.parametrize("kind", KINDS)
def test_masks_vary_in_time_follow_their_seed_and_favour_the_centre(kind):
    mask = pr.sampling_mask(kind, (20, 64, 64), 8, seed=3)
    assert np.array_equal(mask, pr.sampling_mask(kind, (20, 64, 64), 8, seed=3))
    assert not np.array_equal(mask, pr.sampling_mask(kind, (20, 64, 64), 8, seed=4))
    assert len({frame.tobytes() for frame in mask}) == 20
    assert mask[1:, 24:40, 24:40].mean() > 2 * mask[1:].mean()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 9), (3, 2, 2), (4, 16, 16)])
def test_extreme_sizes_and_factors_keep_the_centre(kind, shape):
    assert pr.sampling_mask(kind, shape, 500)[:, shape[1] // 2, shape[2] // 2].all()


def test_each_pattern_has_its_shape():
    lines, spokes, discs = (
        pr.sampling_mask(kind, (3, 65, 65))[2] for kind in ("cartesian", "radial", "poisson")
    )
    assert np.array_equal(lines.any(axis=1), lines.all(axis=1))
    assert np.array_equal(spokes, spokes[::-1, ::-1])
    points = np.argwhere(discs)
    outer = points[np.hypot(*(points - 32).T) > 24]
    assert np.percentile(KDTree(outer).query(outer, 2)[0][:, 1], 15) >= 2.5


@pytest.mark.parametrize(
    "arguments", [("spiral", (4, 8, 8)), ("radial", (8, 8)), ("radial", (4, 8, 8), 0.5)]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(pr.InputError):
        pr.sampling_mask(*arguments)
