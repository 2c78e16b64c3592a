"""Groups the planes of many files into series, and reads one of them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ....errors import InputError
from ....series import DicomOrigin, Series, Start, Volume
from ....wording import readable
from ...candidates import Candidate, Progress
from ...damage import quietly, refusing_damage
from ...series_builder import SHORTEST_INTERVAL, SeriesBuilder, check_size
from .planes import File, Plane, looks_like_dicom, read_pixels, read_planes
from .sorting import by_slice, grid_affine, in_time_order

#: Fewer series than this with one frame each are separate scans, not a dynamic study.
_FEWEST_JOINED = 3
_DAMAGED = (
    "The DICOM file {} is truncated or damaged, or its compression is not supported. Export it "
    "again, uncompressed if possible."
)


def candidates_of_file(path: Path, progress: Progress) -> list[Candidate]:
    """The series that one file belongs to, from the files beside it."""
    beside = [
        one for one in sorted(path.parent.iterdir()) if one.is_file() and looks_like_dicom(one)
    ]
    return dicom_candidates(beside, progress, member=path)


def dicom_candidates(
    paths: Sequence[Path], progress: Progress, member: Path | None = None
) -> list[Candidate]:
    """The magnitude series in these files; only those with images in `member`, if it is given."""
    groups: dict[tuple[object, ...], list[Plane]] = defaultdict(list)
    damaged: dict[Path, InputError] = {}
    with quietly("pydicom"):
        for index, path in enumerate(paths):
            if index % 32 == 0:
                progress(index / len(paths))
            try:
                with refusing_damage(_DAMAGED.format(path.name)):
                    for plane in read_planes(path):
                        groups[plane.series, *_contrast(plane)].append(plane)
            except InputError as error:
                damaged[path] = error
    every = _joined(_split_by_direction(list(groups.values())))
    magnitudes = [planes for planes in every if planes[0].part == "magnitude"]
    if member is not None:
        own = {one.series for planes in every for one in planes if one.file.path == member}
        magnitudes = [planes for planes in magnitudes if any(one.series in own for one in planes)]
    if damaged and not magnitudes:
        raise next(iter(damaged.values()))
    if every and not magnitudes:
        raise InputError("These are phase, real or imaginary images. Open the magnitude series.")
    magnitudes.sort(
        key=lambda planes: (_series_number(planes), planes[0].series, planes[0].te or 0)
    )
    return [_candidate(planes, every, damaged) for planes in magnitudes]


def _series_number(planes: list[Plane]) -> float:
    return min(one.counters[1] or 0 for one in planes)


def _contrast(plane: Plane) -> tuple[object, ...]:
    """What all images of one series share. A TE may waver in its last digit."""
    te = plane.te and round(plane.te, 4)
    return plane.study, plane.size, plane.part, te, plane.flip_angle and round(plane.flip_angle, 1)


def _aligned(first: Plane, second: Plane) -> bool:
    values = zip(
        first.orientation + first.spacing, second.orientation + second.spacing, strict=False
    )
    return all(abs(a - b) < 1e-3 for a, b in values)


def _split_by_direction(groups: list[list[Plane]]) -> list[list[Plane]]:
    result = []
    for planes in groups:
        stacks: list[list[Plane]] = []
        for plane in planes:
            stack = next((stack for stack in stacks if _aligned(stack[0], plane)), None)
            if stack is None:
                stacks.append([plane])
            else:
                stack.append(plane)
        result += stacks
    return result


def _joined(groups: list[list[Plane]]) -> list[list[Plane]]:
    """Join series of one frame each that differ only in the numbers within their descriptions."""
    result, singles = [], defaultdict(list)
    for planes in groups:
        first = planes[0]
        if max(map(len, by_slice(planes))) > 1:
            result.append(planes)
        else:
            name = re.sub(r"[\d\W_]+", " ", first.description).strip()
            grid = tuple(np.round(first.orientation + first.spacing, 2))
            singles[name, first.tr, grid, *_contrast(first)].append(planes)
    for alike in singles.values():
        together = [plane for planes in alike for plane in planes]
        same_place = len(by_slice(together)) == max(map(len, alike))
        result += [together] if len(alike) >= _FEWEST_JOINED and same_place else alike
    return result


def _candidate(
    planes: list[Plane], every: list[list[Plane]], damaged: dict[Path, InputError]
) -> Candidate:
    first, builder = planes[0], SeriesBuilder()
    siblings = [
        other[0] for other in every if other is not planes and other[0].series == first.series
    ]
    echoes = sorted({one.te for one in (first, *siblings) if one.te and one.part == "magnitude"})
    label = f"Series {readable(_series_number(planes), 4)} {first.description}".strip()
    if len(echoes) > 1 and first.te:
        label += f", TE {readable(first.te * 1000, 4)} ms"
        builder.notes.append(
            f"The series has {len(echoes)} echoes. This is the one at TE "
            f"{readable(first.te * 1000, 4)} ms."
        )
    if any(one.part != "magnitude" for one in siblings):
        builder.notes.append(
            "The series also holds phase or other parts. Only the magnitude is used."
        )
    if (n_series := len({plane.series for plane in planes})) > 1:
        builder.notes.append(f"{n_series} DICOM series of one frame each were joined.")
    if damaged:
        builder.notes.append(
            f"{len(damaged)} damaged DICOM files in the folder were left out. They may be frames "
            "of this series."
        )
    slices = by_slice(_without_copies(planes, builder))
    shape = (max(map(len, slices)), len(slices), *first.size)
    spoiled = first.flip_angle is not None and first.tr is not None and first.tr < SHORTEST_INTERVAL
    flip_group = (shape[1:], tuple(np.round(slices[0][0].position)))
    return Candidate(
        label,
        shape,
        partial(_read_series, slices, builder, damaged),
        lambda: [_read_volume(slices)],
        flip_group if spoiled else None,
        (first.flip_angle,) if first.flip_angle else (),
        secondary=len(echoes) > 1 and first.te != echoes[0],
        start=_start(slices),
        examination=first.study,
    )


def _start(slices: list[list[Plane]]) -> Start:
    clocks = [plane.clock for plane in slices[0] if plane.clock is not None]
    # Across midnight, the earliest time is in the evening.
    evening = [clock for clock in clocks if clock > max(clocks) - 43200]
    return Start(min(evening, default=None), _series_number(slices[0]) or None)


def _without_copies(planes: list[Plane], builder: SeriesBuilder) -> list[Plane]:
    """Drop files that are the same image again. Some anonymisers give all images one UID."""
    unique: dict[tuple[object, ...], Plane] = {}
    for plane in planes:
        when = plane.clock, plane.trigger, plane.counters
        key = (plane.uid or plane.file, plane.window, plane.position, when)
        if unique.setdefault(key, plane) is not plane and plane.window == (0, 0, 0):
            builder.notes.append(
                f"Instance {readable(plane.counters[3] or 0, 4)} is doubled. Its copy was left out."
            )
    del builder.notes[12:]
    return list(unique.values())


def _add_values(first: Plane, builder: SeriesBuilder) -> None:
    builder.add_value("te", first.te, "DICOM EchoTime")
    builder.add_value("tr", first.tr, "DICOM RepetitionTime")
    builder.add_value("flip_angle", first.flip_angle, "DICOM FlipAngle")


def _read_series(
    slices: list[list[Plane]],
    builder: SeriesBuilder,
    damaged: dict[Path, InputError],
    progress: Progress,
) -> Series:
    own = {plane.series.encode("latin-1") for plane in slices[0]}
    for path, problem in damaged.items():
        with path.open("rb") as file:
            start = file.read(1 << 18)
        if any(uid and re.search(re.escape(uid) + rb"(?![\d.])", start) for uid in own):
            raise problem
    try:
        affine = grid_affine(slices, builder)
        slices = in_time_order(slices, builder)
    except InputError as error:
        cause = f" {next(iter(damaged.values()))}" if damaged else ""
        raise InputError(f"{error}{cause}") from None
    _add_values(slices[0][0], builder)
    series = builder.build(_read_frames(slices, progress), affine)
    files = tuple(dict.fromkeys(planes[0].file.path for planes in slices))
    return replace(series, dicom=DicomOrigin(files, slices[0][0].names))


def _read_volume(slices: list[list[Plane]]) -> Volume:
    builder = SeriesBuilder()
    affine, slices = grid_affine(slices, builder), in_time_order(slices, builder)
    _add_values(slices[0][0], builder)
    image = _read_frames(slices, lambda _: None).mean(axis=0)
    return Volume(image, affine, builder.acquisition, start=_start(slices))


def _read_frames(slices: list[list[Plane]], progress: Progress) -> np.ndarray:
    n_y, n_x = slices[0][0].size
    shape = (len(slices[0]), len(slices), n_y, n_x)
    check_size(shape, "The DICOM series")
    places: dict[File, list[tuple[int, int, Plane]]] = defaultdict(list)
    for z, planes in enumerate(slices):
        for frame, plane in enumerate(planes):
            places[plane.file].append((frame, z, plane))
    data = np.empty(shape, dtype=np.float32)
    with quietly("pydicom"):
        for index, (file, inside) in enumerate(places.items()):
            if index % 16 == 0:
                progress(index / len(places))
            with refusing_damage(_DAMAGED.format(file.path.name)):
                pixels = read_pixels(file)
            for frame, z, plane in inside:
                stored_frame, top, left = plane.window
                stored = pixels[stored_frame, top : top + n_y, left : left + n_x]
                unscaled = (plane.slope, plane.intercept) == (1, 0)
                data[frame, z] = stored if unscaled else stored * plane.slope + plane.intercept
    return data
