"""Some columns of a Cartesian 3D scan as a problem for the solver.

After a transform along the readout, each x is a (z, y) problem of its own. A strip joins
neighbouring x, and lays its slices below each other as one tall (z·y, x) image. So the priors see
the same neighbours as in a 2D scan, however few the partitions are.
"""

from dataclasses import dataclass, replace

import numpy as np

from .problem import Problem
from .raw_problem import grid_problem
from .visits import Visits


@dataclass(frozen=True, eq=False)
class Strip:
    """All that is needed to solve some columns.

    Attributes:
        samples: (t, coil, sample, x), in the FFT's own phase. Shorter frames end in zeros.
        places: each frame's indices into the flat (kz, ky) plane, in the FFT's order.
        maps: (coil, z, y, x) sensitivities.
        columns: the strip's own x in the images, and `inner` the same within the strip.
        slices: the z that are not oversampling.
    """

    samples: np.ndarray
    places: list[np.ndarray]
    maps: np.ndarray
    columns: slice
    inner: slice
    slices: slice

    def problem(self) -> Problem:
        _, n_z, n_y, n_x = self.maps.shape
        # The solver wants maps whose squares sum to 1; their shading is divided out afterwards.
        shading = np.linalg.norm(self.maps, axis=0)
        gain = np.divide(1, shading, out=np.zeros_like(shading), where=shading > 0)
        visits = Visits(self.samples, self.places, (n_z, n_y))
        problem = grid_problem(visits, self.maps * gain, (n_z * n_y, n_x))
        return replace(problem, gain=gain.reshape(-1, n_x))

    def cropped(self, images: np.ndarray) -> np.ndarray:
        """The strip's own (t, z, y, x) part of the images of its problem."""
        return images.reshape(len(images), *self.maps.shape[1:])[:, self.slices, :, self.inner]
