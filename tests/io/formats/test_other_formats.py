import h5py
import nibabel as nib
import numpy as np
import pytest
from scipy.io import loadmat, savemat

import napari_perfrecon as pr
from napari_perfrecon.study.steps.loading import load_study
from tests.data import AFFINE, real, save

DATA = np.random.default_rng(0).random((12, 2, 7, 7), dtype=np.float32)


def save_frames(folder, suffix=".nii.gz"):
    for frame, volume in enumerate(DATA):
        kind = nib.AnalyzeImage if suffix == ".hdr" else nib.Nifti1Image
        nib.save(kind(volume.T, AFFINE), folder / f"s3_dyn_{frame + 1}{suffix}")


@pytest.mark.parametrize("suffix", [".nii.gz", ".hdr"])
def test_a_folder_of_frames_in_natural_order(tmp_path, suffix):
    save_frames(tmp_path, suffix)
    save(tmp_path / "mask.nii", DATA[0])
    series = pr.read_series(tmp_path)
    assert np.array_equal(series.data, DATA) and series.times is None
    assert series.oriented == (suffix != ".hdr")


def test_frames_that_are_missing_doubled_or_on_another_grid(tmp_path):
    save_frames(tmp_path)
    extra = save(tmp_path / "s3_dyn_05.nii", DATA[0])
    with pytest.raises(pr.InputError, match="doubled"):
        pr.read_series(tmp_path)
    (tmp_path / "s3_dyn_5.nii.gz").unlink()
    save(extra, DATA[0], np.eye(4))
    with pytest.raises(pr.InputError, match=r"s3_dyn_05\.nii lies on another grid"):
        pr.read_series(tmp_path)
    extra.unlink()
    with pytest.raises(pr.InputError, match="missing between s3_dyn_4"):
        pr.read_series(tmp_path)


def test_the_real_abdomen_with_its_traps_and_flip_angles():
    study = load_study(real("abdomen_dce"))
    tenth = np.fromfile(real("abdomen_dce/dynamic/dyn_10.img"), "<i2").reshape(5, 64, 96)
    assert study.series.data.shape == (75, 5, 64, 96) and np.array_equal(
        study.series.data[9], tenth
    )
    assert study.acquisition.frame_interval == pytest.approx(4.98, abs=0.02)
    assert (study.kind, study.acquisition.tr, study.acquisition.flip_angle) == ("dce", 0.004, 20)
    assert "2, 10, 20°" in study.t1.origin and "scale factor" in study.series.notes[0]


@pytest.mark.parametrize(
    ("name", "interval"),
    [("breast_dce/invivo.mat", 16.43), ("qiba/qiba4.mat", 0.5), ("qiba/qiba6.mat", 0.5)],
)
def test_the_real_matlab_files(name, interval):
    series, file = pr.read_series(real(name)), loadmat(real(name))
    np.testing.assert_allclose(series.data[:, 0], file["DCEdata"], rtol=1e-6)
    assert (
        series.acquisition.frame_interval == pytest.approx(interval)
        and series.acquisition.tr == file["TR"]
    )
    assert len(series.flip_series) == len(file.get("T1data", ()))


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).T


@pytest.mark.parametrize("write", [savemat, save_v73])
def test_matlab_with_time_last_and_minutes(tmp_path, write):
    write(
        tmp_path / "a.mat",
        {"img": DATA.transpose(2, 3, 1, 0), "mask": DATA[0], "t": np.arange(12) / 4},
    )
    series = pr.read_series(tmp_path / "a.mat")
    assert np.array_equal(series.data, DATA) and series.times[1] == 15
    assert any("minutes" in note for note in series.notes)


def test_only_what_is_unclear_is_asked_for(tmp_path):
    np.save(tmp_path / "clear.npy", DATA[:, 0].transpose(1, 2, 0))
    assert np.array_equal(pr.read_series(tmp_path / "clear.npy").data, DATA[:, :1])
    np.savez(tmp_path / "two.npz", a=DATA[:, 0, :, :6], b=DATA)
    with pytest.raises(pr.InputError, match=r"--variable.*a \(12×7×6\)"):
        pr.read_series(tmp_path / "two.npz")
    with pytest.raises(pr.InputError, match="--time-axis"):
        pr.read_series(tmp_path / "two.npz", variable="a")
    assert np.array_equal(
        pr.read_series(tmp_path / "two.npz", variable="a", time_axis=0).data, DATA[:, :1, :, :6]
    )


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled_and_a_huge_array_is_refused_from_its_header(tmp_path):
    np.save(tmp_path / "a.npy", np.full((6, 2, 2), Trap(tmp_path / "sprung")))
    with pytest.raises(pr.InputError, match="Python objects"):
        pr.read_series(tmp_path / "a.npy")
    assert not (tmp_path / "sprung").exists()
    with (tmp_path / "b.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f4", "fortran_order": False, "shape": (9999, 4096, 4096)}
        )
    with pytest.raises(pr.InputError, match="past the limit"):
        pr.read_series(tmp_path / "b.npy")
