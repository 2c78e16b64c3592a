"""BART's .cfl files. Their axes are x, y, z, coil, …, time (10), …, slice (13)."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...sampling.raw import RawKSpace
from ...sampling.spokes import spoke_matrix
from ..candidates import Progress
from ..partitions import assemble_scan, from_heights, from_volumes
from ..readouts import Layout, Readout, refuse, with_metadata
from ..series_builder import SeriesBuilder, check_size
from ..text import read_text
from .arrays.images import ARRAY_AFFINE
from .base import Format, Reader

_USED = (10, 13, 3, 2, 1, 0)


def _is_bart(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix == ".cfl" or (suffix in (".hdr", "") and path.with_suffix(".cfl").is_file())


def _dimensions(path: Path) -> list[int]:
    lines = read_text(path.with_suffix(".hdr")).splitlines()
    line = next(one for one in lines if one.strip() and not one.startswith("#"))
    return ([int(word) for word in line.split()] + [1] * 16)[:16]


def read_cfl(path: Path) -> np.ndarray:
    """The array as (time, slice, coil, z, y, x)."""
    dimensions = _dimensions(path)
    check_size(dimensions, path.name)
    if others := [axis for axis, n in enumerate(dimensions) if n > 1 and axis not in _USED]:
        refuse(f"BART's axis {others[0]}")
    array = np.fromfile(path.with_suffix(".cfl"), dtype="<c8").reshape(dimensions, order="F")
    return np.moveaxis(array, _USED, range(6)).reshape([dimensions[axis] for axis in _USED])


def _trajectory_beside(path: Path) -> Path | None:
    wanted, found = [3, *_dimensions(path)[1:3], 1], []
    for other in sorted(path.parent.glob("*.cfl")):
        try:
            found += [other] if _dimensions(other)[:4] == wanted else []
        except (ValueError, StopIteration):
            continue
    return found[0] if len(found) == 1 else None


def read_bart(
    path: Path, progress: Progress, trajectory: str | Path | None, spokes_per_frame: int | None
) -> RawKSpace:
    """Zeros count as not sampled. Radial data need a trajectory, given or alone in the folder."""
    array, builder = read_cfl(path), SeriesBuilder()
    builder.notes.append("The file states no voxel size. Voxels are taken as 1 mm.")
    if array.shape[-1] == 1 and (trajectory := trajectory or _trajectory_beside(path)):
        return _radial(array[..., 0], read_cfl(Path(trajectory)).real, builder, spokes_per_frame)
    if min(array.shape[3:]) > 1:
        if array.shape[1] > 1:
            refuse("3D encoding of several slabs")
        return from_volumes(array[:, 0], np.asarray(array[:, 0].any(axis=1)), builder, ARRAY_AFFINE)
    plane = [length for length in array.shape[3:] if length > 1]
    samples = array.reshape(*array.shape[:3], *([1, 1, *plane])[-2:])
    peaks = np.abs(samples[0, 0]).sum(axis=0).max(axis=1)
    if array.shape[-1] == 1 and peaks.min() > 0.5 * peaks.max():
        raise InputError(
            f"{path.name} holds radial spokes, but there is not exactly one trajectory beside it. "
            "Name it with --trajectory (in Python, trajectory=)."
        )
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


def _coil_maps(path: Path) -> np.ndarray:
    maps = read_cfl(path)[0]
    return maps[0].swapaxes(0, 1) if min(maps.shape[2:]) > 1 else maps[:, :, 0]


FORMAT = Format(
    "bart",
    "BART",
    (".cfl", ".hdr"),
    detect=_is_bart,
    raw=Reader(read_bart, ("trajectory", "spokes_per_frame")),
    coil_maps=_coil_maps,
)
