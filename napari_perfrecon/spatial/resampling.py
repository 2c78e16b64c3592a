"""Brings masks, T1 maps and flip-angle images onto the grid of the series."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np
from nibabel import aff2axcodes
from scipy import ndimage

from ..errors import InputError
from ..series import Series, Volume
from ..wording import readable

#: Grids whose corners lie within this many voxels of each other are the same grid.
_SAME = 0.05
#: An anatomical image gets at most this many pixels along a side.
_FINEST = 1024


def describe_grid(shape: tuple[int, ...], affine: np.ndarray, oriented: bool) -> str:
    """The matrix, the voxel size and the position of a (z, y, x) grid."""
    sizes = "×".join(readable(size) for size in np.linalg.norm(affine[:3, :3], axis=0))
    corner = ", ".join(f"{value + 0:.1f}" for value in affine[:3, 3])
    place = f"{''.join(aff2axcodes(affine))} from ({corner}) mm" if oriented else "no position"
    return f"{'×'.join(map(str, shape[::-1]))} voxels of {sizes} mm, {place}"


def onto_series_grid(
    volume: Volume, series: Series, name: str, order: int = 1
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The volume on the series' (z, y, x) grid, NaN where it does not reach, and what was done.

    `order` is 1 to interpolate linearly, or 0 to take the nearest voxel.
    """
    shape, own_shape = series.data.shape[1:], volume.data.shape
    own = describe_grid(own_shape, volume.affine, volume.oriented)
    both = f"{name}: {own}. Series: {describe_grid(shape, series.affine, series.oriented)}."
    to_volume = np.linalg.inv(volume.affine) @ series.affine
    corners = np.array([[*corner, 1] for corner in product(*((0, n - 1) for n in shape[::-1]))]).T
    if own_shape == shape and np.abs(to_volume @ corners - corners).max() < _SAME:
        return volume.data, ()
    if series.file_affine is not None:
        # What was drawn on the file, or converted with it, shares its wrong voxel size.
        as_stated = replace(series, affine=series.file_affine, file_affine=None)
        with suppress(InputError):
            return onto_series_grid(volume, as_stated, name, order)

    # A program that knows no position writes the voxel size and leaves the origin at zero.
    lost_origin = (
        own_shape == shape and series.affine[:3, 3].any() and not volume.affine[:3, 3].any()
    )
    note = f"{name} lies on another grid and was resampled by its position."
    if lost_origin or not (volume.oriented and series.oriented):
        to_volume = _centred(volume, series, f"{name} cannot be laid over the series. {both}")
        note = (
            f"{name} or the series records no position. They were laid over each other as "
            "stored, since their fields of view agree. Check that they match."
        )
    z, y, x = np.indices(shape).reshape(3, -1)
    coordinates = (to_volume[:3, :3] @ np.stack([x, y, z]) + to_volume[:3, 3:])[::-1]
    # Rounding keeps a voxel that is hit exactly from borrowing its neighbour's NaN.
    coordinates = np.round(coordinates, 3)
    ends = np.array(own_shape)[:, None] - 0.5
    inside = ((coordinates >= -0.5) & (coordinates <= ends)).all(axis=0)
    if not inside.any():
        raise InputError(
            f"{name} does not overlap the series. {both} Choose a file from the same examination."
        )
    unknown = ~np.isfinite(volume.data)
    values, nan_weight = (
        ndimage.map_coordinates(array.astype(np.float32), coordinates, order=order, mode="nearest")
        for array in (np.where(unknown, 0, volume.data), unknown)
    )
    return np.where(inside & (nan_weight == 0), values, np.nan).reshape(shape), (note,)


def _centred(volume: Volume, series: Series, refusal: str) -> np.ndarray:
    """The index map that joins the centres of two grids with the same field of view."""
    counts, own_counts = np.array(series.data.shape[:0:-1]), np.array(volume.data.shape[::-1])
    ratio = series.voxel_size[::-1] / np.linalg.norm(volume.affine[:3, :3], axis=0)
    if (counts == own_counts).all() and not volume.oriented:
        ratio[:] = 1
    ratio[(counts == 1) & (own_counts == 1)] = 1
    if (np.abs(counts * ratio - own_counts) > 0.99 * np.maximum(ratio, 1)).any():
        raise InputError(f"{refusal} Resample it to the series' grid in the program that made it.")
    to_volume = np.diag([*ratio, 1.0])
    to_volume[:3, 3] = (own_counts - 1) / 2 - ratio * (counts - 1) / 2
    return to_volume


def mask_on_series_grid(
    volume: Volume, series: Series, name: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The voxels of the series where the volume is above 0."""
    values, notes = onto_series_grid(volume, series, name, order=0)
    if not (values > 0).any():
        raise InputError(
            f"{name} is empty: no voxel of the series lies where it is above 0. Mark some voxels."
        )
    return values > 0, notes


def onto_slices(volume: Volume, series: Series, transform: np.ndarray) -> np.ndarray:
    """The volume in the middle of each slice of the series, and 0 where it does not reach.

    `transform` takes RAS points of the series to those of the volume. The field of view is the
    series', and each voxel is split by whole factors until the volume's detail is kept.
    """
    to_volume = np.linalg.inv(volume.affine) @ transform @ series.affine
    n_z, n_y, n_x = series.data.shape[1:]
    crossed = np.linalg.norm(to_volume[:3, :2], axis=0)
    most = np.maximum(_FINEST // np.array([n_x, n_y]), 1)
    factors = np.clip(np.ceil(crossed - 0.1), 1, most).astype(int)
    split = np.diag([*(1 / factors), 1, 1])
    split[:2, 3] = (1 / factors - 1) / 2
    matrix = (to_volume @ split)[np.ix_([2, 1, 0, 3], [2, 1, 0, 3])]
    shape = (n_z, n_y * factors[1], n_x * factors[0])
    # Linear interpolation ends at the centres of the outer voxels, and the volume at their faces.
    values = ndimage.affine_transform(
        volume.data, matrix, output_shape=shape, output=np.float32, order=1, mode="nearest"
    )
    whole = np.broadcast_to(np.uint8(1), volume.data.shape)
    inside = ndimage.affine_transform(
        whole, matrix, output_shape=shape, order=0, mode="grid-constant"
    )
    return np.asarray(values * inside)


def coarsened(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The mean of an image of `onto_slices` within each voxel of the (z, y, x) series."""
    n_z, n_y, n_x = shape
    return np.asarray(image.reshape(n_z, n_y, -1, n_x, image.shape[2] // n_x).mean(axis=(2, 4)))
