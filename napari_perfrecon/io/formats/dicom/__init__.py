"""DICOM: headers become planes, planes become series, and maps go back as DICOM."""

from functools import partial

from ...candidates import CHOICE_OPTIONS, open_candidate, open_volumes
from ..base import Format, Reader
from .planes import looks_like_dicom
from .reading import candidates_of_file, dicom_candidates

FORMAT = Format(
    "dicom",
    "DICOM",
    (".dcm", ".ima"),
    detect=looks_like_dicom,
    series=Reader(partial(open_candidate, candidates_of_file), CHOICE_OPTIONS),
    volumes=partial(open_volumes, candidates_of_file),
    scan=lambda files, _, progress: dicom_candidates(files, progress),
)
