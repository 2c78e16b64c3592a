"""NIfTI and Analyze, as single files or as folders of frames."""

from ..base import Format, Reader
from .files import (
    NIFTI_SUFFIXES,
    is_analyze,
    is_nifti,
    read_nifti_series,
    read_volumes,
    write_nifti,
)
from .frames import image_candidates

__all__ = ["FORMAT", "NIFTI_SUFFIXES", "is_nifti", "write_nifti"]

FORMAT = Format(
    "nifti",
    "NIfTI, Analyze",
    (*NIFTI_SUFFIXES, ".hdr", ".img"),
    detect=lambda path: is_nifti(path) or is_analyze(path),
    series=Reader(read_nifti_series),
    volumes=read_volumes,
    scan=image_candidates,
)
