"""Joins the phases of a dynamic study that are stored as several series.

Phases share their protocol and their grid, and follow each other in time. Their names only settle
what that leaves open. Notes give series by their numbers, since a description may name the patient.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from functools import cached_property
from itertools import pairwise

import numpy as np

from ....wording import readable
from .clocks import CLOCKS, LATE_CLOCKS, key_values
from .grouping import aligned, contrast, series_number
from .planes import Plane
from .sorting import by_slice

#: Fewer frames than this in separate series are separate scans, not a dynamic study.
FEWEST_JOINED = 3
#: A series of this many frames is a dynamic study by itself.
_WHOLE = 6
#: The longest pause within a study, and the interval from which frames are phases. In seconds.
_LONGEST_PAUSE, _SLOW = 600, 20
_SUBTRACTION = re.compile(r"(?<![a-z])sub(tr[a-z]*)?(?![a-z]|-\d)|\)\s*-\s*\(", re.IGNORECASE)


@dataclass(eq=False)
class Scan:
    """The planes of a stack or of joined stacks. `times` are those of its frames, if known."""

    planes: list[Plane]
    notes: list[str] = field(default_factory=list)
    times: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def first(self) -> Plane:
        return self.planes[0]

    @cached_property
    def slices(self) -> list[list[Plane]]:
        return by_slice(self.planes)

    @cached_property
    def frames(self) -> list[Plane]:
        """One plane for each frame, without copies of a file."""
        fullest = max(self.slices, key=len)
        keyed = {
            (one.uid or one.file, one.window, one.clock, one.trigger, one.counters): one
            for one in fullest
        }
        return list(keyed.values())

    @property
    def n_frames(self) -> int:
        return len(self.frames)

    @cached_property
    def corners(self) -> np.ndarray:
        return np.array([planes[0].position for planes in self.slices])

    @cached_property
    def name(self) -> str:
        """Its description without numbers."""
        return re.sub(r"[\d\W_]+", " ", self.first.description).strip()


def joined_phases(stacks: Sequence[list[Plane]]) -> list[Scan]:
    scans = [Scan(planes) for planes in stacks]
    scans.sort(key=lambda scan: (series_number(scan.planes), scan.first.series))
    families: dict[tuple[object, ...], list[list[Scan]]] = defaultdict(list)
    for scan in sorted(scans, key=lambda scan: -len(scan.slices)):
        first = scan.first
        named_subtraction = bool(_SUBTRACTION.search(first.description))
        alike = families[*contrast(first), first.three_d, first.echo_planar, named_subtraction]
        if family := next((one for one in alike if _same_protocol(one[0], scan)), None):
            family.append(scan)
        else:
            alike.append([scan])
    return [
        one for alike in families.values() for family in alike for one in _studies(family, scans)
    ]


def _same_place(whole: Scan, other: Scan) -> bool:
    """A single frame may lack slices. Then it is named as incomplete later."""
    if other.first.size != whole.first.size or not aligned(whole.first, other.first):
        return False
    if len(other.slices) != len(whole.slices) and other.n_frames > 1:
        return False
    distances = np.abs(other.corners[:, None] - whole.corners).max(axis=2).min(axis=1)
    return bool(distances.max() <= 0.1 * min(whole.first.spacing))


def _same_protocol(whole: Scan, other: Scan) -> bool:
    """TR is set anew for each series, and may waver."""
    tr, other_tr = whole.first.tr or 0, other.first.tr or 0
    return abs(tr - other_tr) <= 0.01 * tr and _same_place(whole, other)


def _on_one_clock(family: list[Scan]) -> list[Scan]:
    """GE gives all frames of a scan the time of its start, and counts on in the trigger time."""
    runs: dict[float | None, list[Scan]] = defaultdict(list)
    for scan in family:
        runs[scan.frames[0].clock].append(scan)
    if len(runs) == 1 or None in runs:
        return family
    result = []
    for start, run in runs.items():
        frames = [plane for scan in run for plane in scan.frames]
        triggers = {plane.trigger or 0 for plane in frames}
        counts_on = len(triggers) > 1 and all(plane.clock == start for plane in frames)
        for scan in run if counts_on else ():
            planes = [
                replace(
                    one, clock=(one.clock or 0) + (one.trigger or 0) - min(triggers), trigger=None
                )
                for one in scan.planes
            ]
            result.append(Scan(planes))
        result += [] if counts_on else run
    return result


def _set_times(family: list[Scan]) -> bool:
    """By the first clock that tells the series apart, at least those that are no twins."""
    frames = [plane for scan in family for plane in scan.frames]
    cuts = np.cumsum([scan.n_frames for scan in family])[:-1]
    for name, key in (CLOCKS | LATE_CLOCKS).items():
        values = key_values([frames], key, name)
        if values is not None and np.ptp(values[0]) >= 1:
            for scan, times in zip(family, np.split(values[0], cuts), strict=True):
                scan.times = np.sort(times)
            return True
    return False


def _studies(family: list[Scan], every: list[Scan]) -> list[Scan]:
    """The scans of one protocol and grid, with those joined that make one study."""
    if len(family) == 1 or family[0].first.kind.computed == "map":
        return family
    family = _on_one_clock(family)
    if _set_times(family):
        runs = [run for chain in _chains(family) for run in _runs(chain, every)]
    else:
        runs = _by_name(family)
    result: list[tuple[Scan, list[Scan]]] = []
    for run in runs:
        if len(run) > 1 and sum(scan.n_frames for scan in run) >= FEWEST_JOINED:
            joined = Scan([plane for scan in run for plane in scan.planes])
            joined.notes.append(
                f"{len(run)} DICOM series of one protocol and grid were joined: {_numbers(run)}."
            )
            result.append((joined, run))
        else:
            result += [(scan, [scan]) for scan in run]
    for scan, parts in result:
        short = [one for one in family if one not in parts and one.n_frames < _WHOLE]
        if short and scan.n_frames > 1:
            scan.notes.append(
                f"Left out, although of the same protocol and grid: series {_numbers(short)}. By "
                "time and name, that is no phase of this study."
            )
    return [scan for scan, _ in result]


def _numbers(scans: Sequence[Scan]) -> str:
    numbers = [readable(series_number(scan.planes), 4) for scan in scans]
    return ", ".join(numbers if len(numbers) <= 12 else [*numbers[:3], "…", numbers[-1]])


def _by_name(family: list[Scan]) -> list[list[Scan]]:
    """Without a clock, single frames are joined if one's name is within the other's."""
    singles = [scan for scan in family if scan.n_frames == 1]
    runs = [[scan] for scan in family if scan.n_frames > 1]
    while singles:
        name = Counter(scan.name for scan in singles).most_common(1)[0][0]
        start = min(series_number(scan.planes) for scan in singles if scan.name == name)
        run = [
            scan
            for scan in singles
            if scan.name == name
            or (scan.name and scan.name in name and series_number(scan.planes) == start - 1)
        ]
        runs.append(run)
        singles = [scan for scan in singles if scan not in run]
    return runs


def _chains(family: list[Scan]) -> list[list[Scan]]:
    """Series of the same time are versions of one image. Each follows the one it is named like."""
    chains: list[list[Scan]] = []
    alone = [scan for scan in family if (np.diff(scan.times) == 0).any()]
    timed = [scan for scan in family if scan not in alone]
    for scan in sorted(timed, key=lambda scan: (scan.times[0], series_number(scan.planes))):
        if free := [chain for chain in chains if chain[-1].times[-1] < scan.times[0]]:
            likeness = [SequenceMatcher(None, one[-1].name, scan.name).ratio() for one in free]
            free[int(np.argmax(likeness))].append(scan)
        else:
            chains.append([scan])
    return chains + [[scan] for scan in alone]


def _runs(chain: list[Scan], every: list[Scan]) -> list[list[Scan]]:
    """Cut series that follow each other where the pause is too long for one study."""
    counts: Counter[str] = Counter()
    for scan in chain:
        counts[scan.name] += scan.n_frames
    name, count = counts.most_common(1)[0]
    main = [scan for scan in chain if scan.name == name] if count > 1 else []
    one_by_one = all(scan.n_frames == 1 for scan in main)
    flips = [
        scan
        for scan, after in pairwise(chain)
        if _is_flip_image(scan, every, after if one_by_one and scan in main else None)
    ]
    chain = [scan for scan in chain if scan not in flips]
    steps = np.diff(np.concatenate([scan.times for scan in main])) if main else np.zeros(1)
    usual = float(np.median(steps))
    runs = [chain[:1]]
    for before, after in pairwise(chain):
        inner = [
            float(np.median(np.diff(one.times))) for one in (before, after) if one.n_frames > 1
        ]
        if min(before.n_frames, after.n_frames) >= _WHOLE:
            longest = 1.5 * max(inner)
        elif inner and max(inner) < _SLOW:
            longest = 3 * max(inner)
        elif main and after not in main and after.times[0] > main[-1].times[0]:
            longest = 2.5 * usual
        else:
            longest = max(_LONGEST_PAUSE, 3 * usual)
        if after.times[0] - before.times[-1] > longest:
            runs.append([])
        runs[-1].append(after)
    return runs + [[scan] for scan in flips]


def _is_flip_image(scan: Scan, every: list[Scan], next_phase: Scan | None) -> bool:
    """Whether images of its name and grid have other flip angles.

    Where the phases have that name too, one of those images must precede the next phase.
    """
    if scan.n_frames >= _WHOLE:
        return False
    for other in every:
        alike = other.name == scan.name and other.first.study == scan.first.study
        if alike and other.first.flip_angle != scan.first.flip_angle and _same_place(scan, other):
            own, number = series_number(scan.planes), series_number(other.planes)
            if next_phase is None or own < number < series_number(next_phase.planes):
                return True
    return False
