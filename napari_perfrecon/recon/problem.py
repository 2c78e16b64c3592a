"""One slice's reconstruction problem, scaled so that methods do not depend on intensity units."""

from dataclasses import dataclass

import numpy as np

from ..sampling.encoding import FourierEncoding, encode
from ..sampling.kspace import KSpace
from .view_sharing import revisit_differences, share_views

#: Beyond this many cycles per voxel, what changes between frames is mostly noise.
_OUTER_KSPACE = 0.35
#: Keeps the strengths positive for noise-free data.
_LEAST_NOISE = 2e-4


@dataclass(frozen=True, eq=False)
class Problem:
    """Samples and operator, divided by `scale` so that the brightest voxel is about 1.

    Attributes:
        shared: the view-sharing images.
        noise: the deviation of the noise in one voxel, estimated from the samples alone.
        added_noise: the part of it that is in the samples but not in the real images.
    """

    encoding: FourierEncoding
    samples: np.ndarray
    shared: np.ndarray
    scale: float
    noise: float
    added_noise: float

    @classmethod
    def of(cls, kspace: KSpace) -> "Problem":
        """The problem of a (t, y, x) k-space."""
        encoding, samples, added_noise = encode(kspace)
        shared = encoding.inverse(share_views(samples, encoding.mask))
        scale = float(np.abs(shared).max()) or 1.0
        samples /= scale
        shared /= scale
        outer = encoding.radius > _OUTER_KSPACE
        changes = np.abs(revisit_differences(samples, encoding.mask, outer))
        noise = float(np.median(changes) / np.sqrt(2 * np.log(2))) if changes.size else 0.0
        return cls(encoding, samples, shared, scale, max(noise, _LEAST_NOISE), added_noise / scale)

    def zero_filled(self) -> np.ndarray:
        """The images with every missing sample taken as 0."""
        return self.encoding.adjoint(self.samples)

    def restore_samples(self, images: np.ndarray) -> np.ndarray:
        """Put back what was measured, except for the share of the residual that is added noise."""
        residual = self.samples - self.encoding.forward(images)
        power = float(np.mean(np.abs(residual[self.encoding.mask]) ** 2))
        if power <= self.added_noise**2:
            return images
        restored = self.encoding.inverse(residual)
        restored *= 1 - self.added_noise**2 / power
        restored += images
        return restored

    def output(self, images: np.ndarray) -> np.ndarray:
        """Real float32 images in the units of the input: the magnitude, if they are complex."""
        return np.asarray((images if self.encoding.real else np.abs(images)) * self.scale)
