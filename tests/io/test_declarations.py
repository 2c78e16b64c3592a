"""What is derived from the formats' declarations, and what must agree with them."""

import inspect
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from npe2 import PluginManifest

import napari_perfrecon as pr
from napari_perfrecon.io import could_read, read_volumes
from napari_perfrecon.io.formats import FORMATS, format_of
from napari_perfrecon.io.formats.nifti import NIFTI_SUFFIXES
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.storage.archive import STUDY_SUFFIX
from tests.io import make_dicom as make
from tests.io.make_raw import write_mrd


def test_the_manifest_lists_the_declared_suffixes():
    offered = PluginManifest.from_file(Path(pr.__file__).with_name("napari.yaml")).contributions
    declared = {STUDY_SUFFIX}.union(*(one.suffixes for one in FORMATS))
    assert set(offered.readers[0].filename_patterns) == {f"*{suffix}" for suffix in declared}
    assert {tuple(one.filename_extensions) for one in offered.writers} == {NIFTI_SUFFIXES}


@pytest.mark.parametrize("declared", FORMATS, ids=lambda one: one.id)
def test_a_reader_takes_the_options_that_it_declares(declared):
    readers = [reader for reader in (declared.series, declared.raw) if reader]
    assert readers and bool(declared.holds_kspace) == (len(readers) == 2)
    for reader in readers:
        assert set(list(inspect.signature(reader.function).parameters)[2:]) == set(reader.options)


def test_the_libraries_of_raw_formats_load_only_when_used():
    code = "import sys, napari_perfrecon.io; print({'ismrmrd', 'twixtools'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_other_file_of_a_pair_decides_the_format(tmp_path):
    for name in ("a.hdr", "a.img", "b.hdr", "b.cfl", "c.img"):
        (tmp_path / name).write_text("text")
    found = [format_of(tmp_path / name).id for name in ("a.hdr", "a.img", "b.hdr", "b.cfl", "b")]
    assert found == ["nifti", "nifti", "bart", "bart", "bart"]
    assert not could_read(tmp_path / "c.img")


def test_a_folder_of_dicom_files_named_img(tmp_path):
    files = make.write(tmp_path, make.classic())
    expected = pr.read_series(tmp_path).data
    for index, file in enumerate(files):
        file.rename(file.with_name(f"{index}.img"))
    assert np.array_equal(pr.read_series(tmp_path).data, expected)


def test_every_suffix_of_ismrmrd_opens(tmp_path):
    path = write_mrd(tmp_path / "a.h5")
    expected = pr.read_kspace(path).data
    for suffix in (".hdf5", ".mrd", ".ismrmrd"):
        path = path.rename(path.with_suffix(suffix))
        assert could_read(path) and np.array_equal(pr.read_kspace(path).data, expected)
    with pytest.raises(pr.InputError, match="--time-axis does not apply"):
        load_study(path, time_axis=0)


@pytest.mark.parametrize(
    ("read", "listed"),
    [
        (pr.read_series, "DICOM, NIfTI, Analyze, MATLAB, NumPy, NRRD, .* or ZIP"),
        (read_volumes, "DICOM, NIfTI, Analyze, NRRD, MetaImage, PAR/REC, ParaVision or ZIP"),
        (pr.read_kspace, "BART, MATLAB, NumPy, ISMRMRD or Siemens twix"),
    ],
)
def test_a_refusal_lists_the_formats_that_would_do(tmp_path, read, listed):
    (tmp_path / "a.txt").write_text("text")
    with pytest.raises(pr.InputError, match=f"Open {listed} data"):
        read(tmp_path / "a.txt")
