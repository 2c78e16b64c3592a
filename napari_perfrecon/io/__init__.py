"""Reading and writing files, one module per format."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ..errors import InputError
from ..series import Series, Volume
from .candidates import Candidate, Progress, open_candidate
from .formats.arrays.images import ARRAY_SUFFIXES, read_array_series
from .formats.dicom.planes import looks_like_dicom
from .formats.dicom.reading import dicom_candidates
from .formats.nifti.frames import image_candidates
from .formats.nifti.files import is_analyze, is_nifti, read_nifti_series, read_volume
from .raw import RAW_SUFFIXES

MAX_FILES = 200_000


def read_series(
    path: str | os.PathLike[str],
    *,
    series: int | None = None,
    variable: str | None = None,
    time_axis: int | None = None,
) -> Series:
    """Read a perfusion series from a file or a folder.

    Files are NIfTI, Analyze, DICOM, MATLAB or NumPy. A folder holds DICOM files at any depth, or
    one NIfTI or Analyze volume for each frame. Where the content is unclear, the `InputError`
    lists the choices for `series` (in a folder), or for `variable` and `time_axis` (in arrays).
    """
    return read_any(
        Path(path), lambda _: None, series=series, variable=variable, time_axis=time_axis
    )


def read_any(
    path: Path,
    progress: Progress,
    always_ask: bool = False,
    series: int | None = None,
    variable: str | None = None,
    time_axis: int | None = None,
) -> Series:
    """`read_series` with progress. With `always_ask`, the choice of an echo is put to the user."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name, or whether it was moved.")
    if path.is_file() and path.suffix.lower() in RAW_SUFFIXES:
        raise InputError(f"{path.name} holds raw k-space, not images. Read it with read_kspace.")
    if path.is_file() and (is_nifti(path) or is_analyze(path)):
        return read_nifti_series(path)
    if path.is_file() and path.suffix.lower() in ARRAY_SUFFIXES:
        return read_array_series(path, variable, time_axis)
    if not (path.is_dir() or (path.is_file() and looks_like_dicom(path))):
        raise InputError(
            f"{path.name} is damaged or in no format that can be read. Open NIfTI, Analyze, "
            "DICOM, MATLAB or NumPy data."
        )
    candidates = _candidates(path, lambda done: progress(0.7 * done))
    return open_candidate(
        candidates, series, path.name, lambda done: progress(0.7 + 0.3 * done), always_ask
    )


def read_volumes(path: Path) -> list[Volume]:
    """The single images of a file or a folder, such as a T1 map or a set of flip angles."""
    if not (path.is_dir() or (looks_like_dicom(path) and not is_nifti(path))):
        return [read_volume(path)]
    found = _candidates(path, lambda _: None)
    if not (volumes := [volume for one in found if one.volumes for volume in one.volumes()]):
        raise InputError(f"{path.name} holds no 3D images. Choose their files or their folder.")
    return volumes


def read_one_volume(path: Path) -> Volume:
    """The only image of a file or a folder."""
    first, *others = read_volumes(path)
    if others:
        raise InputError(
            f"{path.name} holds {1 + len(others)} images where one is needed. Choose one file."
        )
    return first


def could_read(path: Path) -> bool:
    """A quick look, for deciding whether to take a dropped file or folder."""
    if path.is_dir():
        return any(_is_image(file) or looks_like_dicom(file) for file in islice(_files(path), 200))
    return (
        path.suffix.lower() in RAW_SUFFIXES
        or _is_image(path)
        or is_analyze(path)
        or path.suffix.lower() in ARRAY_SUFFIXES
        or looks_like_dicom(path)
    )


def _is_image(path: Path) -> bool:
    return is_nifti(path) or path.suffix.lower() == ".hdr"


def _files(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if name != "__MACOSX")
        paths = (Path(parent, name) for name in sorted(names) if not name.startswith("._"))
        yield from (path for path in paths if path.is_file())


def _candidates(path: Path, progress: Progress) -> list[Candidate]:
    """The series of a folder, or those that one DICOM file belongs to."""
    if path.is_file():
        beside = [
            file
            for file in sorted(path.parent.iterdir())
            if file.is_file() and looks_like_dicom(file)
        ]
        return dicom_candidates(beside, progress, member=path)
    files = list(islice(_files(path), MAX_FILES + 1))
    if len(files) > MAX_FILES:
        raise InputError(
            f"{path.name} holds more than {MAX_FILES:,} files. Open one examination's folder."
        )
    dicoms = [
        file
        for file in files
        if not _is_image(file) and file.suffix.lower() != ".img" and looks_like_dicom(file)
    ]
    candidates = dicom_candidates(dicoms, progress) if dicoms else []
    # A NIfTI file among DICOM files is a conversion of them.
    if any(one.shape[0] > 1 for one in candidates):
        return candidates
    return candidates + image_candidates([file for file in files if _is_image(file)], path)
