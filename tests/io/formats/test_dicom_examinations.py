"""What belongs to a DICOM series, its times, and the forms in which it arrives."""

import json
import tempfile
import zipfile

import numpy as np
import pytest
from pydicom import Dataset, uid
from scipy.spatial.transform import Rotation

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from napari_perfrecon.io.formats import zipped
from napari_perfrecon.study.steps.loading import load_study
from napari_perfrecon.study.storage.archive import save_study
from tests.data import small_dsc
from tests.io import make_dicom as make
from tests.io.make_dicom import DATA, classic, clock, timed, write

TIMES = np.array([0, 120, 185, 250, 320, 410])
EPI = {"ScanningSequence": "EP", "RepetitionTime": 1500}


def phase(data, seconds, number, name, **values):
    return classic(
        data[None],
        lambda t, z: {"AcquisitionTime": clock(seconds)},
        series=number,
        SeriesDescription=name,
        **values,
    )


def united_imaging(data):
    sheets = []
    for t, (a, b, c) in enumerate(data):
        sheets.append(make.image(np.block([[a, b], [c, 0 * c]]), Manufacturer="UIH"))
        tiles = [Dataset() for _ in range(3)]
        for z, tile in enumerate(tiles):
            tile.update({"ImagePositionPatient": make.position(z)} | timed(t, z))
        sheets[-1].private_block(0x0065, "Image Private Header", create=True).add_new(
            0x51, "SQ", tiles
        )
    return sheets


def packed(folder, names=None):
    path = folder.with_suffix(".zip")
    with zipfile.ZipFile(path, "w") as archive:
        for index, file in enumerate(sorted(folder.rglob("IM*"))):
            archive.writestr(names(index) if names else f"a/{index}", file.read_bytes())
    return path


