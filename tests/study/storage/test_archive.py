import errno
import json
import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import napari_perfrecon as pr
from napari_perfrecon.study.results import PopulationAif, Rois
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.steps.reconstruction import reconstruct_slices
from napari_perfrecon.study.storage.archive import SourceMovedError, open_study, save_study
from napari_perfrecon.study.storage.settings_file import read_settings_file
from tests.data import save, save_small_dsc, small_dsc
from tests.study.steps.test_mapping import mapped, prepared

FIXTURES = Path(__file__).parent / "fixtures"


def worked_on(study):
    labels = np.zeros(study.tissue.shape, dtype=np.uint8)
    labels[:, 16:20, 6:12] = 3
    study = prepared(study, averaged_frames=2).change(
        acquisition=study.acquisition.replace(te=0.04),
        rois=Rois(labels, {3: "Wéiß <b>"}),
        reference_roi=3,
        sampling=study.sampling.replace(factor=2),
        recon=study.recon.replace(iterations=3),
        dsc=study.dsc.replace(method="tikhonov"),
    )
    *_, progress = reconstruct_slices(study, [0])
    return mapped(study, reconstruction=progress.reconstruction, use_reconstruction=True)


@pytest.fixture
def study(tmp_path):
    return worked_on(load_study(save_small_dsc(tmp_path / "scan.nii")))


@pytest.mark.parametrize("from_file", [True, False])
def test_a_study_comes_back_whole(study, tmp_path, from_file):
    save_study(study if from_file else study.change(origin=None), tmp_path / "a.perfrecon")
    back = open_study(tmp_path / "a.perfrecon")
    for name in ("acquisition", "preparation", "sampling", "recon", "dsc", "reference_roi"):
        assert getattr(back, name) == getattr(study, name)
    assert back.rois.names == study.rois.names and np.array_equal(back.aif.mask, study.aif.mask)
    assert np.array_equal(back.reconstruction.images, study.reconstruction.images)
    assert back.reconstruction.runs[0].psnr == study.reconstruction.runs[0].psnr
    assert not back.maps_outdated_by()
    for maps in (back.maps, mapped(back).maps):
        for name, values in study.maps.values.items():
            assert np.array_equal(maps.values[name], values, equal_nan=True)


def test_maps_that_were_out_of_date_stay_so(study, tmp_path):
    save_study(study.change(aif=PopulationAif()), tmp_path / "a.perfrecon")
    assert open_study(tmp_path / "a.perfrecon").maps_outdated_by()


def test_a_moved_source_is_asked_for_and_checked(study, tmp_path):
    save_study(study, tmp_path / "a.perfrecon")
    moved = (tmp_path / "scan.nii").rename(tmp_path / "moved.nii")
    with pytest.raises(SourceMovedError, match="not where it was"):
        open_study(tmp_path / "a.perfrecon")
    with pytest.raises(SourceMovedError, match="voxels differ"):
        open_study(tmp_path / "a.perfrecon", save(tmp_path / "other.nii", small_dsc(seed=1).data))
    assert open_study(tmp_path / "a.perfrecon", moved).acquisition.te == 0.04


def test_a_newer_version_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.perfrecon", "w") as archive:
        archive.writestr("study.json", json.dumps({"version": 99}))
    with pytest.raises(pr.InputError, match=r"version 99.*Update"):
        open_study(tmp_path / "a.perfrecon")


def test_a_full_disk_and_a_kill_leave_the_old_file_whole(study, tmp_path, monkeypatch):
    path = tmp_path / "a.perfrecon"
    save_study(study, path)
    before, files = path.read_bytes(), set(tmp_path.iterdir())

    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(pr.InputError, match="No space"):
        patch.setattr(np.lib.format, "write_array", full)
        save_study(study, path)
    assert set(tmp_path.iterdir()) == files
    code = (
        "import os, sys, numpy, pathlib; from napari_perfrecon.study.storage.archive import *\n"
        "path = pathlib.Path(sys.argv[1]); study = open_study(path)\n"
        "numpy.lib.format.write_array = lambda *a, **k: os._exit(9)\n"
        "save_study(study, path)"
    )
    assert subprocess.run([sys.executable, "-c", code, path], check=False).returncode == 9
    assert path.read_bytes() == before
    save_study(study, path)
    assert set(tmp_path.iterdir()) == files


def test_version_1_files_still_open():
    study = open_study(FIXTURES / "study-1.perfrecon")
    assert study.rois.names == {3: "Wéiß <b>"} and study.acquisition.te == 0.04
    assert study.series.data.shape == (20, 1, 26, 22) and not study.maps_outdated_by()
    assert study.maps.values["rcbv"][study.rois.labels == 3].mean() == pytest.approx(1)
    assert (
        study.reconstruction.runs[0].finished
        and study.t1.flip_series[0].acquisition.flip_angle == 5
    )
    series = pr.read_series(FIXTURES / "series-1.nii.gz")
    assert (series.times[1], series.acquisition.te) == (1.5, 0.03)


