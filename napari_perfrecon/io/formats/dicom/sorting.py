"""Puts planes in order: slices by their position, and frames by their time."""

from collections.abc import Sequence

import numpy as np

from ....errors import InputError
from ....wording import readable
from ...series_builder import SHORTEST_INTERVAL, SeriesBuilder
from .clocks import CLOCKS, LATE_CLOCKS, Key, key_values, whole_seconds
from .planes import Plane

#: Positions closer than this many millimetres are one slice.
SAME_PLACE = 0.05
_REMEDY = "Export the whole series again."
#: What may put frames in order, the most trusted first.
_KEYS: dict[str, Key] = CLOCKS | {
    "temporal position": lambda plane: plane.counters[0],
    "SeriesTime": LATE_CLOCKS["SeriesTime"],
    "series number": lambda plane: plane.counters[1],
    "acquisition number": lambda plane: plane.counters[2],
    "ContentTime": LATE_CLOCKS["ContentTime"],
    "instance number": lambda plane: plane.counters[3],
    "place in the file": lambda plane: plane.window[0],
}


def _normal(plane: Plane) -> np.ndarray:
    return np.asarray(np.cross(plane.orientation[:3], plane.orientation[3:]))


def by_slice(planes: Sequence[Plane]) -> list[list[Plane]]:
    """The planes of each slice, in the order of the slices along their normal."""
    heights = np.array([plane.position for plane in planes]) @ _normal(planes[0])
    order = np.argsort(heights, kind="stable")
    cuts = np.flatnonzero(np.diff(heights[order]) > SAME_PLACE) + 1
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
        if np.abs(gaps - step).max() > max(SAME_PLACE, 0.03 * np.linalg.norm(step)):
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


def _distinct(values: Sequence[np.ndarray]) -> float:
    """The share of planes that a key tells from the others of their slice."""
    return sum(len(np.unique(some)) for some in values) / sum(map(len, values))


def _ordering_key(known: dict[str, list[np.ndarray]], first: Plane) -> str:
    """A key that orders nearly all planes is the right one, and the rest are doubled images.

    A clock that is merely coarser than the frames leaves no other key with such a tie.
    """
    shares = {name: _distinct(values) for name, values in known.items()}
    settled = any(
        share == 1
        for name, share in shares.items()
        if name not in ("instance number", *LATE_CLOCKS)
    )
    fast = first.echo_planar and (first.tr or 1) < 1
    for name, share in shares.items():
        if name in LATE_CLOCKS:
            steps = np.diff(np.sort(max(known[name], key=len)))
            usable = share == 1 and np.median(steps) >= SHORTEST_INTERVAL
        elif name in CLOCKS:
            coarse = settled or (fast and whole_seconds(known[name][0]))
            usable = share == 1 or (share > 0.7 and not coarse)
        else:
            usable = share > 0.7
        if usable:
            return name
    raise InputError(
        "Images of one slice cannot be put in order: they share their times and numbers, so "
        f"some are doubled or the headers were erased. {_REMEDY}"
    )


def in_time_order(
    slices: list[list[Plane]], builder: SeriesBuilder
) -> tuple[list[list[Plane]], str]:
    """Each slice's planes in order, and the key of that order. Names what is missing or doubled."""
    if all(len(planes) == 1 for planes in slices):
        return slices, ""
    keys = {name: key_values(slices, key, name) for name, key in _KEYS.items()}
    known = {name: values for name, values in keys.items() if values is not None}
    name = _ordering_key(known, slices[0][0])
    orders = [np.argsort(values, kind="stable") for values in known[name]]
    n_whole = min(map(len, slices))
    known = {
        key: [some[order] for some, order in zip(values, orders, strict=True)]
        for key, values in known.items()
    }
    ordered = [
        [planes[index] for index in order] for planes, order in zip(slices, orders, strict=True)
    ]
    values = known[name]
    if (
        max(map(len, slices)) == n_whole + 1
        and _distinct(values) == 1
        and _whole_until(known, n_whole)
    ):
        n_slices = sum(len(planes) > n_whole for planes in slices)
        builder.notes.append(
            f"The last frame has only {n_slices} of {len(slices)} slices, as when a scan is "
            f"stopped, and was left out. {n_whole} frames remain."
        )
        ordered, values = [one[:n_whole] for one in ordered], [one[:n_whole] for one in values]
    _check_complete(ordered, values, name)
    steps = np.diff(np.min(values, axis=0))
    if name not in CLOCKS | LATE_CLOCKS:
        for frame in np.flatnonzero(steps > 1.7 * np.median(steps))[:1]:
            raise InputError(
                f"A whole frame is missing after frame {frame}: the {name} jumps. {_REMEDY}"
            )
    return ordered, name


def _whole_until(known: dict[str, list[np.ndarray]], n_frames: int) -> bool:
    """Whether some key proves that the first planes of all slices belong to the same frames.

    Slice times alone cannot: a slice that lacks its first frame looks like a late one that lacks
    its last.
    """
    for name, values in known.items():
        table = np.array([some[:n_frames] for some in values])
        if n_frames < 2 or name == "place in the file" or (step := np.diff(table).min()) <= 0:
            continue
        if np.ptp(table, axis=0).max() < 0.4 * step:
            return True
        numbers = np.sort(table, axis=0).T.ravel()
        if name == "instance number" and np.array_equal(numbers, np.arange(table.size) + 1):
            return True
    return False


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
