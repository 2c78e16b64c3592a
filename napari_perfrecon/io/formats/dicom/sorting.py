"""Puts planes in order: slices by their position, and frames by their time."""

from collections.abc import Callable, Sequence

import numpy as np

from ....errors import InputError
from ....wording import readable
from ...series_builder import SHORTEST_INTERVAL, SeriesBuilder
from ...timing import VOLUME_AT_ONCE
from .planes import Plane

#: Positions closer than this many millimetres are one slice.
_SAME_PLACE = 0.05
#: A clock must tick this often between the first and the last slice to give slice times.
_FEWEST_TICKS = 3
_DAY = 86400.0
_REMEDY = "Export the whole series again."

Key = Callable[[Plane], float | None]
_CLOCKS: dict[str, Key] = {
    "AcquisitionTime": lambda plane: plane.clock,
    "TriggerTime": lambda plane: plane.trigger,
}
_COUNTERS: dict[str, Key] = {
    "temporal position": lambda plane: plane.counters[0],
    "series number": lambda plane: plane.counters[1],
    "acquisition number": lambda plane: plane.counters[2],
    "instance number": lambda plane: plane.counters[3],
    "place in the file": lambda plane: plane.window[0],
}


def _normal(plane: Plane) -> np.ndarray:
    return np.asarray(np.cross(plane.orientation[:3], plane.orientation[3:]))


def by_slice(planes: Sequence[Plane]) -> list[list[Plane]]:
    """The planes of each slice, in the order of the slices along their normal."""
    heights = np.array([plane.position for plane in planes]) @ _normal(planes[0])
    order = np.argsort(heights, kind="stable")
    cuts = np.flatnonzero(np.diff(heights[order]) > _SAME_PLACE) + 1
    return [[planes[index] for index in part] for part in np.split(order, cuts)]


def grid_affine(slices: Sequence[Sequence[Plane]], builder: SeriesBuilder) -> np.ndarray:
    """From the (x, y, z) index to RAS millimetres. Refuses slices that are unevenly spaced."""
    first = slices[0][0]
    corners = np.array([planes[0].position for planes in slices])
    if len(slices) == 1:
        if not first.thickness:
            builder.notes.append("The slice thickness is not stated. Volumes take it as 1 mm.")
        step = _normal(first) * abs(first.thickness or 1.0)
    else:
        step, gaps = (corners[-1] - corners[0]) / (len(slices) - 1), np.diff(corners, axis=0)
        if np.abs(gaps - step).max() > max(_SAME_PLACE, 0.03 * np.linalg.norm(step)):
            lengths = np.linalg.norm(gaps, axis=1)
            widest = int(np.argmax(lengths))
            raise InputError(
                f"A slice is missing, or the slices are unevenly spaced: slices {widest} and "
                f"{widest + 1} are {readable(lengths[widest])} mm apart, and others "
                f"{readable(lengths.min())} mm. {_REMEDY}"
            )
    for z, planes in enumerate(slices):
        if np.ptp([plane.position for plane in planes], axis=0).max() > 0.1 * min(first.spacing):
            raise InputError(
                f"Slice {z} changes its position between frames. Export frames that share one grid."
            )
    affine = np.eye(4)
    affine[:3, 0] = np.multiply(first.orientation[:3], first.spacing[1])
    affine[:3, 1] = np.multiply(first.orientation[3:], first.spacing[0])
    affine[:3, 2], affine[:3, 3] = step, corners[0]
    if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-9:
        raise InputError(f"The images' orientation or pixel spacing is impossible. {_REMEDY}")
    return np.diag([-1.0, -1, 1, 1]) @ affine


def _values(
    slices: Sequence[Sequence[Plane]], key: Key, daily: bool = False
) -> list[np.ndarray] | None:
    """The key of every plane, if all have one. Times of day continue across midnight."""
    values = [np.array([key(plane) for plane in planes], dtype=np.float64) for planes in slices]
    every = np.unique(np.concatenate(values))
    if np.isnan(every).any():
        return None
    if daily:
        start = every[np.argmax(np.diff(every, prepend=every[-1] - _DAY))]
        values = [(some - start) % _DAY for some in values]
    return values


def _distinct(values: Sequence[np.ndarray]) -> float:
    """The share of planes that a key tells from the others of their slice."""
    return sum(len(np.unique(some)) for some in values) / sum(map(len, values))


