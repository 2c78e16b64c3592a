"""BART's .cfl files. Their axes are x, y, z, coil, …, time (10), …, slice (13)."""

from pathlib import Path

import numpy as np

from ...errors import InputError, UnclearError
from ...sampling.raw import RawKSpace
from ...sampling.spokes import spoke_matrix
from ..candidates import Progress
from ..partitions import assemble_scan, from_heights, from_volumes
from ..readouts import Layout, Readout, refuse, with_metadata
from ..series_builder import SeriesBuilder, check_size
from ..text import read_text
from .arrays.images import ARRAY_AFFINE
from .base import Format, Reader
from .spokes import is_radial, spokes_of, with_angles

_USED = (10, 13, 3, 2, 1, 0)


def _is_bart(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix == ".cfl" or (suffix in (".hdr", "") and path.with_suffix(".cfl").is_file())


def _dimensions(path: Path) -> list[int]:
    lines = read_text(path.with_suffix(".hdr")).splitlines()
    line = next(one for one in lines if one.strip() and not one.startswith("#"))
    return ([int(word) for word in line.split()] + [1] * 16)[:16]


def read_cfl(path: Path, first_set: bool = False) -> np.ndarray:
    """The array as (time, slice, coil, z, y, x). Coil maps may come in sets, along axis 4."""
    stored = _dimensions(path)
    check_size(stored, path.name)
    dimensions = [1 if first_set and axis == 4 else n for axis, n in enumerate(stored)]
    if others := [axis for axis, n in enumerate(dimensions) if n > 1 and axis not in _USED]:
        if first_set:
            raise InputError(
                f"The coil maps in {path.name} use BART's axis {others[0]}. Give one map for each "
                "coil."
            )
        refuse(f"BART's axis {others[0]}")
    array = np.fromfile(path.with_suffix(".cfl"), dtype="<c8").reshape(stored, order="F")[
        :, :, :, :, :1
    ]
    return np.moveaxis(array, _USED, range(6)).reshape([dimensions[axis] for axis in _USED])


def read_maps(path: Path) -> np.ndarray:
    """The first set of maps as (z, coil, y, x). A plane may lie in any two of the axes 0 to 2."""
    maps = read_cfl(path, first_set=True)[0]
    if len(plane := [length for length in maps.shape[2:] if length > 1]) == 3:
        return np.asarray(maps[0].swapaxes(0, 1))
    return np.asarray(maps.reshape(*maps.shape[:2], *[1, 1, *plane][-2:]))


def _trajectory_beside(path: Path) -> Path | None:
    wanted, found = [3, *_dimensions(path)[1:3], 1], []
    for other in sorted(path.parent.glob("*.cfl")):
        try:
            found += [other] if _dimensions(other)[:4] == wanted else []
        except (ValueError, StopIteration):
            continue
    return found[0] if len(found) == 1 else None


def read_bart(
    path: Path,
    progress: Progress,
    trajectory: str | Path | None,
    angles: str | float | None,
    spokes_per_frame: int | None,
) -> RawKSpace:
    """Zeros count as not sampled. Radial data need a trajectory, given or alone in the folder."""
    array, builder = read_cfl(path), SeriesBuilder()
    builder.notes.append("The file states no voxel size. Voxels are taken as 1 mm.")
    if trajectory and array.shape[-1] > 1 and array.shape[3] == 1:
        array = array.reshape(*array.shape[:3], *array.shape[4:], 1)
    if array.shape[-1] == 1 and not trajectory and angles is None:
        trajectory = _trajectory_beside(path)
    if array.shape[-1] == 1 and trajectory:
        return _radial(array[..., 0], read_cfl(Path(trajectory)).real, builder, spokes_per_frame)
    volume = min(array.shape[3:]) > 1
    if volume and array.shape[1] > 1:
        refuse("3D encoding of several slabs")
    plane = [length for length in array.shape[3:] if length > 1]
    samples = (
        array.reshape(*array.shape[:3], *([1, 1, *plane])[-2:])
        if not volume
        else array[:, 0].swapaxes(1, 2)
    )
    if is_radial((np.abs(samples) ** 2).sum(axis=(0, 1, 2)), angles):
        readouts, layout = spokes_of(samples, volume)
        try:
            readouts = with_angles(readouts, angles, layout.matrix[0], builder, spokes_per_frame)
        except UnclearError as error:
            cause = (
                f"There is not exactly one trajectory beside {path.name}; --trajectory names one. "
                f"{error.cause}"
            )
            raise UnclearError(cause, error.option, error.choices) from None
        return assemble_scan(readouts, [], layout, builder, spokes_per_frame)
    if volume:
        return from_volumes(array[:, 0], np.asarray(array[:, 0].any(axis=1)), builder, ARRAY_AFFINE)
    sampled = np.asarray(samples.any(axis=2))
    return with_metadata(RawKSpace.from_grid(samples, sampled, ARRAY_AFFINE), builder)


def _radial(
    samples: np.ndarray, points: np.ndarray, builder: SeriesBuilder, spokes_per_frame: int | None
) -> RawKSpace:
    if points.shape[3:] != (*samples.shape[3:], 3) or len(points) not in (1, len(samples)):
        raise InputError(
            "The trajectory has other spokes than the data. Give the one that belongs to them."
        )
    heights = np.broadcast_to(points[:, :, 0, ..., 2], (*samples.shape[:2], *samples.shape[3:]))
    size = spoke_matrix(points[..., :2].reshape(-1, points.shape[-2], 2))
    points = np.broadcast_to(
        points[:, :, 0, ..., 1::-1], (*samples.shape[:2], *samples.shape[3:], 2)
    )
    readouts = [
        Readout(samples[frame, z, :, spoke], frame, z, 0, 0, trajectory=points[frame, z, spoke])
        for frame, z, spoke in np.ndindex(*samples.shape[:2], samples.shape[3])
    ]
    layout = Layout((size, size))
    if heights.any():
        if samples.shape[1] > 1 and np.ptp(heights, axis=(2, 3)).any():
            refuse("3D encoding of several slabs")
        readouts = from_heights(readouts, heights.reshape(len(readouts), -1), layout)
    return assemble_scan(readouts, [], layout, builder, spokes_per_frame)


FORMAT = Format(
    "bart",
    "BART",
    (".cfl", ".hdr"),
    detect=_is_bart,
    raw=Reader(read_bart, ("trajectory", "angles", "spokes_per_frame")),
    coil_maps=read_maps,
)
