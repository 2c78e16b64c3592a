import numpy as np
import pytest

import napari_perfrecon as pr
from tests.data import real, voxels
from tests.perfusion.references import SUITES


@pytest.mark.parametrize("suite", SUITES)
def test_every_case_is_within_osipis_tolerance(suite):
    cases = list(SUITES[suite]())
    assert cases
    for quantity, result, reference, absolute, relative in cases:
        np.testing.assert_allclose(result, reference, relative, absolute, err_msg=quantity)


def test_t1_of_the_real_brain_is_rocketships_at_its_rounded_tr():
    folder = real("brain_dce")
    signals = [voxels(folder / f"vfa/fa{angle}.nii")[:, ::3, ::3] for angle in (2, 5, 10)]
    brain = voxels(folder / "brain_roi.nii") > 0
    ratio = (
        1000
        * pr.fit_t1(signals, [2, 5, 10], 0.008)["t1"][brain]
        / voxels(folder / "t1_map_ms.nii")[brain]
    )
    assert np.isfinite(ratio).mean() > 0.99
    np.testing.assert_allclose(np.nanpercentile(ratio, [1, 99]), 1, atol=1e-3)
