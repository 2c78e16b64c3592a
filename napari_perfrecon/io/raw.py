"""Raw k-space files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..sampling.raw import RawKSpace
from .candidates import Progress
from .formats.arrays.images import ARRAY_SUFFIXES, open_arrays
from .formats.cfl import read_bart, read_cfl
from .formats.arrays.kspace import holds_kspace, read_grid
from .damage import quietly

RAW_SUFFIXES = (".h5", ".hdf5", ".mrd", ".ismrmrd", ".dat", ".cfl")

Location = str | os.PathLike[str]


def _is_bart(path: Path) -> bool:
    return path.suffix.lower() in (".cfl", ".hdr", "") and path.with_suffix(".cfl").is_file()


def is_raw(path: Path) -> bool:
    """Whether the file holds k-space and not images."""
    if not path.is_file():
        return False
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return holds_kspace(path)
    return path.suffix.lower() in RAW_SUFFIXES or (path.suffix.lower() == ".hdr" and _is_bart(path))


def read_kspace(
    path: Location,
    *,
    spokes_per_frame: int | None = None,
    trajectory: Location | None = None,
    sensitivities: Location | np.ndarray | None = None,
    variable: str | None = None,
) -> RawKSpace:
    """Read raw data for `reconstruct`: ISMRMRD, Siemens twix, BART, MATLAB or NumPy.

    `spokes_per_frame` bins radial spokes into frames, and `trajectory` names BART's trajectory
    file. `sensitivities` is a (coil, y, x) or (z, coil, y, x) array or its file; without it they
    are estimated. The result has `shape` (t, z, y, x), `times` and `affine` as a `Series` does.
    """
    return read_raw(
        Path(path), lambda _: None, spokes_per_frame, trajectory, sensitivities, variable
    )


def read_raw(
    path: Path,
    progress: Progress,
    spokes_per_frame: int | None = None,
    trajectory: Location | None = None,
    sensitivities: Location | np.ndarray | None = None,
    variable: str | None = None,
) -> RawKSpace:
    """`read_kspace` with progress."""
    suffix = path.suffix.lower()
    if not (path.is_file() or _is_bart(path)):
        raise InputError(f"{path} is not a file. Check the name, or whether it was moved.")
    with _refusing_damage(path):
        if _is_bart(path):
            raw = read_bart(path, Path(trajectory) if trajectory else None, spokes_per_frame)
        elif suffix in ARRAY_SUFFIXES:
            raw = read_grid(path, variable)
        elif suffix == ".dat":
            from .formats.twix import read_twix

            raw = read_twix(path, spokes_per_frame, progress)
        elif suffix in RAW_SUFFIXES:
            from .formats.mrd import read_mrd

            raw = read_mrd(path, spokes_per_frame, progress)
        else:
            raise InputError(
                f"{path.name} is in no raw format that can be read. Open ISMRMRD, twix, BART, "
                "MATLAB or NumPy data."
            )
    if spokes_per_frame is not None and raw.trajectory is None:
        raise InputError(
            "This scan is not radial, so it has no spokes to bin. Leave their number out."
        )
    return raw if sensitivities is None else replace(raw, sensitivities=_read_maps(sensitivities))


def _read_maps(source: Location | np.ndarray) -> np.ndarray:
    if isinstance(source, np.ndarray):
        maps = source
    elif _is_bart(path := Path(source)):
        with _refusing_damage(path):
            maps = read_cfl(path)[0, :, :, 0]
    else:
        arrays = open_arrays(path)
        names = [name for name, shape in arrays.shapes.items() if len(shape) >= 3]
        if len(names) != 1:
            raise InputError(
                f"{path.name} does not hold exactly one array of sensitivities. Save them alone."
            )
        maps = arrays.read(names[0])
    if not np.isfinite(maps).all() or not maps.any():
        raise InputError(
            "The sensitivities are all zero, or hold NaN. Give finite maps of this scan."
        )
    return np.asarray(maps[None] if maps.ndim == 3 else maps, dtype=np.complex64)


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        with quietly("twixtools"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} is truncated, damaged or no raw data file. Copy or export it again."
        ) from error
