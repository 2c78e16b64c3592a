"""What exported objects take over from their source: patient, study, anatomy and thickness."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import pydicom
from pydicom.uid import generate_uid

from ....errors import InputError
from ....series import Series
from ...damage import quietly
from .planes import first_file

#: An archive files by these, so they are copied even where they break the standard.
_IDENTITY = "PatientName PatientID AccessionNumber"
#: These must be present, and are left empty where the source's value is not valid.
_REQUIRED = """
    PatientBirthDate PatientSex StudyDate StudyTime StudyID ReferringPhysicianName
    PositionReferenceIndicator PatientPosition
"""
_OPTIONAL = """
    IssuerOfPatientID StudyDescription PatientAge PatientSize PatientWeight BodyPartExamined
"""
_SEQUENCES = "IssuerOfPatientIDQualifiersSequence IssuerOfAccessionNumberSequence"
_UID = r"[\d.]{1,64}"
_FORMS = {
    "AS": r"\d{3}[DWMY]",
    "CS": r"[A-Z0-9_ ]{1,16}",
    "DS": r"(?=.{1,16}$)(?=.*[1-9])\d+\.?\d*",
    "LO": r"[^\\\x00-\x1f]{1,64}",
    "PN": r"[^\\\x00-\x1f]{1,64}",
    "SH": r"[^\\\x00-\x1f]{1,16}",
    "TM": r"([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d{1,6})?)?)?",
}


@dataclass(frozen=True, eq=False)
class Source:
    """The source of a map.

    Attributes:
        context: the attributes that place an object with its patient and study.
        anatomy: an item of the Frame Anatomy Sequence.
        thickness, spacing: of its slices in mm. They differ if slices overlap or leave gaps.
        reference: the series, class and instance UID of its first file, if they are valid.
    """

    context: Any
    anatomy: Any
    thickness: float
    spacing: float
    reference: tuple[str, ...] = ()


def item(**values: Any) -> Any:
    dataset = pydicom.Dataset()
    dataset.update(values)
    return dataset


def coded(value: str, scheme: str, meaning: str) -> Any:
    key = "CodeValue" if len(value) <= 16 else "LongCodeValue"
    return item(**{key: value}, CodingSchemeDesignator=scheme, CodeMeaning=meaning[:64])


def read_source(series: Series) -> Source:
    """Read the header of the series' first file."""
    if series.dicom is None:
        raise InputError(
            "Only a series that was read from DICOM has a patient and a study for DICOM maps to "
            "join. Open the DICOM folder, or save the maps as NIfTI."
        )
    with quietly("pydicom"):
        try:
            header = pydicom.dcmread(first_file(series.dicom), stop_before_pixels=True, force=True)
        except OSError as error:
            raise InputError(
                "The source's DICOM files are gone. Put them back, or open them anew."
            ) from error
        spacing = float(series.voxel_size[0])
        thickness = _valid(_group(header, "PixelMeasuresSequence"), "SliceThickness")
        uids = [_text(header, f"{key}UID") for key in ("SeriesInstance", "SOPClass", "SOPInstance")]
        reference = tuple(uids) if all(re.fullmatch(_UID, one) for one in uids) else ()
        sizes = float(thickness or spacing), spacing
        return Source(_context(header), _anatomy(header), *sizes, reference)


def _value(dataset: Any, keyword: str) -> Any:
    """None also for what pydicom cannot convert, as a word in the place of a number."""
    with suppress(Exception):
        return dataset.get(keyword)
    return None


def _text(dataset: Any, keyword: str) -> str:
    value = _value(dataset, keyword)
    several = isinstance(value, pydicom.multival.MultiValue)
    return ("\\".join(map(str, value)) if several else str(value or "")).strip(" \0")


def _valid(dataset: Any, keyword: str) -> str:
    """The value in the standard's form, or "" for an anonymiser's placeholder."""
    text, kind = _text(dataset, keyword), pydicom.datadict.dictionary_VR(keyword)
    if keyword == "PatientSex":
        return {"M": "M", "F": "F", "O": "O", "MALE": "M", "FEMALE": "F"}.get(text.upper(), "")
    if kind == "DA":
        text = re.sub(r"[-./]", "", text)
        with suppress(ValueError):
            return text if re.fullmatch(r"[12]\d{7}", text) and datetime.fromisoformat(text) else ""
        return ""
    text = text.replace(":", "") if kind == "TM" else text.upper() if kind == "CS" else text
    return text if re.fullmatch(_FORMS[kind], text) else ""


def _group(header: Any, name: str) -> Any:
    """A functional group of the first frame. A classic file has the values at its top level."""
    for place in ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"):
        if (groups := _value(header, place)) and (found := _value(groups[0], name)):
            return found[0]
    return header


def _anatomy(header: Any) -> Any:
    from pydicom.sr.codedict import codes  # It is slow to load.

    stated = _group(header, "FrameAnatomySequence")
    first = (_value(stated, "AnatomicRegionSequence") or [item()])[0]
    region = [_valid(first, key) for key in ("CodeValue", "CodingSchemeDesignator", "CodeMeaning")]
    if not all(region):
        known = {name.upper(): code for name, code in codes.cid4031.concepts.items()}
        known |= {name.upper(): code for name, code in codes.cid4030.concepts.items()}
        region = known.get(_valid(header, "BodyPartExamined"), codes.SCT.AnatomicalStructure)[:3]
    sides = [_valid(stated, "FrameLaterality")]
    sides += [_valid(header, key) for key in ("ImageLaterality", "Laterality")]
    side = next((one for one in sides if one in ("L", "R", "B")), "U")
    return item(AnatomicRegionSequence=[coded(*region)], FrameLaterality=side)


def _context(header: Any) -> Any:
    if not (study := _text(header, "StudyInstanceUID")):
        raise InputError("The source has no study UID for the maps to join. Save them as NIfTI.")
    frame = _text(header, "FrameOfReferenceUID")
    if not re.fullmatch(_UID, frame):
        frame = generate_uid(entropy_srcs=[study, frame or _text(header, "SeriesInstanceUID")])
    context = item(
        SpecificCharacterSet="ISO_IR 192",
        StudyInstanceUID=study,
        FrameOfReferenceUID=frame,
        **{key: _text(header, key) for key in _IDENTITY.split()},
        **{key: _valid(header, key) for key in _REQUIRED.split()},
        **{key: text for key in _OPTIONAL.split() if (text := _valid(header, key))},
    )
    for key in _SEQUENCES.split():
        if (items := _value(header, key)) and len(items[0]):
            items[0].decode()
            context.update({key: [items[0]]})
    if _text(header, "PatientIdentityRemoved") == "YES":
        context.PatientIdentityRemoved = "YES"
        method = _text(header, "DeidentificationMethod").split("\\")
        context.DeidentificationMethod = [one[:64] for one in method if one] or "As the source"
    return context
