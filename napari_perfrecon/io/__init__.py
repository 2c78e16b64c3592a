"""Reading and writing files, one module per format."""

import os
from pathlib import Path

from ..errors import InputError
from ..series import Series
from .nifti import is_nifti, read_nifti_series


def read_series(path: str | os.PathLike[str]) -> Series:
    """Read a 4D or 2D+t NIfTI file, with its JSON sidecar if there is one."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name, or whether it was moved.")
    if not is_nifti(path):
        raise InputError(f"{path.name} is not a NIfTI file. Open a .nii or .nii.gz file.")
    return read_nifti_series(path)
