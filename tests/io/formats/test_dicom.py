import copy
import shutil

import nibabel as nib
import numpy as np
import pydicom
import pytest
from pydicom import uid

import napari_perfrecon as pr
from napari_perfrecon.cli import main
from tests.data import real, small_dsc, voxels
from tests.io import make_dicom as make
from tests.io.make_dicom import DATA, classic, clock, image, timed, write


def assert_read(folder, interval=2.5, data=DATA, **options):
    series = pr.read_series(folder, **options)
    np.testing.assert_allclose(series.data, data, rtol=1e-6)
    np.testing.assert_allclose(series.affine, make.AFFINE, atol=1e-4)
    if interval is None:
        assert series.times is None
    else:
        np.testing.assert_allclose(series.times, np.arange(len(data)) * interval, atol=1e-5)
    return series


@pytest.mark.parametrize(
    ("folder", "reference", "interval"),
    [
        ("ge/mr_0004", "ge/Ref/DCM2NIIX_regression_test_4.nii", 5),
        ("siemens_mosaic/axasc35", "siemens_mosaic/Ref/ax_asc_35sl_6.nii", 3),
        ("siemens_mosaic/axint36", "siemens_mosaic/Ref/ax_int_36sl_12.nii", 3),
        ("siemens_enhanced/25_asl_2d_tra", "siemens_enhanced/Ref/25_asl_2d_tra.nii", 4.8),
    ],
)
def test_real_series_equal_dcm2niix_also_when_shuffled(folder, reference, interval, tmp_path, rng):
    files = sorted(real(f"dicom/{folder}").iterdir())
    for name, file in zip(rng.permutation(len(files)), files, strict=True):
        shutil.copy(file, tmp_path / str(name))
    expected = nib.as_closest_canonical(nib.load(real(f"dicom/{reference}")))
    for source in (files[0].parent, tmp_path):
        series = pr.read_series(source)
        ours = nib.as_closest_canonical(nib.Nifti1Image(series.data.T, series.affine))
        assert np.array_equal(ours.get_fdata(), expected.get_fdata())
        np.testing.assert_allclose(ours.affine, expected.affine, atol=2e-3)
        np.testing.assert_allclose(np.diff(series.times), interval, atol=0.02)


def test_the_real_dynamic_series_in_three_folders():
    series = pr.read_series(real("dicom/siemens_dynamic"))
    assert series.data.shape[:2] == (3, 3) and series.times[1] == pytest.approx(2.9875)
    middle = pydicom.dcmread(real("dicom/siemens_dynamic/time/time01/Image_00020.dcm"))
    assert (
        np.array_equal(series.data[1, 1], middle.pixel_array) and series.acquisition.tr == 0.00194
    )


@pytest.mark.parametrize(
    "syntax",
    [
        uid.ExplicitVRLittleEndian,
        uid.ImplicitVRLittleEndian,
        uid.ExplicitVRBigEndian,
        uid.DeflatedExplicitVRLittleEndian,
    ],
)
def test_classic_in_each_byte_order(tmp_path, syntax):
    write(tmp_path, classic(), syntax)
    series = assert_read(tmp_path)
    assert (series.acquisition.te, series.acquisition.tr, series.acquisition.flip_angle) == (
        0.03,
        0.005,
        20,
    )
    assert not series.notes and "Doe" not in repr(series)


@pytest.mark.parametrize(
    "name", ["JPEGLosslessProcess14_1", "JPEG2000Lossless", "JPEGLSLossless", "RLELossless"]
)
def test_compressed(tmp_path, name):
    data = np.tile(DATA, (1, 1, 5, 4))
    for path in write(tmp_path, classic(data)):
        make.compress(path, name)
    assert pydicom.dcmread(path).file_meta.TransferSyntaxUID.is_compressed
    assert_read(tmp_path, data=data)


