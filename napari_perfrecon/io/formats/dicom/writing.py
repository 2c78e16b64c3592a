"""Writes a map into the source's study: as a parametric map, and as a plain derived series."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.sr.coding import Code
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import DSfloat

from .... import __version__
from ....errors import InputError
from ....series import Series
from ...atomic import replacing
from ...damage import quietly

_MAKER = "napari-perfrecon"
#: What places an object with its patient and study. It is copied, or left empty.
_CONTEXT = """
    PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber
    ReferringPhysicianName PositionReferenceIndicator PatientPosition
"""
_INHERITED = f"{_CONTEXT} StudyInstanceUID FrameOfReferenceUID SpecificCharacterSet"
#: An MR image must have these, but may leave them empty.
_EMPTY = "ScanOptions MRAcquisitionType RepetitionTime EchoTime EchoTrainLength"


@dataclass(frozen=True, eq=False)
class DicomMap:
    """A (z, y, x) map with its names. `unit_code` is the unit in UCUM."""

    values: np.ndarray
    label: str
    unit: str
    unit_code: str
    limits: tuple[float, float]
    number: int
    comment: str
    scale: str = ""
    #: What the values stand for, if they are codes.
    legend: str = ""


def read_source(series: Series) -> Any:
    """A header of the series, with the attributes that derived objects need."""
    if series.dicom is None:
        raise InputError(
            "Only a series that was read from DICOM has a patient and a study for DICOM maps to "
            "join. Open the DICOM folder, or save the maps as NIfTI."
        )
    try:
        with quietly("pydicom"):
            source = pydicom.dcmread(series.dicom.files[0], stop_before_pixels=True, force=True)
            source.decode()
    except OSError as error:
        raise InputError(
            "The source's DICOM files are gone. Put them back, or open them anew."
        ) from error
    if not source.get("StudyInstanceUID"):
        raise InputError("The source has no study UID for the maps to join. Save them as NIfTI.")
    for keyword in _CONTEXT.split():
        source.setdefault(keyword, "")
    source.FrameOfReferenceUID = source.get("FrameOfReferenceUID") or generate_uid(
        entropy_srcs=[str(source.SeriesInstanceUID)]
    )
    source.SpecificCharacterSet = "ISO_IR 192"
    return source


def _geometry(series: Series) -> tuple[list[Any], list[Any], list[list[Any]], Any]:
    """Orientation, pixel spacing, each slice's position and the slice thickness, in LPS."""
    lps, (thickness, size_y, size_x) = np.diag([-1.0, -1, 1, 1]) @ series.affine, series.voxel_size

    def decimals(values: Any) -> list[Any]:
        return [DSfloat(round(float(value), 8), auto_format=True) for value in values]

    positions = [decimals(lps[:3, 3] + z * lps[:3, 2]) for z in range(series.data.shape[1])]
    orientation = decimals([*lps[:3, 0] / size_x, *lps[:3, 1] / size_y])
    return orientation, decimals([size_y, size_x]), positions, decimals([thickness])[0]


def _save(dataset: Any, path: Path) -> None:
    with replacing(path) as scratch:
        dataset.save_as(scratch, enforce_file_format=True)


def write_parametric_map(path: Path, image: DicomMap, series: Series, source: Any) -> None:
    """One multi-frame file of float32 values in real-world units, with NaN where there is none."""
    import highdicom  # It takes a second to load.

    orientation, spacing, positions, thickness = _geometry(series)
    finite = np.append(image.values[np.isfinite(image.values)], 0)
    low, high = image.limits
    with quietly("pydicom"):
        mapping = highdicom.pm.RealWorldValueMapping(
            lut_label=image.label[:16],
            lut_explanation=image.label,
            unit=Code(image.unit_code, "UCUM", image.unit),
            value_range=(float(finite.min()), float(finite.max())),
            slope=1.0,
            intercept=0.0,
        )
        window = highdicom.VOILUTTransformation(
            (low + high) / 2, high - low, voi_lut_function="LINEAR_EXACT"
        )
        dataset = highdicom.pm.ParametricMap(
            source_images=[source],
            pixel_array=image.values.astype(np.float32),
            series_instance_uid=generate_uid(),
            series_number=image.number,
            sop_instance_uid=generate_uid(),
            instance_number=1,
            manufacturer=_MAKER,
            manufacturer_model_name=_MAKER,
            software_versions=__version__,
            device_serial_number="none",
            contains_recognizable_visual_features=True,
            real_world_value_mappings=[mapping],
            voi_lut_transformations=[window],
            pixel_measures=highdicom.PixelMeasuresSequence(spacing, thickness),
            plane_orientation=highdicom.PlaneOrientationSequence("PATIENT", orientation),
            plane_positions=[highdicom.PlanePositionSequence("PATIENT", one) for one in positions],
            series_description=_description(image),
        )
        dataset.ImageComments = image.comment
        _save(dataset, path)


def _description(image: DicomMap) -> str:
    words = [
        f"{image.label} ({image.legend or image.unit})",
        *filter(None, [image.scale]),
        "research",
    ]
    if len(", ".join(words)) > 64:
        words[0] = image.label
    return ", ".join(words)[:64]


def write_derived_series(folder: Path, image: DicomMap, series: Series, source: Any) -> None:
    """One MR image for each slice, in 16 bits with a rescale. NaN becomes 0."""
    orientation, spacing, positions, thickness = _geometry(series)
    largest = float(np.abs(np.nan_to_num(image.values)).max()) or 1.0
    # One wild voxel must not cost all others their precision, so it is clipped.
    slope = float(f"{min(largest, 30 * image.limits[1] or largest) / 32000:.3g}") or 1.0
    slope = 1.0 if image.legend else slope
    stored = np.rint(np.clip(np.nan_to_num(image.values) / slope, -32767, 32767)).astype(np.int16)
    series_uid, now = generate_uid(), datetime.now()
    low, high = (0, image.limits[1] - 0.5) if image.legend else image.limits
    with quietly("pydicom"):
        for z, position in enumerate(positions):
            dataset = pydicom.Dataset()
            for keyword in _INHERITED.split():
                dataset[keyword] = source[keyword]
            dataset.update(
                {
                    "SOPClassUID": MRImageStorage,
                    "Modality": "MR",
                    "ImageType": ["DERIVED", "SECONDARY", "OTHER"],
                    "ScanningSequence": "RM",
                    "SequenceVariant": "NONE",
                    **dict.fromkeys(_EMPTY.split()),
                    "Manufacturer": _MAKER,
                    "SoftwareVersions": __version__,
                    "SeriesInstanceUID": series_uid,
                    "SeriesNumber": image.number + 100,
                    "SeriesDescription": _description(image),
                    "ImageComments": image.comment,
                    "ContentDate": f"{now:%Y%m%d}",
                    "ContentTime": f"{now:%H%M%S}",
                    "InstanceNumber": z + 1,
                    "ImagePositionPatient": position,
                    "ImageOrientationPatient": orientation,
                    "PixelSpacing": spacing,
                    "SliceThickness": thickness,
                    "RescaleSlope": f"{slope:g}",
                    "RescaleIntercept": "0",
                    "RescaleType": image.unit,
                    "WindowCenter": f"{(low + high) / 2:g}",
                    "WindowWidth": f"{high - low:g}",
                    "VOILUTFunction": "LINEAR_EXACT",
                }
            )
            dataset.set_pixel_data(stored[z], "MONOCHROME2", 16)
            dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
            _save(dataset, folder / f"{z + 1:04}.dcm")
