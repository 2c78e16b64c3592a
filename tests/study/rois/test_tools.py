from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_perfrecon.errors import InputError
from napari_perfrecon.series import Series
from napari_perfrecon.study import history
from napari_perfrecon.study.evaluation.tables import roi_statistics
from napari_perfrecon.study.results import Maps
from napari_perfrecon.study.rois import tools
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.steps.mapping import with_maps
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.data import real

SIZE = np.array([5.0, 2, 2])
GRID = (np.indices((11, 100, 100)).T - (5, 50, 50)).T * SIZE[:, None, None, None]


def head(yaw=0, roll=0, shift=(0, 0, 0), symmetric=True):
    """A textured oval with a lesion, and each voxel's (z, y, x) millimetres in the head's frame."""
    turn = Rotation.from_euler("xy", [yaw, roll], degrees=True).as_matrix()
    own = np.tensordot(turn, (GRID.T - shift).T, 1)
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(60, 60, 60)), 1.2)
    places = np.stack([own[0], own[1], np.abs(own[2]) if symmetric else own[2]]) / 4 + 30
    image = 600 + 80 * ndimage.map_coordinates(texture / texture.std(), places, order=1)
    image[ball(own, (0, 20, 35), 22)] = 1100
    image *= np.hypot(own[1] / 80, own[2] / 65) < 1
    data = image + np.random.default_rng(1).normal(0, 8, (6, *image.shape))
    series = Series(np.abs(data).astype(np.float32), np.arange(6.0), np.diag([*SIZE[::-1], 1]))
    return Study.of(series), own


def ball(points, centre, radius):
    return np.linalg.norm((points.T - centre).T, axis=0) < radius


def with_cbv(study, cbv):
    return study.change(maps=Maps({"cbv": cbv}, None, 0, {}, (), (), {}, study.map_inputs(), True))


@pytest.mark.parametrize("pose", [(0, 0, (0, 0, 0)), (17, 6, (0, 5, -11)), (-28, -4, (0, -6, 8))])
def test_the_mirror_image_lies_across_the_heads_own_midline(pose, tmp_path):
    study, own = head(*pose)
    study = study.change(rois=study.rois.with_mask(1, ball(own, (0, 20, 35), 12)))
    rois = tools.with_mirror(study, 1, tools.midline_of(study))
    np.testing.assert_allclose(own[:, rois.mask(2)].mean(axis=1), (0, 20, -35), atol=1)
    assert rois.mask(2).sum() == pytest.approx(rois.mask(1).sum(), rel=0.1)

    save_study(study.change(rois=rois), tmp_path / "a.perfrecon")
    rois = open_study(tmp_path / "a.perfrecon").rois.with_mask(1, ball(own, (0, -30, 20), 10))
    np.testing.assert_allclose(own[:, rois.mask(2)].mean(axis=1), (0, -30, -20), atol=1)
    rows = roi_statistics(with_cbv(study.change(rois=rois), np.where(own[2] > 0, 6.0, 2.0)))
    assert (rows[0].side_ratio, rows[0].other_side) == (3, "ROI 1 mirrored")
    assert np.isnan(rows[1].side_ratio)


def test_what_has_no_other_side_is_refused():
    with pytest.raises(InputError, match="No midline"):
        tools.midline_of(head(symmetric=False)[0])
    study, own = head()
    sagittal = replace(study.series, affine=study.series.affine[[2, 1, 0, 3]])
    with pytest.raises(InputError, match="Sagittal"):
        tools.midline_of(study.change(series=sagittal))
    study = study.change(rois=study.rois.with_mask(1, ball(own, (0, 0, 2), 12)))
    with pytest.raises(InputError, match="across the midline"):
        tools.with_mirror(study, 1, tools.midline_of(study))


@pytest.mark.parametrize("level", [8, 0.5])
def test_a_region_grows_through_slices_but_not_along_a_vessel(level):
    study, own = head()
    lesion, other = ball(own, (0, 20, 30), 16), ball(own, (0, 20, -30), 16)
    values = np.where(lesion | other, level, 3) + np.random.default_rng(0).normal(
        0, 0.2, own[0].shape
    )
    values[5, 59:61, 35:65] = level
    grown = tools.grow(study, values, (5, 60, 65), 0.5)
    assert grown.limit == pytest.approx((level + 3) / 2, abs=0.2)
    assert (grown.mask ^ lesion).sum() < 0.05 * lesion.sum() and not (grown.mask & other).any()


def test_the_hot_spot_avoids_vessels_and_percentiles_are_numpys():
    study, own = head()
    region = ball(own, (0, 0, 20), 32)
    cbv = np.where(region, 5.0, 3.0) + 3 * np.exp(-((own.T - (5, 10, 30)).T ** 2).sum(axis=0) / 90)
    cbv[:, 42, 55:57] = 14
    cbv[ball(own, (0, 0, 0), 6)] = 30
    cbv[ball(own, (0, 0, 0), 10) & (cbv < 30)] = 12
    study = with_cbv(study.change(rois=study.rois.with_mask(1, region)), cbv)
    assert tools.hot_spot(study, 1)[:2] == ((6, 55, 65), "cbv")
    (row,), ordered = roi_statistics(study), np.sort(cbv[region])
    for share, value in ((0.05, row.p5), (0.25, row.p25), (0.75, row.p75), (0.95, row.p95)):
        assert value == pytest.approx(ordered[round(share * (len(ordered) - 1))], rel=0.02)


def test_the_history_is_bounded_and_undoes_only_what_an_edit_changed(monkeypatch):
    study, edits = head()[0], history.History()
    monkeypatch.setattr(history, "MOST_BYTES", 3.5 * study.tissue.size)
    for x in range(40, 50):
        before, study = study, study.change(rois=tools.with_circle(study, 1, (5, 50, x), 6))
        edits.record(before, study)
    study = study.change(reference_roi=1)
    for _ in range(5):
        study = edits.step(study, back=True)
    assert tools.centre_of(study.rois, 1) == (5, 50, 46) and study.reference_roi == 1
    assert tools.centre_of(edits.step(study, back=False).rois, 1) == (5, 50, 47)


def test_a_real_breast_tumour_has_a_hot_spot():
    study = with_maps(load_study(real("breast_dce/invivo.mat")))
    y, x = np.ogrid[:192, :192]
    tumour = (np.hypot(y - 110, x - 98) < 11)[None]
    centre, name, _ = tools.hot_spot(study.change(rois=study.rois.with_mask(1, tumour)), 1)
    assert name == "ktrans" and tumour[centre]
    assert study.maps.values[name][centre] > np.nanmedian(study.maps.values[name][tumour])
