from dataclasses import replace

import numpy as np
import pytest

import napari_perfrecon as pr
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.spatial.brain import brain_mask
from napari_perfrecon.spatial.tissue import tissue_mask
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.storage.archive import open_study, save_study

from ..data import real, small_dsc
from ..heads import plain_head, stroke_exam


def extracted(data, size):
    return brain_mask(data, size, tissue_mask(data))


@pytest.mark.parametrize(
    ("pixel", "dose", "slices"),
    [(2, 1, np.s_[:]), (0.9, 0.5, np.s_[1:4]), (2, 0, np.s_[:]), (1.7, 1, np.s_[2:3])],
)
def test_lesions_stay_and_all_outside_the_skull_goes(pixel, dose, slices):
    head = plain_head(pixel, step=2, dose=dose)
    head.data[0] *= 1.4
    mask = extracted(head.data[:, slices], head.size)
    for name in ("brain", "tumour", "late", "core", "csf", "bleed"):
        assert mask[getattr(head, name)[slices]].mean() > 0.95, name
    assert (~head.brain[slices])[mask].mean() < 0.02
    assert not mask[(head.eyes | head.neck)[slices]].any()


def test_the_unkind_examination():
    exam = stroke_exam()
    mask = extracted(exam.data, exam.size)
    assert exam.brain[mask].mean() > 0.98
    assert mask[exam.brain].mean() > 0.95
    assert mask[exam.lesion].mean() > 0.95


@pytest.mark.parametrize("name", ["siemens_mosaic/axasc35", "siemens_enhanced/25_asl_2d_tra"])
def test_a_real_head_has_an_adult_brain(name):
    series = pr.read_series(real(f"dicom/{name}"))
    mask = extracted(series.data[:1], series.voxel_size)
    assert 1000 < mask.sum() * series.voxel_size.prod() / 1000 < 1500


@pytest.mark.parametrize(
    "size", [(1, 0.3, 0.3), (8, 4, 4), (6, 1.2, 2.6), (1, 1, 1), (0, 0, 0), (np.nan, 2, 2)]
)
def test_a_rat_a_trunk_or_an_unknown_size_is_no_head(size):
    assert extracted(plain_head().data, size) is None


def test_a_block_or_an_empty_image_is_no_head():
    assert extracted(small_dsc(shape=(2, 80, 70)).data, (5, 2, 2)) is None
    assert extracted(np.zeros((8, 2, 80, 70), dtype=np.float32), (5, 2, 2)) is None


def test_a_study_has_the_mask_of_its_kind_until_it_is_edited_or_stored(tmp_path):
    phantom = dsc_phantom(1)
    study, tissue = Study.of(phantom.series), tissue_mask(phantom.series.data)
    assert (study.tissue != phantom.head.brain).sum() < 0.03 * study.tissue.sum()
    assert np.array_equal(study.change(kind="dce").tissue, tissue)
    assert np.array_equal(study.change(kind="dce").change(kind="dsc").tissue, study.tissue)
    edited = study.change(tissue=~tissue).change(kind="dce")
    assert np.array_equal(edited.tissue, ~tissue)
    assert np.array_equal(edited.find_mask().voxels, tissue)
    save_study(study.change(kind="dce", tissue=study.tissue.copy()), tmp_path / "a.perfrecon")
    assert np.array_equal(open_study(tmp_path / "a.perfrecon").tissue, study.tissue)


def test_the_maps_say_when_no_brain_was_found(dsc):
    one = replace(dsc.series, data=dsc.series.data[:, 3:4])
    for series, said in (small_dsc(), True), (one, False):
        assert any("No human brain" in note for note in pr.analyse(series).notes) == said
