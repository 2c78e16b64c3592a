import json

import numpy as np
import pytest

from napari_perfrecon.errors import InputError
from napari_perfrecon.series import Series
from napari_perfrecon.study.rois.files import read_rois
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.storage.archive import open_study, save_study
from napari_perfrecon.study.storage.export import save_rois, save_volume


@pytest.fixture
def study():
    data = np.random.default_rng(0).uniform(90, 110, (12, 3, 8, 9)).astype(np.float32)
    return Study.of(Series(data, np.arange(12.0), np.diag([-2.0, 2, 5, 1])))


def overlapping(study):
    rng, rois, masks = np.random.default_rng(1), study.rois, {}
    for label in rng.integers(1, 7, 40).tolist():
        if rng.random() < 0.2:
            rois = rois.without(label)
            masks.pop(label, None)
        else:
            masks[label] = rng.random(study.tissue.shape) < rng.random()
            rois = rois.with_mask(label, masks[label], f"Näme {label}")
        assert holds(rois, masks)
    masks[9] = masks[8] = next(iter(masks.values()))
    return rois.with_mask(8, masks[8]).with_mask(9, masks[9]), masks


def holds(rois, masks):
    same = (np.array_equal(rois.mask(label), mask) for label, mask in masks.items())
    return rois.names.keys() == masks.keys() and all(same)


def test_overlaps_survive_edits_the_study_file_and_the_label_image(study, tmp_path):
    rois, masks = overlapping(study)
    study = study.change(rois=rois)
    save_study(study, tmp_path / "a.perfrecon")
    assert holds(open_study(tmp_path / "a.perfrecon").rois, masks)
    save_rois(study, tmp_path / "rois.nii.gz")
    read, notes = read_rois(tmp_path / "rois.nii.gz", study.series)
    assert holds(read, masks) and read.names == rois.names and not notes

    sidecar = json.loads((tmp_path / "rois.json").read_text("utf-8"))
    (tmp_path / "rois.json").write_text(json.dumps(sidecar | {"LabelsSHA256": "0"}))
    with pytest.raises(InputError, match="does not fit its image"):
        read_rois(tmp_path / "rois.nii.gz", study.series)


def test_a_plain_mask_is_one_roi(study, tmp_path):
    values = np.where(study.series.data[0] > 100, 7.3 * study.series.data[0], 0)
    save_volume(study, tmp_path / "mask.nii", values, {})
    rois, notes = read_rois(tmp_path / "mask.nii", study.series)
    assert holds(rois, {1: values > 0}) and "one ROI" in notes[0]
