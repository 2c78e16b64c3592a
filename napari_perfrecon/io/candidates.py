"""Choosing among the series that one folder or file holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError, UnclearError
from ..series import MIN_FRAMES, Series, Volume

#: Called with the share of the work that is done. It may raise to cancel the reading.
Progress = Callable[[float], object]

#: A localiser or a repeated image has fewer frames than this, and a perfusion series has more.
_CLEARLY_DYNAMIC = 6


@dataclass(frozen=True, eq=False)
class Candidate:
    """A series that is known from its headers. `shape` is (t, z, y, x).

    Attributes:
        secondary: True for a later echo, which is opened only when asked for.
        flip_group: equal for images that differ only in their flip angle, or None.
        flip_angles: the angles that occur in it, in degrees.
        volumes: reads the images as single volumes, for a T1 fit.
    """

    label: str
    shape: tuple[int, ...]
    load: Callable[[Progress], Series]
    volumes: Callable[[], list[Volume]] | None = None
    flip_group: object = None
    flip_angles: tuple[float, ...] = ()
    secondary: bool = False

    @property
    def description(self) -> str:
        return f"{self.label}: {self.shape[0]} frames of {'×'.join(map(str, self.shape[:0:-1]))}"


#: Lists the series of a file or a folder.
Finder = Callable[[Path, Progress], list[Candidate]]
CHOICE_OPTIONS = ("series", "always_ask")


def open_volumes(find: Finder, path: Path) -> list[Volume]:
    """Read every series that is found as single volumes."""
    found = find(path, lambda _: None)
    if not (volumes := [volume for one in found if one.volumes for volume in one.volumes()]):
        raise InputError(f"{path.name} holds no 3D images. Choose their files or their folder.")
    return volumes


def open_candidate(
    find: Finder, path: Path, progress: Progress, series: int | None, always_ask: bool | None
) -> Series:
    """Read the series of this number, or the only one that can be meant.

    Images at several flip angles that lie beside it come along. With `always_ask`, the choice of
    an echo is put to the user.
    """
    candidates, index, name = find(path, lambda done: progress(0.7 * done)), series, path.name
    dynamic = [one for one in candidates if one.shape[0] >= MIN_FRAMES and len(one.flip_angles) < 2]
    if not dynamic:
        found = "; ".join(one.description for one in candidates[:6]) or "no images"
        raise InputError(
            f"{name} holds no time series, only 3D images or none ({found}). Open the folder that "
            "has every frame of the perfusion series."
        )
    if index is None:
        long = [one for one in dynamic if one.shape[0] >= _CLEARLY_DYNAMIC] or dynamic
        likely = long if always_ask else [one for one in long if not one.secondary] or long
        if len(likely) > 1:
            choices = [(place, one.description) for place, one in enumerate(dynamic)]
            raise UnclearError(f"{name} holds several series.", "series", choices)
        index = dynamic.index(likely[0])
    if not 0 <= index < len(dynamic):
        raise InputError(f"{name} has no series {index}. Choose one from 0 to {len(dynamic) - 1}.")
    chosen = dynamic[index]
    loaded = chosen.load(lambda done: progress(0.7 + 0.3 * done))
    opened = f"Series {index} of {len(dynamic)} was opened, counting from 0."
    notes = [opened] if len(dynamic) > 1 else []
    try:
        flips = _flip_series([one for one in candidates if one is not chosen], chosen)
    except InputError:
        flips = ()
        notes.append("Images at several flip angles lie beside the series, but cannot be read.")
    return replace(loaded, flip_series=flips, notes=(*loaded.notes, *notes))


def _flip_series(others: Sequence[Candidate], chosen: Candidate) -> tuple[Volume, ...]:
    groups: dict[object, list[Candidate]] = {}
    for one in others:
        short = one.shape[0] < min(chosen.shape[0], 12)
        if one.flip_group is not None and (one.flip_angles[1:] or short):
            groups.setdefault(one.flip_group, []).append(one)
    sets = [
        group for group in groups.values() if len({a for one in group for a in one.flip_angles}) > 1
    ]
    if len(sets) != 1:
        return ()
    volumes = [volume for one in sets[0] if one.volumes for volume in one.volumes()]
    return tuple(sorted(volumes, key=lambda volume: volume.acquisition.flip_angle or 0))
