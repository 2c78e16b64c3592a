"""Some columns of a Cartesian 3D scan as a problem for the solver.

After a transform along the readout, each x is a (z, y) problem of its own. A strip joins
neighbouring x, and lays its slices below each other as one tall (z·y, x) image. So the priors see
the same neighbours as in a 2D scan, however few the partitions are.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ..sampling.coil_encoding import StripEncoding
from .problem import Problem, change_levels
from .raw_problem import scaled_problem
from .view_sharing import share_views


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
        n_frames, (_, n_z, n_y, n_x) = len(self.samples), self.maps.shape
        # The solver wants maps whose squares sum to 1; their shading is divided out afterwards.
        shading = np.linalg.norm(self.maps, axis=0)
        gain = np.divide(1, shading, out=np.zeros_like(shading), where=shading > 0)
        encoding = StripEncoding(self.maps * gain, self.places)
        mask = np.zeros((n_frames, n_z * n_y, n_x), dtype=bool)
        for frame, places in zip(mask, self.places, strict=True):
            frame[places] = True

        def planes(values: np.ndarray) -> np.ndarray:
            return values[..., ::4].transpose(0, 2, 1).reshape(n_frames, -1, n_z, n_y)

        start, levels = np.zeros(mask.shape, dtype=np.complex64), []
        for coil, sensitivity in enumerate(encoding.sensitivities):
            grid = np.zeros_like(start)
            for t, places in enumerate(self.places):
                grid[t, places] = self.samples[t, coil, : len(places)]
            levels.append(change_levels(planes(grid), planes(mask), n_y))
            shared = share_views(grid, mask).reshape(n_frames, n_z, n_y, n_x)
            images = fft.ifft2(shared, axes=(1, 2), norm="ortho", overwrite_x=True)
            start += images.reshape(start.shape) * sensitivity.conj()
        noises, sharing_errors = np.transpose(levels)
        problem = scaled_problem(encoding, self.samples, start, noises, sharing_errors)
        return replace(problem, gain=gain.reshape(-1, n_x))

    def cropped(self, images: np.ndarray) -> np.ndarray:
        """The strip's own (t, z, y, x) part of the images of its problem."""
        return images.reshape(len(images), *self.maps.shape[1:])[:, self.slices, :, self.inner]