def in_time_order(slices: list[list[Plane]], builder: SeriesBuilder) -> list[list[Plane]]:
    """Sort each slice's planes, record their times, and name what is missing or doubled."""
    every = _CLOCKS | _COUNTERS
    keys = {name: _values(slices, key, name == "AcquisitionTime") for name, key in every.items()}
    known = {name: values for name, values in keys.items() if values is not None}
    if all(len(planes) == 1 for planes in slices):
        return slices
    # A key that orders nearly all planes is the right one, and the rest are doubled images. A
    # clock that is merely coarser than the frames leaves no counter with such a tie.
    shares = {name: _distinct(values) for name, values in known.items()}
    counted = [
        share for name, share in shares.items() if name in _COUNTERS and name != "instance number"
    ]
    for name, share in shares.items():
        if share == 1 or (share > 0.7 and (name in _COUNTERS or max(counted) < 1)):
            break
    else:
        raise InputError(
            "Images of one slice cannot be put in order: they share their times and numbers, so "
            f"some are doubled or the headers were erased. {_REMEDY}"
        )
    orders = [np.argsort(values, kind="stable") for values in known[name]]
    ordered = [
        [planes[index] for index in order] for planes, order in zip(slices, orders, strict=True)
    ]
    values = [some[order] for some, order in zip(known[name], orders, strict=True)]
    _check_complete(ordered, values, name)
    _add_times(ordered, np.array(values), name, builder)
    _add_slice_times(ordered, builder)
    return ordered


def _check_complete(slices: list[list[Plane]], values: list[np.ndarray], name: str) -> None:
    for z, (planes, some) in enumerate(zip(slices, values, strict=True)):
        for frame in np.flatnonzero(np.diff(some) == 0):
            files = " and ".join(plane.file.path.name for plane in planes[frame : frame + 2])
            raise InputError(
                f"Frame {frame} of slice {z} is doubled: {files} have the same position and "
                f"{name}. Remove the one that does not belong."
            )
    fullest = max(values, key=len)
    for z, some in enumerate(values):
        if len(some) < len(fullest):
            # Slices keep a nearly constant offset from each other, until the gap.
            lag = (some - fullest[: len(some)]) / np.median(np.diff(fullest))
            jumps = np.flatnonzero(np.diff(lag) > 0.5)
            gap = jumps[0] + 1 if len(jumps) else 0 if lag[0] > 0.8 else len(some)
            raise InputError(
                f"An image is missing: slice {z} has {len(some)} of {len(fullest)} frames, and "
                f"the first gap is at frame {gap}. {_REMEDY}"
            )


def _add_times(
    slices: list[list[Plane]], values: np.ndarray, name: str, builder: SeriesBuilder
) -> None:
    first, n_frames = slices[0][0], values.shape[1]
    steps = np.diff(values.min(axis=0))
    if name in _CLOCKS:
        builder.add_times(values.min(axis=0), f"DICOM {name}")
    elif name != "temporal position":
        builder.notes.append(f"The images of each slice share one time, and are ordered by {name}.")
    long = np.flatnonzero(steps > 1.7 * np.median(steps))
    if len(long) and name in _CLOCKS:
        builder.notes.append(
            f"Frames {long[0]} and {long[0] + 1} are {readable(steps[long[0]])} s apart, more than "
            "the others. A frame may be missing. The recorded times are used."
        )
    elif len(long):
        raise InputError(
            f"A whole frame is missing after frame {long[0]}: the {name} jumps. {_REMEDY}"
        )
    if first.n_frames and first.n_frames > n_frames:
        builder.notes.append(
            f"Frames are missing: the header announces {readable(first.n_frames, 4)}, and there "
            f"are {n_frames}."
        )
    if first.echo_planar and (first.tr or 0) >= SHORTEST_INTERVAL:
        source = "DICOM RepetitionTime, as echo-planar frames take one TR"
        builder.add_times(np.arange(n_frames) * float(first.tr or 0), source)


def _add_slice_times(slices: list[list[Plane]], builder: SeriesBuilder) -> None:
    """Take them from the first clock that can tell. Only if none can are the faults noted."""
    own = "RTIA timer" if len({planes[0].file for planes in slices}) > 1 else "MosaicRefAcqTimes"
    n_notes = len(builder.notes)
    for name, key in ({own: lambda plane: plane.timer} | _CLOCKS).items():
        if (values := _values(slices, key, name == "AcquisitionTime")) is None:
            continue
        # GE leaves its timer at zero throughout the first frame.
        stamps = np.array(values)[:, np.ptp(values, axis=0) > 0]
        if not stamps.size:
            continue
        lags = stamps - stamps.mean(axis=0)
        offsets, fault = lags.mean(axis=1), None
        whole_seconds = name == "AcquisitionTime" and np.allclose(stamps, np.rint(stamps), 0, 1e-6)
        if slices[0][0].three_d:
            fault = VOLUME_AT_ONCE
        elif whole_seconds and np.ptp(offsets) < _FEWEST_TICKS:
            fault = "the clock counts whole seconds, which is too coarse"
        elif (lags - offsets[:, None]).std() > offsets.std() / 2 or (
            2 * stamps.shape[1] < len(slices[0])
        ):
            offsets, fault = lags[:, 0], "they differ from frame to frame"
        builder.add_slice_times(offsets, len(slices), f"DICOM {name}", fault)
    if builder.slice_times is not None:
        del builder.notes[n_notes:]