def test_reopened_maps_are_computed_again_on_the_same_scale(tmp_path):
    study = mapped(load_study(save_small_dsc(tmp_path / "scan.nii")))
    assert "No normal white matter" in study.maps.warnings[0]
    for maps in (study.maps, replace(study.maps, masks={})):
        save_study(study.change(maps=maps), tmp_path / "a.perfrecon")
        again = mapped(open_study(tmp_path / "a.perfrecon")).maps
        assert np.array_equal(again.values["cbv"], study.maps.values["cbv"], equal_nan=True)


@pytest.mark.parametrize("name", ["Иванов", "山田", "Li Na", "19570412", "Zoë"])
@pytest.mark.parametrize("with_results", [True, False])
def test_a_study_names_no_file_and_still_finds_its_series(tmp_path, name, with_results):
    (folder := tmp_path / "all" / name).mkdir(parents=True)
    study = mapped(prepared(load_study(save_small_dsc(folder / f"{name}.nii")), averaged_frames=2))
    save_study(study, path := tmp_path / "all/studies/a.perfrecon", with_results)
    with zipfile.ZipFile(path) as archive:
        text = json.dumps(json.loads(archive.read("study.json")), ensure_ascii=False)
    assert name not in text and tmp_path.name not in text
    alone = Path(shutil.copy(path, tmp_path / "alone.perfrecon"))
    assert open_study(alone).origin.path == study.origin.path
    (tmp_path / "all").rename(tmp_path / "moved")
    found = open_study(tmp_path / "moved/studies/a.perfrecon").origin.path
    assert found == tmp_path / "moved" / name / f"{name}.nii"


def test_an_option_that_holds_a_path_is_hidden_and_found(tmp_path):
    kspace = np.fft.fftshift(np.fft.fft2(small_dsc().data[:, 0]), axes=(1, 2))
    np.savez(tmp_path / "raw.npz", kspace=np.stack([kspace, kspace], axis=1)[:, None])
    np.save(coils := tmp_path / "Li Na.npy", np.full((1, 2, 26, 22), 0.7, dtype=complex))
    save_study(load_study(tmp_path / "raw.npz", sensitivities=coils), tmp_path / "a.perfrecon")
    with zipfile.ZipFile(tmp_path / "a.perfrecon") as archive:
        assert b"Li Na" not in archive.read("study.json")
    assert open_study(tmp_path / "a.perfrecon").origin.options["sensitivities"] == str(coils)
    coils.unlink()
    with pytest.raises(pr.InputError, match="--sensitivities is not where it was"):
        open_study(tmp_path / "a.perfrecon")


def test_version_1_files_keep_their_deconvolution_scale_and_model(tmp_path):
    (tmp_path / "bare.json").write_text('{"version": 1, "kind": "dsc"}')
    sections = read_settings_file(tmp_path / "bare.json").sections
    assert (sections["dsc"].method, sections["dsc"].scale) == ("circulant", "aif")
    assert sections["dce"].model == "patlak"
    study = open_study(FIXTURES / "study-1.perfrecon")
    assert (study.dsc.method, study.dsc.scale, study.dce.model) == ("tikhonov", "aif", "patlak")
    again = mapped(study).maps.values
    for name in ("cbf", "cbv", "mtt", "rcbv"):
        np.testing.assert_allclose(again[name], study.maps.values[name], rtol=1e-4)


def test_version_2_files_still_open():
    study = open_study(FIXTURES / "study-2.perfrecon")
    assert study.rois.names == {3: "Wéiß <b>", 4: "Over"} and study.aif.origin == "search"
    assert (study.rois.mask(3) & study.rois.mask(4)).sum() == 6
    assert (study.dsc.method, study.dsc.scale, study.dce.model) == (
        "bayesian",
        "white-matter",
        "auto",
    )
    assert study.series.slice_times.tolist() == [0, 0.75] and study.key_images == (("cbv", 1),)
    assert study.display.layout == "panes" and study.display.thresholds == {"cbv": 1.5}
    assert study.backdrop.shape == (2, 52, 44) and not study.maps_outdated_by()
    assert study.maps.values["cbv"][study.maps.masks["reference_mask"]].mean() == pytest.approx(2)
    settings = read_settings_file(FIXTURES / "settings-2.json").sections
    assert (settings["dsc"], settings["dce"]) == (study.dsc, study.dce)
