"""Rigid motion correction, by SimpleITK.

The bolus changes the contrast far more than motion does, and a plain registration to the baseline
follows it. So frames are aligned twice: roughly, by mutual information with the baseline, and
then finely, each with a template that has its own contrast.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ..parallel import parallel_map

#: With fewer slices than this, only motion within the plane can be measured.
FEWEST_SLICES_FOR_3D = 12
#: A frame that moved less than this many voxels is left alone, since interpolation blurs.
_NEGLIGIBLE = 0.08
_SAMPLES = 12_000


@dataclass(frozen=True, eq=False)
class Motion:
    """How far each frame had moved from the baseline, along and about the x, y and z of the grid.

    `shifts` (t, 3) are millimetres, and `rotations` (t, 3) degrees about the centre of the image.
    """

    shifts: np.ndarray
    rotations: np.ndarray
    in_plane: bool


def correct_motion(
    data: np.ndarray, voxel_size: np.ndarray, tissue: np.ndarray, reference: slice
) -> Generator[float, None, tuple[np.ndarray, Motion, np.ndarray]]:
    """Align (t, z, y, x) frames with the `reference` frames, yielding the share that is done.

    Returns the aligned frames, the motion, and the (z, y, x) voxels that left the field of view.
    """
    aligner = _Aligner(voxel_size, tissue)
    n_frames = len(data)
    poses, aligned = np.zeros((n_frames, 6)), data.copy()
    baseline = np.median(data[reference], axis=0)
    for stage in range(2):
        templates = _Templates(aligned, tissue) if stage else None

        def align(frame: int, templates: _Templates | None = templates) -> None:
            target = baseline if templates is None else templates[frame]
            poses[frame] = aligner.register(target, data[frame], poses[frame], bool(templates))
            aligned[frame] = aligner.resample(data[frame], poses[frame])

        for first in range(0, n_frames, 4):
            parallel_map(align, range(first, min(first + 4, n_frames)))
            yield (stage + first / n_frames) / 2
    lost = np.any([aligner.outside(pose) for pose in poses], axis=0)
    motion = Motion(poses[:, 3:] * aligner.lever, np.rad2deg(poses[:, :3]), aligner.in_plane)
    return aligned, motion, lost


class _Templates:
    """Each voxel's curve, as far as the first principal time courses of the tissue explain it.

    The time courses come from blurred images, in which what is left of the motion hardly shows.
    """

    def __init__(self, data: np.ndarray, tissue: np.ndarray) -> None:
        inner = ndimage.binary_erosion(tissue, np.ones((1, 3, 3)), iterations=3)
        region = inner if inner.sum() > 100 else np.ones_like(tissue)
        curves = np.stack([ndimage.gaussian_filter(frame, (0, 2, 2))[region] for frame in data])
        _, vectors = np.linalg.eigh(curves.astype(np.float64) @ curves.T)
        self._basis = vectors[:, -4:].astype(np.float32)
        self._images = np.tensordot(self._basis.T, data, axes=1)

    def __getitem__(self, frame: int) -> np.ndarray:
        return np.asarray(np.einsum("k,kzyx->zyx", self._basis[frame], self._images))


class _Aligner:
    """A pose is three angles in radians and three shifts, as in ITK's Euler transform.

    Lengths are in units of `lever`, the typical distance of tissue from the centre. Then a step
    in any angle and in any shift moves the tissue equally far, which the optimiser relies on.
    """

    def __init__(self, voxel_size: np.ndarray, tissue: np.ndarray) -> None:
        import SimpleITK  # It takes a while to load, and most studies never need it.

        self._itk: Any = SimpleITK
        self.lever = float((voxel_size * tissue.shape).max() / 5)
        self._spacing, self._shape = (voxel_size[::-1] / self.lever).tolist(), tissue.shape
        self.in_plane = len(tissue) < FEWEST_SLICES_FOR_3D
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
    ) -> np.ndarray:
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
        method.Execute(*map(self._image, blurred))
        return np.array(transform.GetParameters())

    def resample(self, frame: np.ndarray, pose: np.ndarray) -> np.ndarray:
        moved = np.linalg.norm(pose[3:]) + 1.5 * np.linalg.norm(pose[:3])
        if moved < _NEGLIGIBLE * min(self._spacing[:2]):
            return frame
        image = self._itk.Resample(
            self._image(frame),
            self._transform(pose),
            self._itk.sitkBSpline,
            useNearestNeighborExtrapolator=True,
        )
        return np.asarray(self._itk.GetArrayFromImage(image))

    def outside(self, pose: np.ndarray) -> np.ndarray:
        ones = self._image(np.ones(self._shape, dtype=np.uint8))
        inside = self._itk.Resample(ones, self._transform(pose), self._itk.sitkNearestNeighbor)
        return np.asarray(self._itk.GetArrayFromImage(inside) == 0)
