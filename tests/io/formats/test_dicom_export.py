"""Exported DICOM, judged by other people's programs."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom.sr.codedict import codes

import napari_perfrecon as pr
from napari_perfrecon.io.formats.dicom.context import item, read_source
from napari_perfrecon.io.formats.dicom.pictures import Pictures, write_pictures
from napari_perfrecon.io.formats.dicom.segmentation import Segment, write_segmentation
from napari_perfrecon.io.formats.dicom.writing import (
    DicomMap,
    write_derived_series,
    write_parametric_map,
)
from napari_perfrecon.perfusion.quantities import QUANTITIES, UNIT_CODES, dicom_code
from napari_perfrecon.spatial.orientation import Orientation
from tests.data import real
from tests.io import make_dicom as make

PLACEHOLDERS = {
    "PatientSex": "U",
    "PatientBirthDate": "00000000",
    "PatientAge": "XXXX",
    "PatientWeight": "0",
    "PatientName": "Anonymous",
    "StudyDate": "2020-01-31",
    "StudyTime": "999999",
    "StudyID": "REMOVED BY THE ANONYMISER",
    "FrameOfReferenceUID": "",
    "PatientIdentityRemoved": "YES",
}
GAPS = {
    "SliceThickness": 3,
    "IssuerOfPatientID": "HOSPITAL",
    "BodyPartExamined": "BRAIN",
    "SpecificCharacterSet": "ISO_IR 100",
    "PatientName": "Müller^Zoë",
}


def groups_in_each_frame():
    (whole,) = images = make.enhanced()
    shared = whole.SharedFunctionalGroupsSequence[0]
    for key in ("PixelMeasuresSequence", "PlaneOrientationSequence"):
        for frame in whole.PerFrameFunctionalGroupsSequence:
            frame[key] = shared[key]
        del shared[key]
    return images


MADE = {
    "gaps": lambda: make.classic(**GAPS),
    "anonymised": lambda: make.classic(**PLACEHOLDERS),
    "one_slice": lambda: make.classic(make.DATA[:, :1]),
    "enhanced": groups_in_each_frame,
}
REAL = [
    "ge/mr_0004",
    "siemens_mosaic/axasc35",
    "siemens_mosaic/axint36",
    "siemens_enhanced/25_asl_2d_tra",
    "siemens_dynamic/time",
]


def tool(name, package):
    places = [Path(sys.executable).parent, Path(sys.prefix, "orthanc/usr/sbin"), "/usr/sbin"]
    found = shutil.which(name, path=os.pathsep.join([*map(str, places), os.environ["PATH"]]))
    return found or pytest.skip(f"{name} is absent; scripts/test.py installs {package}")


def run(*words):
    done = subprocess.run(list(map(str, words)), capture_output=True, timeout=60, check=False)
    return done.returncode, (done.stdout + done.stderr).decode(errors="replace")


def export(folder, series, values, name="cbv"):
    about = QUANTITIES[name]
    image = DicomMap(values, about.label, about.unit, UNIT_CODES[about.unit], (0, 5), 9001, "Test.")
    image, source = replace(image, legend=about.legend, code=dicom_code(name)), read_source(series)
    write_parametric_map(folder / f"{name}.dcm", image, series, source)
    write_derived_series(folder / name, image, series, source)
    return folder / f"{name}.dcm", folder / name / "0001.dcm"


def made(name, folder):
    with pydicom.config.disable_value_validation():
        make.write(folder, MADE[name]())
    return pr.read_series(folder)


@pytest.fixture(scope="module", params=[*MADE, *REAL])
def exported(request, tmp_path_factory):
    """A source, a random map on its grid, and that map's parametric and first plain file."""
    folder, name = tmp_path_factory.mktemp("export"), request.param
    series = made(name, folder / "in") if name in MADE else pr.read_series(real(f"dicom/{name}"))
    values = np.random.default_rng(0).uniform(-1, 6, series.data.shape[1:]).astype(np.float32)
    values[0, 1, 2] = np.nan
    return series, values, *export(folder, series, values)


NAMES = "Wéiß <b>", "a\\b\n" + "脳" * 40


