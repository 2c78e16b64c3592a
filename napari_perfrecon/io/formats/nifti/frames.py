"""Folders of NIfTI or Analyze files, with one volume for each frame."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....series import Series, Volume
from ...candidates import Candidate, Progress
from ...series_builder import SeriesBuilder, check_size
from ...sidecar import flip_angles, read_sidecar
from ...timing import (
    read_frame_times,
    read_sidecar_values,
    read_slice_times,
    read_start,
    seconds_of_day,
)
from .files import header_shape, read_nifti_series, read_stack, read_volumes


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.name)]


def image_candidates(paths: Sequence[Path], root: Path, progress: Progress) -> list[Candidate]:
    """Each 4D file, and each set of volumes whose names differ only in their numbers."""
    groups: dict[tuple[Path, str], list[Path]] = defaultdict(list)
    # The .hdr stands for an Analyze pair.
    for path in (one for one in paths if one.suffix.lower() != ".img"):
        groups[path.parent, re.sub(r"\d+", "#", path.name).removesuffix(".gz")].append(path)
    candidates = []
    for (folder, pattern), files in sorted(groups.items()):
        files.sort(key=_numbers)
        try:
            shape = header_shape(files[0])
        except InputError:
            if len(groups) == 1 or len(files) > 1:
                raise
            continue
        if shape[0] > 1:
            for file in files:
                read = partial(read_nifti_series, file)
                candidates.append(_candidate(file.relative_to(root), [file], read))
        else:
            label = (folder / pattern).relative_to(root)
            candidates.append(_candidate(label, files, partial(_read_frames, files)))
    return candidates


def _candidate(label: Path, files: list[Path], read: Callable[[Progress], Series]) -> Candidate:
    count, *grid = header_shape(files[0])
    try:
        sidecars = [read_sidecar(file) for file in files]
    except InputError:
        # It is reported if this series is the one that is opened.
        sidecars = [{}]
    angles = {angle for sidecar in sidecars for angle in flip_angles(sidecar, count)}
    # A 4D file at one angle is a time series.
    single = count == 1 or len(angles) > 1

    def volumes() -> list[Volume]:
        return [volume for file in files for volume in read_volumes(file)]

    return Candidate(
        str(label),
        (count * len(files), *grid),
        read,
        volumes if single else None,
        (label.parent, *grid) if single and all(angles) else None,
        tuple(angle for angle in angles if angle),
        start=read_start(sidecars[0]),
    )


def _check_numbering(files: Sequence[Path]) -> None:
    table = np.array([_numbers(file) for file in files], dtype=np.float64)
    steps = np.diff(table, axis=0)
    for index in np.flatnonzero(~steps.any(axis=1)).tolist():
        raise InputError(
            f"A frame is doubled: {files[index].name} and {files[index + 1].name}. Remove one of "
            "them."
        )
    counter = steps[:, np.flatnonzero(steps.any(axis=0))[0]]
    # Names may also hold times, whose steps need not be even; a counter steps by one.
    if (np.median(counter) <= 1 or counter.min() == 1) and counter.max() > 1:
        index = int(np.argmax(counter > 1))
        raise InputError(
            f"A frame is missing between {files[index].name} and {files[index + 1].name}. Put it "
            "back, or renumber the files."
        )


def _read_frames(files: Sequence[Path], progress: Progress) -> Series:
    _check_numbering(files)
    builder = SeriesBuilder()
    shape = (len(files), *header_shape(files[0])[1:])
    check_size(shape, "The folder")
    first, data = read_stack(files[0], builder), np.empty(shape, dtype=np.float32)
    for frame, file in enumerate(files):
        progress(frame / len(files))
        stack = read_stack(file, builder)
        if stack.data.shape != first.data.shape or not np.allclose(
            stack.affine, first.affine, atol=0.01
        ):
            raise InputError(
                f"{file.name} lies on another grid than {files[0].name}. Keep only the frames of "
                "one series in the folder."
            )
        data[frame] = stack.data[0]
    sidecars = [read_sidecar(file) for file in files]
    read_sidecar_values(sidecars[0], builder)
    clocks = np.array([seconds_of_day(sidecar.get("AcquisitionTime")) for sidecar in sidecars])
    if np.isfinite(clocks).all() and np.ptp(clocks) > 0:
        times = np.unwrap(clocks, period=86400)
        if (np.diff(times) <= 0).any():
            raise InputError(
                "The files' names and their acquisition times give different orders. Rename the "
                "files in the order of time."
            )
        builder.add_times(times, "sidecars (acquisition time)")
    read_frame_times(sidecars[0], first.time_step, first.time_unit, len(files), builder)
    read_slice_times(sidecars[0], shape[1], builder)
    builder.notes[:] = dict.fromkeys(builder.notes)
    return builder.build(data, first.affine, first.oriented)