FORMS = {
    "classic": classic,
    "own UIDs": lambda data: classic(
        data, lambda t, z: timed(t, z) | {"SeriesInstanceUID": f"1.{t}.{z}"}
    ),
    "phases": lambda data: [
        one
        for t, frame in enumerate(data)
        for one in phase(frame, 86395 + 2.5 * t, t + 1, "abcdefgh"[t])
    ],
    "mosaic": make.mosaics,
    "United Imaging": united_imaging,
    "enhanced": make.enhanced,
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", FORMS)
def test_any_form_orientation_and_order_reads_back(form, seed, tmp_path, monkeypatch):
    rng = np.random.default_rng([seed, len(form)])
    axes = Rotation.random(None, rng).as_matrix().round(8)
    monkeypatch.setattr(make, "AXES", axes)
    data = rng.integers(1, 4000, (rng.integers(3, 8), 3, 4, 6)).astype(np.uint16)
    images = FORMS[form](data)
    syntax = (uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian)[seed // 2]
    write(tmp_path / "a", [images[index] for index in rng.permutation(len(images))], syntax)
    series = pr.read_series(packed(tmp_path / "a") if seed % 2 else tmp_path / "a")
    assert np.array_equal(series.data, data)
    np.testing.assert_allclose(series.times, 2.5 * np.arange(len(data)), atol=1e-5)
    np.testing.assert_allclose(
        series.affine[:3] * [[-1], [-1], [1]], np.c_[axes.T * make.SIZES, make.CORNER], atol=1e-3
    )


@pytest.mark.parametrize("word", ["F", "OPP_PHASE", "SUB", "CBV", "UNHEARD_OF"])
def test_other_images_in_the_series_are_no_frames(word, tmp_path):
    other = classic(DATA[:5] // 2, ImageType=["DERIVED", "PRIMARY", word])
    write(tmp_path, classic(ImageType=["ORIGINAL", "PRIMARY", "W"]) + other)
    series = pr.read_series(tmp_path)
    assert np.array_equal(series.data, DATA) and "Left out" in series.notes[0]


def test_dixon_in_enhanced_files(tmp_path):
    (water,), (fat,) = make.enhanced(), make.enhanced(DATA // 2)
    for image, word in ((water, "WATER"), (fat, "FAT")):
        for frame in image.PerFrameFunctionalGroupsSequence:
            frame.MRImageFrameTypeSequence = [Dataset()]
            frame.MRImageFrameTypeSequence[0].FrameType = ["DERIVED", "PRIMARY", "DYNAMIC", word]
    write(tmp_path, [fat, water])
    assert np.array_equal(pr.read_series(tmp_path).data, DATA)


def examination():
    images = phase(DATA[0] // 3, 0, 1, "T1 2", FlipAngle=2) + phase(DATA[0] // 2, 30, 2, "T1 20")
    for t, seconds in enumerate(100 + TIMES):
        images += phase(DATA[t], seconds, 10 + 2 * t, f"Ph{t}/Doe" if t else "native")
        images += phase(DATA[t] // 5, seconds, 11 + 2 * t, "difference") if t > 3 else []
    return images + phase(DATA[0] // 4, 900, 40, "anatomy")


def test_phases_are_joined_without_flip_angles_twins_and_later_scans(tmp_path):
    write(tmp_path, examination())
    series = pr.read_series(tmp_path)
    assert np.array_equal(series.data, DATA) and np.array_equal(series.times, TIMES)
    notes = " ".join(series.notes)
    assert len(series.flip_series) == 2 and "10, 12, 14, 16, 18, 20" in notes and "40" in notes
    assert "Doe" not in notes


@pytest.mark.parametrize(
    ("values", "interval", "note"),
    [
        (lambda t: {"AcquisitionTime": clock(int(1.5 * t)), "TriggerTime": 1500 * t}, 1.5, ""),
        (lambda t: {"AcquisitionTime": clock(int(1.5 * t))}, 1.5, "whole seconds"),
        (lambda t: {"TriggerTime": 1500 * t or None}, 1.5, ""),
        (lambda t: {"ContentTime": clock(86397 + 1.5 * t)}, 1.5, "Only the ContentTime"),
        (lambda t: {"AcquisitionTime": clock(1.5 * t) if t else None}, 1.5, "first frame has no"),
        (lambda t: {"AcquisitionTime": clock(1.5 * t), "TriggerTime": 500 * t}, 1.5, "disagree"),
        (lambda t: EPI | {"EchoTrainLength": 4, "NumberOfPhaseEncodingSteps": 8}, None, "shots"),
    ],
)
def test_clocks(values, interval, note, tmp_path):
    write(tmp_path, classic(values=lambda t, z: values(t) | {"InstanceNumber": 3 * t + z + 1}))
    series = pr.read_series(tmp_path)
    assert np.array_equal(series.data, DATA)
    assert note in " ".join(series.notes) if note else not series.notes
    assert (
        series.times is None if interval is None else np.allclose(np.diff(series.times), interval)
    )


def test_a_stopped_scan_opened_by_its_dicomdir(tmp_path):
    write(tmp_path, classic()[:-1])
    directory = Dataset()
    directory.update({"SOPClassUID": uid.MediaStorageDirectoryStorage, "SOPInstanceUID": "1.2"})
    directory.ensure_file_meta()
    directory.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    directory.save_as(tmp_path / "DICOMDIR", enforce_file_format=True)
    series = pr.read_series(tmp_path / "DICOMDIR")
    assert np.array_equal(series.data, DATA[:-1]) and "2 of 3 slices" in series.notes[0]


def test_a_zip_exports_and_leaves_nothing_behind(tmp_path, monkeypatch):
    write(tmp_path / "a", classic(small_dsc(shape=(3, 26, 22)).data.astype(np.uint16)))
    path, scratch, out = packed(tmp_path / "a", "../../{}".format), tmp_path / "t", tmp_path / "o"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    study = tmp_path / "s.perfrecon"
    assert main(["dsc", str(path), "-o", str(out), "--dicom", "--save-study", str(study)]) == 0
    assert (out / "dicom/cbv.dcm").exists() and load_study(study, source=path).maps
    monkeypatch.setattr(zipped, "MAX_BYTES", 1000)
    with pytest.raises(pr.InputError, match="past the limit"):
        pr.read_series(path)
    assert not list(scratch.iterdir())


def test_a_study_of_version_1_keeps_its_frames(tmp_path):
    write(tmp_path / "a", examination())
    path, old = tmp_path / "new.perfrecon", tmp_path / "old.perfrecon"
    save_study(load_study(tmp_path / "a", dicom_rules=1), path)
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(old, "w") as target:
        document = json.loads(source.read("study.json")) | {"version": 1}
        del document["source"]["options"]["dicom_rules"]
        target.writestr("study.json", json.dumps(document))
        for name in set(source.namelist()) - {"study.json"}:
            target.writestr(name, source.read(name))
    for one in (old, path):
        series = load_study(one, source=tmp_path / "a").source
        assert np.array_equal(series.data, DATA[1:]) and "earlier version" in series.notes[0]