@pytest.mark.parametrize(
    ("values", "interval"),
    [
        (lambda t, z: {"AcquisitionTime": clock(86394 + 2.5 * t + 0.6 * z)}, 2.5),
        (lambda t, z: {"AcquisitionDateTime": "20240101" + clock(2.5 * t)}, 2.5),
        (lambda t, z: {"AcquisitionTime": "101010", "TriggerTime": 2500 * t + 40 * z}, 2.5),
        (
            lambda t, z: {
                "AcquisitionTime": clock(z),
                "TriggerTime": 40 * z,
                "TemporalPositionIdentifier": t + 1,
            },
            None,
        ),
        (lambda t, z: {"AcquisitionTime": clock(int(0.9 * t)), "AcquisitionNumber": t}, None),
        (lambda t, z: {"InstanceNumber": 6 * z + t}, None),
        (
            lambda t, z: {
                "InstanceNumber": 3 * t + z,
                "ScanningSequence": "EP",
                "RepetitionTime": 1500,
            },
            1.5,
        ),
        (
            lambda t, z: (
                timed(t, z) | {"series": 30 - t, "SeriesDescription": f"dyn TT={2.5 * t}s"}
            ),
            2.5,
        ),
    ],
)
def test_wherever_the_times_are(tmp_path, values, interval):
    write(tmp_path, classic(values=values))
    assert_read(tmp_path, interval)


@pytest.mark.parametrize(
    "make_images",
    [
        make.enhanced,
        lambda: make.enhanced(philips=True),
        make.mosaics,
        lambda: make.mosaics(descending=True),
    ],
)
def test_enhanced_and_mosaic(tmp_path, make_images):
    paths = write(tmp_path, make_images())
    assert assert_read(tmp_path).acquisition.te == 0.03
    if len(paths) == 1:
        assert_read(paths[0])


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_slopes_per_frame_and_philips_private_scale(tmp_path, syntax):
    images = classic(
        values=lambda t, z: timed(t, z) | {"RescaleSlope": t + 1, "RescaleIntercept": 6 * (t + 1)}
    )
    factors = np.arange(1, 7)[:, None, None, None]
    write(tmp_path / "plain", images, syntax)
    assert_read(tmp_path / "plain", data=(DATA + 6) * factors)
    for data in images:
        data.private_block(0x2005, "Philips MR Imaging DD 001", create=True).add_new(
            0x0E, "FL", 0.25
        )
    write(tmp_path / "philips", images, syntax)
    assert_read(tmp_path / "philips", data=(DATA + 6) * 4.0)


def test_signed_pixels_and_bits_above_the_stored_ones(tmp_path):
    images = classic((DATA.astype(np.int16) - 2000) & 0x0FFF | 0x4000)
    for data in images:
        data.BitsStored, data.HighBit = 12, 11
    write(tmp_path, images)
    assert_read(tmp_path, data=DATA - 2000.0)


