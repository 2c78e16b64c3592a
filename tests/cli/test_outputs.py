"""Nothing is lost or mixed, whatever is saved where."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from napari_perfrecon.study.storage.output import RECORD
from tests.data import AFFINE, save, save_small_dsc, small_dsc
from tests.io import make_dicom as make


@pytest.fixture(autouse=True)
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_small_dsc(tmp_path / "scan.nii")


def run(line):
    return main(line.split())


def state(*patterns):
    return {one: one.read_bytes() for pattern in patterns for one in Path().glob(pattern)}


def test_inputs_in_the_output_folder_stay(capsys):
    assert run("dsc scan.nii -o D --save-study visit.1") == 0
    save(Path("D/rois.nii.gz"), np.ones((2, 26, 22), dtype=np.uint8))
    before = state("D/aif.csv", "D/rois.nii.gz", "D/tissue_mask.*")
    inputs = "--aif D/aif.csv --rois D/rois.nii.gz --tissue-mask D/tissue_mask.nii.gz"
    assert run(f"dsc scan.nii -o D {inputs} --save-study visit.2") == 0
    assert state("D/aif.csv", "D/rois.*", "D/tissue_mask.*") == before
    said = capsys.readouterr().out
    for name in ("aif_2.csv", "rois_2.nii.gz", "tissue_mask_2.nii.gz"):
        assert name in said and Path("D", name).is_file()
    assert len(state("visit.?.perfrecon")) == 2


@pytest.mark.parametrize("recorded", [True, False])
def test_nothing_of_another_patient_is_left(recorded):
    for name, n_slices in (("first", 3), ("second", 2)):
        data = small_dsc(shape=(n_slices, 26, 22)).data.astype(np.uint16)
        make.write(Path(name), make.classic(data, PatientName=name, PatientID=name))
    flags = "--dicom --te-ms 30 --frame-interval-s 1.5"
    assert run(f"dsc first -o D {flags} --report --deconvolution bayesian") == 0
    if not recorded:
        Path("D", RECORD).unlink()
    mine = [Path("D/motion.csv"), Path("D/ktrans.nii.gz"), Path("D/dicom/ktrans.dcm")]
    for path in mine:
        shutil.copy(next(Path("first").rglob("IM*")), path)
    assert run(f"dsc second -o D {flags} --deconvolution circulant") == 0
    assert run(f"dsc second -o fresh {flags} --deconvolution circulant") == 0
    for path in mine:
        path.unlink()
    names = [{one.relative_to(top) for one in Path(top).rglob("*")} for top in ("D", "fresh")]
    assert names[0] == names[1]
    assert {str(pydicom.dcmread(one).PatientName) for one in Path("D").rglob("*.dcm")} == {"second"}


def test_a_users_table_with_our_header_is_not_taken_for_ours():
    Path("D").mkdir()
    Path("D/aif.csv").write_text(text := "time_s,plasma_mM\n0,0\n1,2\n")
    assert "aif_2.csv" in " ".join(pr.analyse("scan.nii", "dsc", output="D").notes)
    assert Path("D/aif.csv").read_text() == text


def test_a_comparison_joins_its_own_maps_only():
    compare = "compare scan.nii -o D --kind dsc --factors 2 --methods view-sharing"
    assert run("dsc scan.nii -o D") == run(compare) == 0
    assert Path("D/cbf.nii.gz").exists()
    assert run("dsc scan.nii -o D --te-ms 50") == 0
    assert not state("D/compare.*", "D/report.html")


def test_a_reconstruction_spares_the_sidecar_of_its_input(capsys):
    nib.save(nib.Nifti1Pair(small_dsc().data.T, AFFINE), "pair.hdr")
    shutil.copy("scan.json", "pair.json")
    before = state("pair.*")
    for _ in range(2):
        assert run("recon pair.hdr -o pair.nii.gz --method zero-filled") == 0
    assert state("pair.*") == before and "pair_2.nii.gz" in capsys.readouterr().out
    assert {one.name for one in state("pair_*")} == {"pair_2.nii.gz", "pair_2.json"}


def test_write_map_replaces_only_a_map():
    series, before = pr.read_series("scan.nii"), state("scan.*")
    arguments = series.data[0], series
    with pytest.warns(UserWarning, match="scan_2.nii"):
        pr.write_map("scan.nii", *arguments, quantity="S", unit="1")
    assert state("scan.*") == before
    assert pr.write_map("scan_2.nii", *arguments, quantity="S", unit="1") == Path("scan_2.nii")


@pytest.mark.parametrize(
    "line",
    [
        "dsc absent -o scan.nii/D",
        "compare absent -o scan.nii/D",
        "recon absent -o scan.nii/D/a.nii",
        "dce absent -o D --save-study scan.nii/D/a",
    ],
)
def test_the_output_is_checked_before_anything_is_read(line, capsys):
    assert run(line) == 1
    assert "could not be written" in capsys.readouterr().err and not Path("D").exists()
