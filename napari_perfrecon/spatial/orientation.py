"""Turns slices into the radiological view by flipping and transposing only."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from nibabel import io_orientation

from ..series import Series

#: The letters at the positive and the negative end of each RAS axis.
_ENDS = ("RL", "AP", "SI")


@dataclass(frozen=True)
class Orientation:
    """Maps (..., z, y, x) arrays to (..., slice, row, column) and back.

    Slices stay those of the file, in its order. Rows and columns run towards the patient's left,
    back or feet, which is the radiological convention in all three planes.

    Attributes:
        scale: millimetres along slice, row and column.
        ends: for each of those, the letters at its first and its last index; "" if not known.
    """

    transposed: bool
    flips: tuple[int, int]
    scale: tuple[float, ...]
    ends: tuple[str, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, series: Series) -> Self:
        x, y, z = io_orientation(series.affine).astype(int)
        transposed = bool(x[0] > y[0])
        row, column = (x, y) if transposed else (y, x)
        order = [0, 2, 1] if transposed else [0, 1, 2]
        ends = (_ENDS[z[0]][:: -z[1]], _ENDS[row[0]], _ENDS[column[0]])
        return cls(
            transposed,
            (-int(row[1]), -int(column[1])),
            tuple(series.voxel_size[order].tolist()),
            ends if series.oriented else ("", "", ""),
            tuple(series.data.shape[1 + axis] for axis in order),
        )

    def to_display(self, array: np.ndarray) -> np.ndarray:
        """A view of the array as it is shown."""
        turned = array.swapaxes(-1, -2) if self.transposed else array
        return turned[..., :: self.flips[0], :: self.flips[1]]

    def from_display(self, array: np.ndarray) -> np.ndarray:
        """A copy of a shown array in the order of the file."""
        flipped = array[..., :: self.flips[0], :: self.flips[1]]
        return (flipped.swapaxes(-1, -2) if self.transposed else flipped).copy()

    def voxel_at(self, world: Any) -> tuple[int, int, int] | None:
        """The (z, y, x) voxel at a position in the viewer, or None outside the image."""
        index = np.rint(np.asarray(world)[-3:] / self.scale).astype(int)
        if (index < 0).any() or (index >= self.shape).any():
            return None
        row, column = (
            int(index[axis] if self.flips[axis - 1] > 0 else self.shape[axis] - 1 - index[axis])
            for axis in (1, 2)
        )
        return (int(index[0]), column, row) if self.transposed else (int(index[0]), row, column)

    def finer_geometry(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """`geometry` for a shown 3D array with more pixels over the same field of view."""
        scale = np.multiply(self.scale, self.shape) / shape
        corner = (scale - self.scale) / 2
        corner[0] = 0
        return self.geometry(3) | {"scale": tuple(scale), "translate": tuple(corner)}

    def geometry(self, ndim: int) -> dict[str, Any]:
        """The arguments that place a 3D or 4D layer. One layer without units removes them all."""
        return {
            "scale": (1.0, *self.scale)[-ndim:],
            "translate": (0.0,) * ndim,
            "units": ("pixel", "mm", "mm", "mm")[-ndim:],
            "axis_labels": ("frame", "slice", "row", "column")[-ndim:],
        }
