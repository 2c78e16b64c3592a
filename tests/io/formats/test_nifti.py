import gzip

import nibabel as nib
import numpy as np
import pytest

import napari_perfrecon as pr
from tests.data import AFFINE, real, save

DATA = np.arange(6 * 2 * 4 * 5, dtype=np.float32).reshape(6, 2, 4, 5)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "scan 1.5T ü.NII"])
@pytest.mark.parametrize("data", [DATA, DATA[:, :1]])
def test_axes_affine_and_values(tmp_path, name, data):
    series = pr.read_series(str(save(tmp_path / name, data)))
    assert series.data.dtype == np.float32 and np.array_equal(series.data, data)
    np.testing.assert_allclose(series.affine, AFFINE)
    assert series.times is None and series.missing is None


@pytest.mark.parametrize(
    ("step", "unit", "sidecar", "interval", "tr", "note"),
    [
        (1.5, "sec", None, 1.5, None, ""),
        (1500, "msec", None, 1.5, None, ""),
        (1.5, "unknown", None, None, None, "has no unit"),
        (1500, "sec", None, None, None, "not plausible"),
        (0.006, "sec", None, None, None, "probably the TR"),
        (1, "sec", None, 1, None, "exactly 1 s"),
        (0, "sec", {"RepetitionTime": 1.5, "EchoTime": 0.03}, 1.5, 1.5, ""),
        (1, "sec", {"RepetitionTime": 1.5}, 1.5, None, ""),
        (1500, "sec", {"RepetitionTime": 1.5}, 1.5, None, ""),
        (5, "sec", {"RepetitionTime": 0.004}, 5, 0.004, ""),
        (0.004, "sec", {"RepetitionTime": 0.004}, None, 0.004, "probably the TR"),
        (5, "sec", {"RepetitionTime": 5, "RepetitionTimeExcitation": 0.004}, 5, 0.004, ""),
        (5, "sec", {"RepetitionTime": 5, "EchoTime": 0.002}, 5, None, ""),
        (3, "sec", {"RepetitionTime": 1.5}, None, None, "Enter the right frame interval"),
        (0, "sec", {"RepetitionTime": 1500}, None, None, "not plausible"),
        (2, "sec", {"EchoTime": 30}, 2, None, "wrong unit"),
        (2, "sec", {"VolumeTiming": [0, 1]}, 2, None, "does not list 6 times"),
    ],
)
def test_tr_and_frame_interval_are_told_apart(tmp_path, step, unit, sidecar, interval, tr, note):
    series = pr.read_series(save(tmp_path / "a.nii", DATA, step=step, unit=unit, sidecar=sidecar))
    assert (series.acquisition.frame_interval, series.acquisition.tr) == (interval, tr)
    assert (series.times is None) if interval is None else series.times[-1] == 5 * interval
    assert note in " ".join(series.notes) and bool(note) == bool(series.notes)


def test_uneven_times_start_at_zero(tmp_path):
    path = save(tmp_path / "a.nii", DATA, sidecar={"VolumeTiming": [10, 12, 14, 16, 26, 46]})
    assert pr.read_series(path).times.tolist() == [0, 2, 4, 6, 16, 36]


def test_scaling_metres_and_a_scaled_fill_value(tmp_path):
    stored = DATA.astype(np.int16)
    stored[1, 0, 0, 0] = -32768
    image = nib.Nifti1Image(stored.T, np.diag([0.002, 0.002, 0.005, 1]))
    image.header.set_xyzt_units("meter")
    image.header.set_slope_inter(0.5, 0)
    nib.save(image, tmp_path / "a.nii")
    series = pr.read_series(tmp_path / "a.nii")
    np.testing.assert_allclose(series.voxel_size, [5, 2, 2], rtol=1e-6)
    assert np.array_equal(series.data, np.maximum(stored, 0) / 2) and series.missing.sum() == 1


def test_nan_is_counted_and_its_voxel_remembered(tmp_path):
    data = DATA.copy()
    data[2:4, 1, 3, 0] = np.nan, np.inf
    series = pr.read_series(save(tmp_path / "a.nii", data))
    assert np.isfinite(series.data).all() and np.argwhere(series.missing).tolist() == [[1, 3, 0]]
    assert "2 samples are undefined" in series.notes[0]


def test_the_real_brain_has_fill_values_and_no_times():
    series = pr.read_series(real("brain_dce/dynamic.nii"))
    assert series.data.shape == (64, 1, 86, 86) and series.times is None
    assert series.data.max() == 3599 and series.data.min() > -200
    assert "fill value" in series.notes[0]


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
@pytest.mark.parametrize("kept", [0, 0.1, 0.9])
def test_a_truncated_file(tmp_path, name, kept):
    whole = save(tmp_path / name, DATA).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(pr.InputError, match=r"truncated.*again"):
        pr.read_series(tmp_path / name)


def test_other_refusals(tmp_path):
    with pytest.raises(pr.InputError, match="single 3D image"):
        pr.read_series(save(tmp_path / "a.nii", DATA[0]))
    with pytest.raises(pr.InputError, match="does not exist"):
        pr.read_series(tmp_path / "b.nii")
    with pytest.raises(pr.InputError, match="Every voxel"):
        pr.read_series(save(tmp_path / "c.nii", DATA * np.nan))
    with pytest.raises(pr.InputError, match="newer"):
        pr.read_series(save(tmp_path / "d.nii", DATA, sidecar={"PerfreconSidecarVersion": 2}))
    (tmp_path / "d.json").write_text("{")
    with pytest.raises(pr.InputError, match="not valid JSON"):
        pr.read_series(tmp_path / "d.nii")


def test_a_huge_image_is_refused_from_its_header(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((4096, 4096, 1000, 1000))
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(header.binaryblock + bytes(100)))
    with pytest.raises(pr.InputError, match="past the limit"):
        pr.read_series(tmp_path / "a.nii.gz")


def test_an_impossible_slice_thickness_is_pointed_out(tmp_path):
    path = save(tmp_path / "a.nii", DATA, np.diag([2, 2, 0.02, 1]), step=1.5)
    (note,) = pr.read_series(path).notes
    assert "0.02 mm is not plausible. ROI volumes" in note