@pytest.fixture(scope="module")
def drawn(exported):
    """Two ROIs that overlap, their segmentation, and a picture of the first, with a margin."""
    series, values, parametric, _ = exported
    masks, source, folder = [values > 3, values > 2], read_source(series), parametric.parent
    masks[1][:, ::2] = False
    segments = [
        Segment(name, "#e69f00", np.flatnonzero(mask))
        for name, mask in zip(NAMES, masks, strict=True)
    ]
    write_segmentation(folder / "rois.dcm", segments, series, source)
    shown = Orientation.of(series).to_display(masks[0]).repeat(2, axis=1).repeat(3, axis=2)
    images = np.pad(shown, ((0, 0), (0, 5), (0, 9)))[..., None] * np.uint8([255, 0, 0])
    pictures = Pictures(images, shown.shape[1:], "CBV", 9201, "Test.")
    write_pictures(folder / "overlay", pictures, series, source)
    return masks, folder / "rois.dcm", folder / "overlay" / "0001.dcm"


def errors(path):
    _, text = run(tool("dciodvfy", "dicom3tools"), path)
    assert any(kind in text for kind in ("ParametricMap", "MRImage", "SCImage", "Segmentation"))
    return [line for line in text.splitlines() if "Error" in line]


def assert_same_image(data, affine, series, values, tolerance):
    found, expected = (
        nib.as_closest_canonical(nib.Nifti1Image(*pair))
        for pair in ((data, affine), (values.T, series.affine))
    )
    np.testing.assert_allclose(found.get_fdata(), expected.get_fdata(), atol=tolerance, rtol=0)
    np.testing.assert_allclose(found.affine, expected.affine, atol=0.01)


def read_nrrd(path):
    image, affine = sitk.ReadImage(path), np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    affine[:2] *= -1
    return sitk.GetArrayFromImage(image).T, affine


def test_dciodvfy_finds_no_error(exported, drawn):
    assert [line for path in (*exported[2:], *drawn[1:]) for line in errors(path)] == []


def test_dcmqi_gives_back_overlapping_rois_and_their_names(exported, drawn, tmp_path):
    program, (masks, path, _) = tool("segimage2itkimage", "dcmqi"), drawn
    status, text = run(program, "--inputDICOM", path, "--outputDirectory", tmp_path)
    assert status == 0 and (masks[0] & masks[1]).any(), text
    for file, mask in zip(sorted(tmp_path.glob("*.nrrd")), masks, strict=True):
        data, affine = read_nrrd(file)
        assert_same_image(np.uint8(data > 0), affine, exported[0], np.uint8(mask), 0)
    first, second = pydicom.dcmread(path).SegmentSequence
    assert (first.SegmentLabel, second.SegmentLabel) == (NAMES[0], "a/b " + "脳" * 20)
    assert second.SegmentDescription == NAMES[1].replace("\n", " ")


def test_each_pixel_of_a_picture_lies_on_its_voxel(exported, drawn):
    mask, found = drawn[0][0], []
    for one in map(pydicom.dcmread, drawn[2].parent.glob("*.dcm")):
        steps = np.reshape(one.ImageOrientationPatient, (2, 3))[::-1].T * one.PixelSpacing
        lps = np.argwhere(one.pixel_array[..., 0]) @ steps.T + one.ImagePositionPatient
        found.append(nib.affines.apply_affine(np.linalg.inv(exported[0].affine), lps * (-1, -1, 1)))
    hits = np.zeros(mask.shape, dtype=int)
    np.add.at(hits, tuple(np.rint(np.vstack(found)).astype(int).T[::-1]), 1)
    assert np.array_equal(hits, 6 * mask)


def test_every_quantity_has_a_code_and_is_valid(tmp_path):
    series = made("gaps", tmp_path / "in")
    standard = {(code.value, code.meaning) for code in codes.cid7180.concepts.values()}
    for name, about in QUANTITIES.items():
        values = np.full(series.data.shape[1:], np.nan)
        values[0, 0, :2] = (1, 2) if about.categories else np.inf
        files = export(tmp_path, series, values, name)
        shared = pydicom.dcmread(files[0]).SharedFunctionalGroupsSequence[0]
        (definition,) = shared.RealWorldValueMappingSequence[0].QuantityDefinitionSequence
        (code,) = definition.ConceptCodeSequence
        if code.CodingSchemeDesignator == "DCM":
            assert (code.CodeValue, code.CodeMeaning) in standard
        else:
            assert (code.CodingSchemeDesignator, code.CodeValue) == ("99PERFRECON", name)
        assert [errors(path) for path in files] == [[], []], name
        plain = pydicom.dcmread(files[1])
        assert about.legend in plain.ImageComments and "without a value" in plain.ImageComments
        assert plain.pixel_array[0, :3].tolist() == ([1, 2, 0] if about.categories else [0, 0, 0])


