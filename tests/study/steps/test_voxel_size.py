import nibabel as nib
import numpy as np
import pytest

import napari_perfrecon as pr
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.series import Volume
from napari_perfrecon.spatial.resampling import mask_on_series_grid
from napari_perfrecon.study.state import Preparation
from napari_perfrecon.study.steps.loading import load_study, start_study
from napari_perfrecon.study.steps.preparation import prepare
from napari_perfrecon.study.storage.archive import save_study
from tests.data import AFFINE, save, small_dsc

THIN = AFFINE * [1, 1, 0.004, 1]


@pytest.fixture
def thin(tmp_path):
    return save(tmp_path / "a.nii", small_dsc().data, THIN, 1.5, sidecar={"EchoTime": 0.03})


def test_the_written_header_follows(thin, tmp_path):
    result = pr.analyse(thin, "dsc", voxel_z=5, output=tmp_path / "maps")
    np.testing.assert_allclose(nib.load(tmp_path / "maps/cbv.nii.gz").affine, AFFINE, atol=1e-6)
    assert result.notes[0] == "The voxel size was corrected from 2×2×0.02 to 2×2×5 mm."


@pytest.mark.parametrize("with_results", [True, False])
def test_a_study_keeps_it_and_masks_of_both_grids_fit(thin, tmp_path, rng, with_results):
    *_, (_, study) = prepare(load_study(thin), Preparation(voxel_z=5))
    save_study(study, tmp_path / "a.perfrecon", with_results)
    study = load_study(tmp_path / "a.perfrecon")
    assert study.series.voxel_ml == pytest.approx(0.02)
    assert study.source_of_voxel_size("voxel_z") == "entered; the header has 0.02 mm"
    drawn = rng.random(study.tissue.shape) > 0.5
    for affine in (THIN, AFFINE):
        mask, notes = mask_on_series_grid(Volume(drawn, affine), study.series, "The mask")
        assert np.array_equal(mask, drawn) and not notes


def test_the_brain_is_extracted_anew_unless_the_mask_was_edited():
    true = dsc_phantom().series
    wrong = start_study(pr.Series(true.data, true.times, np.eye(4), true.acquisition))
    sizes = Preparation(
        **dict(zip(("voxel_z", "voxel_y", "voxel_x"), true.voxel_size.tolist(), strict=True))
    )
    expected = start_study(true).tissue
    assert not np.array_equal(wrong.tissue, expected)
    *_, (_, study) = prepare(wrong, sizes)
    assert np.array_equal(study.tissue, expected)
    *_, (_, study) = prepare(wrong.change(tissue=wrong.tissue.copy()), sizes)
    assert np.array_equal(study.tissue, wrong.tissue)
