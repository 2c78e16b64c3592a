import numpy as np
import pytest

import napari_perfrecon as pr
from tests.data import ARTERY, gamma_bolus, small_dsc


def test_concentration_and_aif_are_those_that_made_the_series():
    series = small_dsc(noise=0.5)
    truth = 48 * gamma_bolus(series.times)
    np.testing.assert_allclose(pr.to_concentration(series)[:, 0, 12, 8], truth, atol=0.3)
    aif = pr.find_aif(series)
    assert aif.voxels.sum() == aif.voxels[ARTERY].sum() > 0
    np.testing.assert_allclose(aif.values, truth, atol=0.3)
    np.testing.assert_allclose(pr.find_aif(series, te=0.06).values, truth / 2, atol=0.3)


def test_settings_reach_the_analysis_and_unused_ones_are_named():
    with pytest.warns(UserWarning, match="oscillation_index has no effect with Tikhonov"):
        result = pr.analyse(
            small_dsc(), method="tikhonov", oscillation_index=0.1, averaged_frames=2
        )
    np.testing.assert_allclose(result.aif.times, 0.75 + 3 * np.arange(20))
    with pytest.warns(UserWarning, match="regularisation has no effect with Circulant"):
        pr.dsc_maps(result.aif.values, result.aif.values, result.aif.times, regularisation=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda series, _: pr.analyse(series, "asl"), "Choose one of: dsc, dce"),
        (lambda series, _: pr.analyse(series, model="tofts"), "no setting 'model'"),
        (lambda series, _: pr.find_aif(series, region=np.ones(3)), "grid of the series"),
        (
            lambda series, path: pr.write_map(path, series.data, series, quantity="", unit=""),
            "grid of the series",
        ),
    ],
)
def test_refusals(call, message, tmp_path):
    with pytest.raises(pr.InputError, match=message):
        call(small_dsc(), tmp_path / "map.nii")