def test_dcmqi_gives_back_values_and_geometry(exported, tmp_path):
    series, values, parametric, _ = exported
    program = tool("paramap2itkimage", "dcmqi")
    status, text = run(program, "--inputDICOM", parametric, "--outputDirectory", tmp_path)
    assert status == 0, text
    assert_same_image(*read_nrrd(next(tmp_path.glob("*.nrrd"))), series, values, 0)
    about = json.loads(next(tmp_path.glob("*.json")).read_text())
    assert about["QuantityValueCode"]["CodeValue"] == "126391"


def test_dcm2niix_gives_back_values_and_geometry(exported, tmp_path):
    series, values, _, plain = exported
    status, text = run(tool("dcm2niix", "dcm2niix"), "-o", tmp_path, "-f", "map", plain.parent)
    assert status == 0, text
    image = nib.load(tmp_path / "map.nii")
    data = np.atleast_3d(image.get_fdata())
    assert_same_image(data, image.affine, series, np.nan_to_num(values), 1e-4)


@pytest.fixture(scope="module")
def orthanc(tmp_path_factory):
    """Asks a PACS of our own, which has only its HTTP interface, and serves only this computer."""
    program, folder = tool("Orthanc", "orthanc"), tmp_path_factory.mktemp("orthanc")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    settings = {"HttpPort": port, "Name": folder.name, "Plugins": [], "Locale": "C.UTF-8"}
    settings |= dict.fromkeys(("StorageDirectory", "IndexDirectory"), str(folder))
    off = "DicomServerEnabled RemoteAccessAllowed AuthenticationEnabled SyncStorageArea"
    (folder / "orthanc.json").write_text(json.dumps(settings | dict.fromkeys(off.split(), False)))
    opener, log = urllib.request.build_opener(urllib.request.ProxyHandler({})), folder / "log"

    def ask(path, body=None):
        with opener.open(f"http://127.0.0.1:{port}/{path}", body, timeout=20) as answer:
            return json.load(answer)

    with log.open("w") as output:
        server = subprocess.Popen([program, folder / "orthanc.json"], stderr=output)
    try:
        deadline = time.monotonic() + 60
        while "Orthanc has started" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield ask
    finally:
        server.kill()
        server.wait()


def test_a_pacs_files_the_maps_under_the_sources_study(exported, drawn, orthanc):
    series, _, *files = *exported, *drawn[1:]
    filed = [orthanc("instances", path.read_bytes()) for path in (series.dicom.files[0], *files)]
    assert len({(one["ParentPatient"], one["ParentStudy"]) for one in filed}) == 1
    assert len({one["ParentSeries"] for one in filed}) == 5
    assert [one["Status"] for one in filed[1:]] == ["Success"] * 4


def test_issuer_name_anatomy_and_thickness_are_kept(tmp_path):
    series = made("gaps", tmp_path / "in")
    parametric, plain = map(pydicom.dcmread, export(tmp_path, series, series.data[0]))
    shared = parametric.SharedFunctionalGroupsSequence[0]
    for one, measures in ((parametric, shared.PixelMeasuresSequence[0]), (plain, plain)):
        assert (one.IssuerOfPatientID, one.PatientName) == ("HOSPITAL", "Müller^Zoë")
        assert measures.SliceThickness == 3
        assert measures.SpacingBetweenSlices == pytest.approx(4, abs=1e-4)
    assert shared.FrameAnatomySequence[0].AnatomicRegionSequence[0].CodeValue == "12738006"


@pytest.mark.parametrize("word", [b"ANONYMIZED", b"", b"0\\0 "])
def test_any_field_may_hold_a_placeholder(tmp_path, word):
    series = made("gaps", tmp_path / "in")
    header = pydicom.dcmread(series.dicom.files[0])
    keys = [*PLACEHOLDERS, "PatientID", "PatientSize", "SliceThickness", "Laterality"]
    for key in keys:
        tag, kind = pydicom.tag.Tag(key), pydicom.datadict.dictionary_VR(key)
        header[tag] = pydicom.dataelem.RawDataElement(tag, kind, len(word), word, 0, False, True)
    header.AnatomicRegionSequence = [item()]
    header.save_as(series.dicom.files[0])
    for one in map(pydicom.dcmread, export(tmp_path, series, series.data[0])):
        assert one.StudyInstanceUID == make.STUDY
        assert (one.PatientSex, one.PatientBirthDate, one.StudyTime) == ("", "", "")
