"""Encoding operators with coils: on the Cartesian grid, and along radial spokes by FINUFFT."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import fft

from ..parallel import parallel_map
from .spokes import spoke_areas, spoke_weights

_ACCURACY = 1e-4


class _CoilEncoding:
    """Maps complex (t, y, x) images to (t, coil, ...) samples, one frame at a time."""

    real = False
    norm_squared = 1.0
    frame_shares: np.ndarray

    def __init__(self, sensitivities: np.ndarray) -> None:
        self.sensitivities = np.ascontiguousarray(sensitivities, dtype=np.complex64)
        self._conjugates = self.sensitivities.conj()

    def sample(self, frame: int, coil_images: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def spread(self, frame: int, samples: np.ndarray) -> np.ndarray:
        """The adjoint of `sample`."""
        raise NotImplementedError

    def combine(self, coil_images: np.ndarray) -> np.ndarray:
        return np.asarray((coil_images * self._conjugates).sum(axis=-3))

    def forward(self, images: np.ndarray) -> np.ndarray:
        return _each_frame(lambda t: self.sample(t, images[t] * self.sensitivities), images)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return _each_frame(lambda t: self.combine(self.spread(t, samples[t])), samples)

    def descent(self, images: np.ndarray, samples: np.ndarray) -> np.ndarray:
        def descend(t: int) -> np.ndarray:
            residual = samples[t] - self.sample(t, images[t] * self.sensitivities)
            return self.combine(self.spread(t, residual))

        return _each_frame(descend, images)


def _each_frame(function: Callable[[int], np.ndarray], frames: np.ndarray) -> np.ndarray:
    return np.stack(parallel_map(function, range(len(frames))))


class SenseEncoding(_CoilEncoding):
    """Masked Fourier transforms of the coil images, in the FFT's own order and phase."""

    def __init__(self, sensitivities: np.ndarray, mask: np.ndarray) -> None:
        super().__init__(sensitivities)
        self.mask = mask
        self.frame_shares = mask.mean(axis=(1, 2))
        self.norm_squared = float((np.abs(self.sensitivities) ** 2).sum(axis=0).max()) or 1.0

    def sample(self, frame: int, coil_images: np.ndarray) -> np.ndarray:
        return np.asarray(fft.fft2(coil_images, norm="ortho") * self.mask[frame])

    def spread(self, frame: int, samples: np.ndarray) -> np.ndarray:
        return np.asarray(fft.ifft2(samples * self.mask[frame], norm="ortho", overwrite_x=True))


class StripEncoding(_CoilEncoding):
    """Transforms along z and y of (z·y, x) images, at each frame's places in the flat plane."""

    def __init__(self, sensitivities: np.ndarray, places: Sequence[np.ndarray]) -> None:
        """`sensitivities` is (coil, z, y, x), and their squares sum to at most 1."""
        self._shape, self._places = sensitivities.shape, places
        super().__init__(sensitivities.reshape(len(sensitivities), -1, self._shape[3]))
        self._longest = max(map(len, places))
        self.frame_shares = np.array([len(one) for one in places]) / self.sensitivities.shape[1]

    def sample(self, frame: int, coil_images: np.ndarray) -> np.ndarray:
        places = self._places[frame]
        spectrum = fft.fft2(coil_images.reshape(self._shape), axes=(1, 2), norm="ortho")
        samples = np.zeros((self._shape[0], self._longest, self._shape[3]), dtype=np.complex64)
        samples[:, : len(places)] = spectrum.reshape(coil_images.shape)[:, places]
        return samples

    def spread(self, frame: int, samples: np.ndarray) -> np.ndarray:
        places, grid = self._places[frame], np.zeros_like(self.sensitivities)
        grid[:, places] = samples[:, : len(places)]
        images = fft.ifft2(grid.reshape(self._shape), axes=(1, 2), norm="ortho", overwrite_x=True)
        return np.asarray(images.reshape(grid.shape))


class Nufft:
    """The orthonormal, centred Fourier transform of (coil, y, x) images at any (n, 2) points."""

    def __init__(self, n_coils: int, plane: Sequence[int]) -> None:
        self._n_coils, self._plane = n_coils, tuple(plane)
        self._scale = np.float32(1 / np.sqrt(np.prod(plane)))
        self._local = threading.local()

    def _plan(self, points: np.ndarray) -> Any:
        import finufft

        # A plan holds its points, so each thread needs its own.
        if not hasattr(self._local, "plan"):
            options: dict[str, Any] = {"eps": _ACCURACY, "dtype": "complex64", "upsampfac": 1.25}
            self._local.plan = finufft.Plan(
                2, self._plane, self._n_coils, isign=-1, showwarn=0, nthreads=1, **options
            )
        angles = (2 * np.pi * points / self._plane).astype(np.float32)
        self._local.plan.setpts(angles[:, 0].copy(), angles[:, 1].copy())
        return self._local.plan

    def forward(self, points: np.ndarray, images: np.ndarray) -> np.ndarray:
        result = self._plan(points).execute(np.ascontiguousarray(images, dtype=np.complex64))
        return np.asarray(result.reshape(self._n_coils, -1) * self._scale)

    def adjoint(self, points: np.ndarray, samples: np.ndarray) -> np.ndarray:
        result = self._plan(points).execute_adjoint(np.ascontiguousarray(samples, np.complex64))
        return np.asarray(result.reshape(self._n_coils, *self._plane) * self._scale)


class RadialEncoding(_CoilEncoding):
    """Transforms of the coil images along each frame's spokes, times the root of a density weight.

    The weight is a sample's area, but no more than that of a lone spoke's samples. So the dense
    centre does not set the step, and the sparse edge does not amplify noise. Frames with fewer
    spokes are padded with samples of weight 0.
    """

    def __init__(self, sensitivities: np.ndarray, spokes: Sequence[np.ndarray]) -> None:
        super().__init__(sensitivities)
        self.nufft = Nufft(len(sensitivities), sensitivities.shape[1:])
        longest = max(one[..., 0].size for one in spokes)
        self.points = np.zeros((len(spokes), longest, 2))
        self.areas, self.roots = np.zeros((2, len(spokes), longest), dtype=np.float32)
        for frame, one in enumerate(spokes):
            count, areas = one[..., 0].size, spoke_areas(one).ravel()
            self.points[frame, :count], self.areas[frame, :count] = one.reshape(-1, 2), areas
            self.roots[frame, :count] = np.sqrt(spoke_weights(one).ravel())
        self.frame_shares = (self.roots**2).sum(axis=1) / self.sensitivities[0].size
        self.norm_squared = 1.05 * max(
            parallel_map(self._largest_eigenvalue, range(0, len(spokes), 1 + len(spokes) // 6))
        )

    def sample(self, frame: int, coil_images: np.ndarray) -> np.ndarray:
        return np.asarray(self.nufft.forward(self.points[frame], coil_images) * self.roots[frame])

    def spread(self, frame: int, samples: np.ndarray) -> np.ndarray:
        return self.nufft.adjoint(self.points[frame], samples * self.roots[frame])

    def _largest_eigenvalue(self, frame: int) -> float:
        """By power iteration."""
        rng = np.random.default_rng(0)
        image = rng.standard_normal(self.sensitivities.shape[1:]).astype(np.complex64)
        for _ in range(15):
            image /= np.linalg.norm(image) or 1
            image = self.combine(self.spread(frame, self.sample(frame, image * self.sensitivities)))
        return float(np.linalg.norm(image)) or 1.0
