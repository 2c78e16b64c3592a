"""Complex k-space in MATLAB or NumPy arrays, with its mask."""

from pathlib import Path

import numpy as np

from ....errors import InputError
from ....sampling.raw import RawKSpace
from ...candidates import Progress
from ...readouts import with_metadata
from ...series_builder import SeriesBuilder
from .images import ARRAY_AFFINE, Arrays, open_arrays, read_array_values

_MASK_NAMES = ("mask", "pattern", "sampling", "sampling_mask")
_SAMPLE_NAMES = ("kspace", "k_space", "ksp", "kdata", "kdat", "k", "samples")


def _named(arrays: Arrays, names: tuple[str, ...]) -> str | None:
    return next((name for name in arrays.shapes if name.lower() in names), None)


def _samples_name(arrays: Arrays) -> str | None:
    others = [name for name in arrays.images if name.lower() not in _MASK_NAMES]
    return _named(arrays, _SAMPLE_NAMES) or (others[0] if len(others) == 1 else None)


def holds_kspace(path: Path) -> bool:
    """Whether the file's array is complex with most of its energy in a few samples."""
    arrays = open_arrays(path)
    if (name := _samples_name(arrays)) is None or not np.iscomplexobj(values := arrays.read(name)):
        return False
    some = np.abs(np.nan_to_num(values)).ravel()[:: (values.size // 2_000_000) | 1]
    energy = np.sort(some.astype(np.float64) ** 2)
    peaked = energy[-len(energy) // 100 :].sum() > 0.6 * energy.sum()
    return name.lower() in _SAMPLE_NAMES or bool(peaked)


def read_grid(path: Path, progress: Progress, variable: str | None) -> RawKSpace:
    """Centred k-space as (t, y, x), (t, coil, y, x) or (t, z, coil, y, x).

    A mask of (y, x, t) shows that the plane comes first instead, as is usual in MATLAB. The mask
    also tells time from coils. Without a mask, zeros count as not sampled.
    """
    arrays, builder = open_arrays(path), SeriesBuilder()
    name = variable or _samples_name(arrays)
    if name not in arrays.shapes or name is None:
        raise InputError(
            f"It is unclear which array of {path.name} is k-space. Name it 'kspace', or choose it "
            "with --variable."
        )
    samples, mask_name = arrays.read(name), _named(arrays, _MASK_NAMES)
    if not np.iscomplexobj(samples) or not 3 <= samples.ndim <= 5:
        raise InputError(
            f"{name} is no k-space. Give complex samples with the axes (t, [z], [coil], y, x)."
        )
    mask = None if mask_name is None else np.squeeze(arrays.read(mask_name)) != 0
    if mask is not None:
        if mask.shape[-2:] != samples.shape[-2:] and mask.shape[:2] == samples.shape[:2]:
            samples, mask = (np.moveaxis(one, (0, 1), (-2, -1)) for one in (samples, mask))
        if mask.shape == samples.shape and mask.ndim > 3:
            mask = None
        elif mask.ndim == 3 and len(mask) in samples.shape[:-2]:
            samples = np.moveaxis(samples, samples.shape.index(len(mask)), 0)
    if samples.ndim == 4:
        builder.notes.append(
            f"The axis of length {samples.shape[1]} is taken as coils. Slices need five axes."
        )
    samples = samples.reshape(len(samples), *(1, 1, *samples.shape[1:-2])[-2:], *samples.shape[-2:])
    plane = samples.shape[-2:]
    if mask is not None and mask.shape not in (plane, (len(samples), *plane)):
        raise InputError(
            f"The mask has the shape {mask.shape}, which does not fit the k-space. Give it as (t, "
            "y, x)."
        )
    sampled = np.asarray(samples.any(axis=2)) if mask is None else mask[..., None, :, :]
    read_array_values(arrays, len(samples), builder)
    return with_metadata(RawKSpace.from_grid(samples, sampled, ARRAY_AFFINE), builder)


def read_coil_maps(path: Path) -> np.ndarray:
    """The file's only array of three or more axes."""
    arrays = open_arrays(path)
    if len(names := arrays.images) != 1:
        raise InputError(
            f"{path.name} does not hold exactly one array of sensitivities. Save them alone."
        )
    return arrays.read(names[0])
