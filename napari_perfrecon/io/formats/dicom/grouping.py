"""Sorts planes into stacks: the images of one series that show the same thing on one grid."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from .planes import Plane
from .sorting import by_slice


def stacks_of(planes: Sequence[Plane]) -> list[list[Plane]]:
    groups: dict[tuple[object, ...], list[Plane]] = defaultdict(list)
    dixon = {plane.series for plane in planes if plane.kind.dixon}
    for plane in planes:
        if plane.series in dixon and plane.kind.derived and not any(plane.kind[1:3]):
            plane = _as_map(plane)
        groups[plane.series, *contrast(plane)].append(plane)
    stacks = _split_by_direction(list(groups.values()))
    return [part for stack in stacks for part in _apart_from_maps(stack)]


def with_shared_series(files: Sequence[list[Plane]]) -> list[Plane]:
    """Where an anonymiser gave each file a series UID, its series number counts instead."""
    counts = Counter(planes[0].series for planes in files)
    shared: dict[tuple[object, ...], str] = {}
    result = []
    for planes in files:
        first = planes[0]
        if counts[first.series] == 1 and len({one.position for one in planes}) == len(planes):
            key = first.study, first.names, first.counters[1], first.description
            series = shared.setdefault(key, first.series)
            result += [replace(plane, series=series) for plane in planes]
        else:
            result += planes
    return result


def series_number(planes: Sequence[Plane]) -> float:
    return min(one.counters[1] or 0 for one in planes)


def _as_map(plane: Plane) -> Plane:
    return replace(plane, kind=plane.kind._replace(computed="map"))


def _apart_from_maps(stack: list[Plane]) -> list[list[Plane]]:
    """Derived images of another type than the frames are maps, whatever their maker calls them."""
    types: dict[str, list[Plane]] = defaultdict(list)
    for plane in stack:
        types[plane.kind.derived].append(plane)
    if len(types) == 1 or stack[0].kind.computed:
        return [stack]
    frames = types.pop("", [])
    if not frames or max(map(len, by_slice(frames))) == 1:
        frames += types.pop(max(sorted(types), key=lambda words: len(types[words])))
    maps = [list(map(_as_map, planes)) for planes in types.values()]
    return [frames, *maps]


def contrast(plane: Plane) -> tuple[object, ...]:
    """What all images of one series share. A TE may waver in its last digit."""
    te = plane.te and round(plane.te, 4)
    return (
        plane.study,
        plane.size,
        plane.kind[:3],
        te,
        plane.flip_angle and round(plane.flip_angle, 1),
    )


def aligned(first: Plane, second: Plane) -> bool:
    values = zip(
        first.orientation + first.spacing, second.orientation + second.spacing, strict=False
    )
    return all(abs(a - b) < 1e-3 for a, b in values)


def _split_by_direction(groups: list[list[Plane]]) -> list[list[Plane]]:
    result = []
    for planes in groups:
        stacks: list[list[Plane]] = []
        for plane in planes:
            stack = next((stack for stack in stacks if aligned(stack[0], plane)), None)
            if stack is None:
                stacks.append([plane])
            else:
                stack.append(plane)
        result += stacks
    return result
