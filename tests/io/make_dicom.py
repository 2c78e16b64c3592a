"""Writes small DICOM series the way each maker does, without the code under test."""

import struct

import numpy as np
from pydicom import Dataset, dcmwrite, uid
from pydicom.dataset import FileMetaDataset

STUDY, FRAME = "1.2.826.0.1.3680043.8.498.1", "1.2.826.0.1.3680043.8.498.2"
#: Oblique, with unequal pixel sides: along a row, along a column, and across the slices.
AXES = np.array([[0.8, 0.6, 0], [-0.48, 0.64, 0.6], [0.36, -0.48, 0.8]])
SIZES, CORNER = np.array([1.5, 2.0, 4.0]), np.array([-30.0, 12, 7])
AFFINE = np.diag([-1.0, -1, 1, 1]) @ np.block([[AXES.T * SIZES, CORNER[:, None]], [0, 0, 0, 1]])
DATA = np.random.default_rng(0).integers(10, 4000, (6, 3, 8, 10)).astype(np.uint16)


def clock(seconds):
    seconds %= 86400
    return f"{int(seconds // 3600):02}{int(seconds // 60 % 60):02}{seconds % 60:09.6f}"


def position(z):
    return np.round(CORNER + z * SIZES[2] * AXES[2], 5).tolist()


def image(pixels, z=0, series=1, **values):
    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    data.update(
        {
            "SOPClassUID": uid.MRImageStorage,
            "Modality": "MR",
            "PatientName": "Doe^Jane",
            "PatientID": "PID4711",
            "StudyInstanceUID": STUDY,
            "FrameOfReferenceUID": FRAME,
            "SeriesInstanceUID": f"{STUDY}.{series}",
            "SeriesNumber": series,
            "SeriesDescription": "perfusion",
            "ImageType": ["ORIGINAL", "PRIMARY", "M"],
            "ImagePositionPatient": position(z),
            "ImageOrientationPatient": AXES[:2].ravel().tolist(),
            "PixelSpacing": SIZES[1::-1].tolist(),
            "SliceThickness": SIZES[2],
            "RepetitionTime": 5,
            "EchoTime": 30,
            "FlipAngle": 20,
        }
        | values
    )
    data.set_pixel_data(pixels, "MONOCHROME2", 16)
    return data


def timed(frame, z):
    return {"AcquisitionTime": clock(36000 + 2.5 * frame + 0.1 * z)}


def classic(data=DATA, values=timed, **common):
    """One image for each frame and slice. Instance numbers mislead unless `values` sets them."""
    return [
        image(
            data[frame, z],
            z,
            **({"InstanceNumber": 900 - frame * 7 % 11 - z} | common | values(frame, z)),
        )
        for frame, z in np.ndindex(data.shape[:2])
    ]


def enhanced(data=DATA, philips=False, slice_times=(0, 0, 0)):
    """One file with its frames shuffled, each with its own slope."""

    def group(**values):
        item = Dataset()
        item.update(values)
        return [item]

    places = np.random.default_rng(1).permutation(list(np.ndindex(data.shape[:2]))).tolist()
    whole = image(
        np.stack([data[frame, z] * (1 + frame % 2) for frame, z in places]),
        SOPClassUID=uid.EnhancedMRImageStorage,
    )
    for keyword in (
        "ImagePositionPatient",
        "ImageOrientationPatient",
        "PixelSpacing",
        "EchoTime",
        "RepetitionTime",
        "FlipAngle",
    ):
        del whole[keyword]
    whole.SharedFunctionalGroupsSequence = group(
        PlaneOrientationSequence=group(ImageOrientationPatient=AXES[:2].ravel().tolist()),
        PixelMeasuresSequence=group(PixelSpacing=SIZES[1::-1].tolist(), SliceThickness=4),
        MRTimingAndRelatedParametersSequence=group(RepetitionTime=5, FlipAngle=20),
        MREchoSequence=group(EffectiveEchoTime=30.0),
    )
    whole.PerFrameFunctionalGroupsSequence = []
    for frame, z in places:
        (own,) = group(
            PlanePositionSequence=group(ImagePositionPatient=position(z)),
            FrameContentSequence=group(
                FrameAcquisitionDateTime="20240101" + clock(2.5 * frame + slice_times[z]),
                TemporalPositionIndex=frame + 1,
            ),
            PixelValueTransformationSequence=group(
                RescaleSlope=7 if philips else 1 / (1 + frame % 2), RescaleIntercept=0
            ),
        )
        if philips:
            private = Dataset()
            private.private_block(0x2005, "Philips MR Imaging DD 001", create=True).add_new(
                0x0E, "FL", 1 + frame % 2
            )
            own.add_new(0x20050014, "LO", "Philips MR Imaging DD 005")
            own.add_new(0x2005140F, "SQ", [private])
        whole.PerFrameFunctionalGroupsSequence.append(own)
    return [whole]


