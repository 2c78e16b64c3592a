"""NIfTI and Analyze."""

from .files import is_nifti, write_nifti

__all__ = ["is_nifti", "write_nifti"]
