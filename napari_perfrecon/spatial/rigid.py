"""Rigid alignment of two images, by SimpleITK."""

from typing import Any

import numpy as np
from scipy import ndimage

#: A frame that moved less than this many voxels is left alone, since interpolation blurs.
_NEGLIGIBLE = 0.08
_SAMPLES = 12_000


class RigidAligner:
    """A pose is three angles in radians and three shifts, as in ITK's Euler transform.

    Lengths are in units of `lever`, the typical distance of tissue from the centre. Then a step
    in any angle and in any shift moves the tissue equally far, which the optimiser relies on.
    """

    def __init__(self, voxel_size: np.ndarray, tissue: np.ndarray, in_plane: bool) -> None:
        import SimpleITK  # It takes a while to load, and most studies never need it.

        self._itk: Any = SimpleITK
        self.lever = float((voxel_size * tissue.shape).max() / 5)
        self._spacing, self._shape = (voxel_size[::-1] / self.lever).tolist(), tissue.shape
        self.in_plane, self.still = in_plane, np.zeros(6)
        self._extent = (np.array(tissue.shape[::-1]) - 1) * self._spacing
        self._region = ndimage.binary_dilation(tissue, np.ones((1, 3, 3)), iterations=3)

    def _image(self, array: np.ndarray) -> Any:
        image = self._itk.GetImageFromArray(array)
        image.SetSpacing(self._spacing)
        return image

    def _transform(self, pose: np.ndarray) -> Any:
        transform = self._itk.Euler3DTransform()
        transform.SetCenter((self._extent / 2).tolist())
        transform.SetParameters(pose.tolist())
        return transform

    def register(
        self, target: np.ndarray, frame: np.ndarray, pose: np.ndarray, same_contrast: bool
    ) -> np.ndarray | None:
        """The pose that lays the frame on the target, or None if they have nothing in common."""
        method = self._itk.ImageRegistrationMethod()
        method.SetNumberOfThreads(1)
        method.SetNumberOfWorkUnits(1)
        if same_contrast:
            method.SetMetricAsMeanSquares()
        else:
            method.SetMetricAsMattesMutualInformation(32)
        method.SetMetricFixedMask(self._image(self._region.astype(np.uint8)))
        method.SetMetricSamplingStrategy(method.REGULAR)
        method.SetMetricSamplingPercentage(
            min(1.0, _SAMPLES / max(1, int(self._region.sum()))), seed=1
        )
        method.MetricUseFixedImageGradientFilterOff()
        method.MetricUseMovingImageGradientFilterOff()
        method.SetInterpolator(self._itk.sitkLinear)
        pixel = min(self._spacing[:2])
        method.SetOptimizerAsRegularStepGradientDescent(
            pixel * (0.15 if same_contrast else 0.6), 0.01 * pixel, 60, 0.5, 1e-30
        )
        if self.in_plane:
            method.SetOptimizerWeights([0, 0, 1, 1, 1, 0])
        transform = self._transform(pose)
        method.SetInitialTransform(transform, inPlace=True)
        blurred = (ndimage.gaussian_filter(one, (0, 0.8, 0.8)) for one in (target, frame))
        try:
            method.Execute(*map(self._image, blurred))
        except RuntimeError:  # ITK's only error: here a flat image, or one that slid out of view.
            return None
        return np.array(transform.GetParameters())

    def _is_negligible(self, pose: np.ndarray) -> bool:
        moved = np.linalg.norm(pose[3:]) + 1.5 * np.linalg.norm(pose[:3])
        return bool(moved < _NEGLIGIBLE * min(self._spacing[:2]))

    def resample(self, frame: np.ndarray, pose: np.ndarray) -> np.ndarray:
        if self._is_negligible(pose):
            return frame
        images, transform = [self._image(frame)], self._transform(pose)
        if self.in_plane:
            # Slice by slice, because ITK's B-spline gives NaN along a very short axis.
            images = [images[0][:, :, z] for z in range(len(frame))]
            transform = self._itk.Euler2DTransform(
                (self._extent[:2] / 2).tolist(), float(pose[2]), pose[3:5].tolist()
            )
        moved = [
            self._itk.Resample(
                image, transform, self._itk.sitkBSpline, useNearestNeighborExtrapolator=True
            )
            for image in images
        ]
        return np.reshape([self._itk.GetArrayFromImage(one) for one in moved], frame.shape)

    def spoiled(self, pose: np.ndarray, unknown: np.ndarray | None) -> np.ndarray:
        """The voxels that come from outside the field of view, or from `unknown` ones."""
        marks = np.zeros(self._shape) if unknown is None else unknown
        image = self._image(marks.astype(np.float32))
        moved = self._itk.Resample(image, self._transform(pose), self._itk.sitkLinear, 1.0)
        return np.asarray(self._itk.GetArrayFromImage(moved) > 0.01)

    def measure(self, pose: np.ndarray) -> np.ndarray:
        """Three shifts in mm and three angles in degrees, each along x, y and z."""
        return np.concatenate([pose[3:] * self.lever, np.rad2deg(pose[:3])])
