import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from napari_perfrecon.cli import main
from napari_perfrecon.study.storage.output import RECORD
from tests.data import AFFINE, save, small_dsc
from tests.io import make_dicom as make


@pytest.fixture
def batch(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("s.json").write_text('{"version": 1, "kind": "dsc", "acquisition": {"te": 0.03}}')
    for seed, name in enumerate("ab"):
        Path(name).mkdir()
        save(Path(name, "p.nii"), small_dsc(seed).data, step=1.5)

    def run(line):
        main(["batch", *line.split(), "--settings", "s.json", "-o", "out"])
        return "".join(capsys.readouterr())

    return run


def test_each_case_keeps_its_folder_from_call_to_call(batch):
    batch("a/p.nii")
    first = Path("out/p/cbf.nii.gz").read_bytes()
    assert "is b_p" in batch("b/p.nii")
    assert "0 done, 2 finished earlier" in batch("*/p.nii")
    assert Path("out/p/cbf.nii.gz").read_bytes() == first != Path("out/b_p/cbf.nii.gz").read_bytes()


@pytest.mark.parametrize("recorded", [True, False])
def test_deleted_maps_return_and_a_failure_removes_only_ours(batch, recorded):
    batch("a/p.nii")
    for path in [] if recorded else list(Path("out").rglob(RECORD)):
        path.unlink()
    Path("out/p/notes.txt").write_text("mine")
    Path("out/p/cbf.nii.gz").unlink()
    assert "1 done" in batch("a/p.nii") and Path("out/p/cbf.nii.gz").exists()
    Path("a/p.nii").write_text("no image")
    assert "1 failed" in batch("a/p.nii")
    assert {one.name for one in Path("out/p").iterdir()} == {"notes.txt", RECORD}
    assert {one.name for one in Path("out").iterdir()} == {"p", "summary.csv", RECORD}


def test_a_case_runs_again_when_any_of_its_files_changes(batch):
    nib.save(nib.Nifti1Pair(small_dsc().data.T, AFFINE), "pair.hdr")
    Path("pair.json").write_text('{"RepetitionTime": 1.5}')
    files = make.write(Path("dicom"), make.classic(small_dsc().data.astype(np.uint16)))
    for path in files:
        shutil.move(path, "a")
    one, other = (Path("a", path.name) for path in files[:2])
    assert "2 done" in batch(f"pair.hdr {one}")
    assert "2 finished earlier" in batch(f"pair.hdr {one}")
    for path in (Path("pair.img"), other):
        path.write_bytes(path.read_bytes()[:-2] + b"\1\0")
    assert "2 done" in batch(f"pair.hdr {one}")


def test_a_cluster_without_workers_and_tls_without_certificates_are_named(batch):
    from distributed import LocalCluster

    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=0, host="127.0.0.1", **options) as cluster:
        address = cluster.scheduler_address
        assert "Start some" in batch(f"a/p.nii --scheduler {address} --wait-s 0.3")
        assert "ca-file" in batch(f"a/p.nii --scheduler {address.replace('tcp', 'tls')}")