def test_phase_and_echoes_in_one_series(tmp_path):
    write(
        tmp_path,
        classic()
        + classic(DATA // 2, EchoTime=60)
        + classic(0 * DATA, ImageType=["ORIGINAL", "PRIMARY", "P"]),
    )
    notes = " ".join(assert_read(tmp_path).notes)
    assert "2 echoes" in notes and "Only the magnitude" in notes
    assert assert_read(tmp_path, data=DATA // 2, series=1).acquisition.te == 0.06


def test_several_series_are_listed_and_flip_angles_recognised(tmp_path):
    flips = [
        one
        for index, angle in enumerate((2, 20, 10))
        for one in classic(
            DATA[index : index + 1],
            series=5 + index,
            FlipAngle=angle,
            SeriesDescription=f"T1 {angle}",
        )
    ]
    write(tmp_path / "a", [*classic(), *flips, image(DATA[0, 0, :4], series=9)])
    series = assert_read(tmp_path)
    assert [volume.acquisition.flip_angle for volume in series.flip_series] == [2, 10, 20]
    assert np.array_equal(series.flip_series[1].data, DATA[2])
    write(tmp_path / "b", classic(DATA // 3, series=2, SeriesDescription="second"))
    with pytest.raises(pr.InputError, match="1 for Series 2 second: 6 frames of 10×8×3"):
        pr.read_series(tmp_path)
    assert_read(tmp_path, data=DATA // 3, series=1)


def other_uid(data):
    data = copy.deepcopy(data)
    data.SOPInstanceUID, data.InstanceNumber = uid.generate_uid(), 1
    return data


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda images: images[:7] + images[8:],
            "slice 1 has 5 of 6 frames, and the first gap is at frame 2",
        ),
        (lambda images: images[1:], "slice 0 has 5 of 6 frames, and the first gap is at frame 0"),
        (
            lambda images: [*images, other_uid(images[7])],
            r"Frame 2 of slice 1 is doubled: IM\d+ and IM\d+",
        ),
        (
            lambda images: images + [image(DATA[t, 0], 4, **timed(t, 4)) for t in range(6)],
            "slice is missing.*8 mm apart",
        ),
        (lambda images: images[:3], "no time series"),
        (lambda _: classic(values=lambda t, z: {"InstanceNumber": 1}), "cannot be put in order"),
        (
            lambda _: classic(values=lambda t, z: {"TemporalPositionIdentifier": t + (t > 2)}),
            "missing after frame 2",
        ),
    ],
)
def test_what_is_missing_or_doubled_is_named(tmp_path, spoil, message):
    write(tmp_path, spoil(classic()))
    with pytest.raises(pr.InputError, match=message):
        pr.read_series(tmp_path)


def test_a_copied_file_and_a_lost_frame_are_noted(tmp_path):
    images = classic()
    write(tmp_path, [*images[:6], *images[9:], images[0]])
    series = pr.read_series(tmp_path)
    assert np.array_equal(series.data, np.delete(DATA, 2, axis=0)) and series.times[2] == 7.5
    assert "is doubled" in series.notes[0] and "may be missing" in series.notes[1]


def test_a_huge_series_is_refused_from_its_headers(tmp_path):
    images = classic()
    for data in images:
        data.Rows = data.Columns = 30000
        data.BitsAllocated = 8
    write(tmp_path, images)
    with pytest.raises(pr.InputError, match="past the limit"):
        pr.read_series(tmp_path)


@pytest.mark.parametrize("store", [classic, make.mosaics, make.enhanced])
def test_maps_go_back_into_the_sources_study(tmp_path, store):
    data = small_dsc(shape=(3, 26, 22)).data.astype(np.uint16)
    write(tmp_path / "Doe Jane", store(data))
    out = tmp_path / "out"
    assert (
        main(
            [
                "dsc",
                str(tmp_path / "Doe Jane"),
                "-o",
                str(out),
                "--dicom",
                "--save-study",
                str(out / "s"),
            ]
        )
        == 0
    )
    cbv = voxels(out / "cbv.nii.gz")
    parametric = pydicom.dcmread(out / "dicom/cbv.dcm")
    plain = [pydicom.dcmread(path) for path in sorted((out / "dicom/cbv").iterdir())]
    for one in (parametric, *plain):
        assert (one.StudyInstanceUID, one.FrameOfReferenceUID, one.PatientID) == (
            make.STUDY,
            make.FRAME,
            "PID4711",
        )
    (mapping,) = parametric.SharedFunctionalGroupsSequence[0].RealWorldValueMappingSequence
    assert (
        mapping.MeasurementUnitsCodeSequence[0].CodeValue == "mL/(100.g)"
        and mapping.RealWorldValueSlope == 1
    )
    places = [
        one.PlanePositionSequence[0].ImagePositionPatient
        for one in parametric.PerFrameFunctionalGroupsSequence
    ]
    for z, one in enumerate(plain):
        np.testing.assert_allclose(one.ImagePositionPatient, make.position(z), atol=1e-4)
        np.testing.assert_allclose(
            [*one.ImageOrientationPatient, *one.PixelSpacing],
            [*make.AXES[:2].ravel(), 2, 1.5],
            atol=1e-6,
        )
        np.testing.assert_allclose(
            one.pixel_array * one.RescaleSlope, np.nan_to_num(cbv[z]), atol=0.005
        )
        frame = np.linalg.norm(np.array(places) - make.position(z), axis=1).argmin()
        assert np.array_equal(parametric.pixel_array[frame], cbv[z], equal_nan=True)

    import zipfile

    texts = [
        zipfile.ZipFile(out / "s.perfrecon").read("study.json"),
        *(path.read_bytes() for path in out.glob("*.json")),
    ]
    assert not any(b"Doe" in text or b"PID4711" in text for text in texts)
