"""MATLAB and NumPy arrays, of images or of k-space."""

from ..base import Format, Reader
from .images import read_array_series
from .kspace import holds_kspace, read_coil_maps, read_grid

FORMAT = Format(
    "arrays",
    "MATLAB, NumPy",
    (".mat", ".npy", ".npz"),
    series=Reader(read_array_series, ("variable", "time_axis")),
    raw=Reader(read_grid, ("variable", "axes", "angles", "spokes_per_frame")),
    coil_maps=read_coil_maps,
    holds_kspace=holds_kspace,
)
