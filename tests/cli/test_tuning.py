import json
import re

import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.storage.settings_file import SettingsFile, save_settings_file
from tests.cli.test_batch import summary
from tests.data import save, save_small_dsc, small_dsc, voxels

QUICK = ["--iterations", "4"]


def chosen(capsys):
    return re.search(r"A smoothing of ([\d.]+) best", capsys.readouterr().out)[1]


def test_the_choice_is_printed_used_and_recorded(tmp_path, capsys):
    recon = ["recon", str(save_small_dsc(tmp_path / "in.nii")), "--slice", "1", *QUICK, "-o"]
    assert main([*recon, str(tmp_path / "a.nii"), "--tune-smoothing"]) == 0
    choice = chosen(capsys)
    assert choice != "1" and f'"Smoothing": "{choice}\\u00d7"' in json.dumps(
        json.loads((tmp_path / "a.json").read_text("utf-8"))
    )
    assert main([*recon, str(tmp_path / "b.nii"), "--smoothing", choice]) == 0
    np.testing.assert_array_equal(voxels(tmp_path / "a.nii"), voxels(tmp_path / "b.nii"))
    assert main([*recon, str(tmp_path / "c.nii"), "--smoothing", "2", "--tune-smoothing"]) == 1
    assert "Leave one of them out" in capsys.readouterr().err


def test_a_ky_kz_mask_is_tuned_on_planes(tmp_path, capsys, rng):
    path = save(tmp_path / "in.nii", 50 + rng.normal(size=(8, 6, 16, 8)), step=1.5)
    flags = ["--mask", "ky-kz", "--factor", "2", *QUICK, "--tune-smoothing"]
    assert main(["recon", str(path), "-o", str(tmp_path / "a.nii"), *flags]) == 0
    assert float(chosen(capsys)) > 1, "noise is best predicted by its mean"


def test_maps_of_raw_data_record_the_choice(tmp_path, capsys):
    images = small_dsc().data[:, 1]
    mask = pr.sampling_mask("cartesian", images.shape, 2)
    np.save(tmp_path / "k.npy", pr.undersample(images, mask).samples)
    flags = ["-o", str(tmp_path / "maps"), "--te-ms", "30", "--tune-smoothing"]
    raw = [str(tmp_path / "k.npy"), "--axes", "t,y,x", "--frame-interval-s", "1.5"]
    assert main(["dsc", *raw, *flags]) == 0
    record = json.loads((tmp_path / "maps" / "cbv.json").read_text("utf-8"))
    assert record["Reconstruction"]["Smoothing"] == f"{chosen(capsys)}×" != "1×"
    assert main(["dsc", str(save_small_dsc(tmp_path / "in.nii")), *flags]) == 1
    assert "nothing is reconstructed" in capsys.readouterr().err


def test_a_batch_tunes_also_a_case_that_was_finished_without(tmp_path):
    study = Study.of(small_dsc())
    study = study.change(
        sampling=study.sampling.replace(factor=2), recon=study.recon.replace(iterations=4)
    )
    sections = SettingsFile.of(study).sections
    save_settings_file(SettingsFile("dsc", True, False, sections), tmp_path / "s.json")
    (tmp_path / "case").mkdir()
    case, out = save_small_dsc(tmp_path / "case" / "in.nii"), tmp_path / "out"
    batch = ["batch", str(case), "--settings", str(tmp_path / "s.json"), "-o", str(out)]
    assert main(batch) == 0 and "smoothing" not in summary(out)[0]
    assert main([*batch, "--tune-smoothing"]) == 0
    record = json.loads(next(out.glob("*/cbv.json")).read_text("utf-8"))
    used = float(record["Reconstruction"]["Smoothing"].removesuffix("×"))
    assert float(summary(out)[0]["smoothing"]) == used != 1