def _csa(values):
    content = b"SV10\4\3\2\1" + struct.pack("<2I", len(values), 77)
    for name, (kind, items) in values.items():
        content += struct.pack(
            "<64si4s3i", name.encode(), len(items), kind.encode(), 0, len(items), 77
        )
        for item in items:
            text = str(item).encode() + b"\0"
            content += (
                struct.pack("<4i", len(text), len(text), 77, len(text))
                + text
                + bytes(-len(text) % 4)
            )
    return content


def mosaics(data=DATA, descending=False, slice_ms=()):
    n_frames, n_z, n_y, n_x = data.shape
    files = []
    for frame in range(n_frames):
        tiles = np.zeros((4, n_y, n_x), dtype=np.uint16)
        tiles[:n_z] = data[frame, ::-1] if descending else data[frame]
        corner = (
            position((n_z - 1) * descending)
            - AXES[0] * SIZES[0] * n_x / 2
            - AXES[1] * SIZES[1] * n_y / 2
        )
        sheet = image(
            np.block([[tiles[0], tiles[1]], [tiles[2], tiles[3]]]),
            ImageType=["ORIGINAL", "PRIMARY", "M", "MOSAIC"],
            ImagePositionPatient=np.round(corner, 5).tolist(),
            SpacingBetweenSlices=4,
            **timed(frame, 0),
        )
        normal = (-AXES[2] if descending else AXES[2]).tolist()
        header = _csa(
            {"NumberOfImagesInMosaic": ("US", [n_z]), "SliceNormalVector": ("FD", normal)}
            | ({"MosaicRefAcqTimes": ("FD", slice_ms)} if slice_ms else {})
        )
        sheet.private_block(0x0029, "SIEMENS CSA HEADER", create=True).add_new(0x10, "OB", header)
        files.append(sheet)
    return files


def write(folder, images, syntax=uid.ExplicitVRLittleEndian):
    """Save under meaningless names, in nested folders, with strays among them."""
    names = np.random.default_rng(2).permutation(len(images))
    paths = [folder / f"part{name % 2}" / f"IM{name}" for name in names]
    for path, data in zip(paths, images, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        data.file_meta.TransferSyntaxUID = syntax
        if syntax == uid.ExplicitVRBigEndian:
            data.PixelData = np.frombuffer(data.PixelData, "<u2").byteswap().tobytes()
        dcmwrite(path, data, enforce_file_format=True)
    (folder / "notes.txt").write_text("not an image")
    (folder / "empty").touch()
    return paths


def compress(path, name):
    """Rewrite a file in the transfer syntax that GDCM knows by this name."""
    import gdcm

    reader, change, writer = (
        gdcm.ImageReader(),
        gdcm.ImageChangeTransferSyntax(),
        gdcm.ImageWriter(),
    )
    reader.SetFileName(str(path))
    assert reader.Read()
    change.SetTransferSyntax(gdcm.TransferSyntax(getattr(gdcm.TransferSyntax, name)))
    change.SetInput(reader.GetImage())
    assert change.Change()
    writer.SetFileName(str(path))
    writer.SetFile(reader.GetFile())
    writer.SetImage(change.GetOutput())
    assert writer.Write()
