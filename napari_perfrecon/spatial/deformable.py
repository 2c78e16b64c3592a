"""Deformable alignment of two images whose contrast differs, by scikit-image's TV-L1 optical flow.

Optical flow takes a difference in brightness for motion. So the target is first given the frame's
contrast, by a straight-line fit in a window around each voxel. Patches that still differ as a whole
are enhancement, and exert no force: they move with the tissue around them.

Zach, Pock and Bischof 2007, "A duality based approach for realtime TV-L1 optical flow".
"""

import numpy as np
from scipy import ndimage
from skimage import registration

#: Motion is smooth, so it is measured on cubes of about this many mm. That bounds the time.
_GRID = 2.8
#: The field of view in mm that a small animal is scaled to, so that the widths suit it too.
_SMALLEST_BODY = 160.0
#: Each pass has two Gaussian widths in mm: of the window in which contrast is matched, and of the
#: smoothing of its step. The first takes the bulk, and is too stiff to squeeze a lesion.
_BULK, _LOCAL, _FINE = (25.0, 40.0), (25.0, 10.0), (9.0, 10.0)
#: The weight of the images against the field's total variation, with the mean of tissue at 1.
_ATTACHMENT = 2.0
#: The Gaussian width of a patch in mm, and how many times the usual excess marks enhancement.
_PATCH, _OUTLIER = 4.0, 16.0
#: A frame in which no voxel moved this share of its width is left alone: interpolation blurs.
_NEGLIGIBLE = 0.08


class DeformableAligner:
    """A pose is a (3, z, y, x) field on a coarse grid: the mm along z, y and x to each point."""

    def __init__(self, voxel_size: np.ndarray, tissue: np.ndarray, in_plane: bool) -> None:
        self.in_plane, self._tissue, self._size = in_plane, tissue, voxel_size
        extent = voxel_size * tissue.shape
        scale = max(1.0, _SMALLEST_BODY / extent[1:].max())
        grid = np.maximum(np.round(extent * scale / _GRID), 4).astype(int)
        grid[1:] = np.minimum(grid[1:], tissue.shape[1:])
        if in_plane:
            grid[0] = len(tissue)
        self._spacing = extent / grid
        #: Turns a width in mm into cells along each axis. Slices that stand alone are not mixed.
        self._cells = np.array([not in_plane, 1, 1]) / (scale * self._spacing)
        self.still = np.zeros((3, *grid), dtype=np.float32)
        self._inside = self._shrunk(tissue.astype(np.float32)) >= 0.25

    def _shrunk(self, image: np.ndarray) -> np.ndarray:
        widths = 0.4 * np.maximum(self._spacing / self._size, 1) * (self._cells > 0)
        return _resized(ndimage.gaussian_filter(image, widths), self.still.shape[1:])

    def register(
        self, target: np.ndarray, frame: np.ndarray, pose: np.ndarray, same_contrast: bool
    ) -> np.ndarray | None:
        """The pose that lays the frame on the target, or None if either shows nothing."""
        target, frame = self._shrunk(target), self._shrunk(frame)
        levels = [float(np.abs(one[self._inside]).mean()) for one in (target, frame)]
        if not min(levels) > 0:
            return None
        target, frame = target / levels[0], frame / levels[1]
        spacing = self._spacing.astype(np.float32)[:, None, None, None]
        for widths in (_LOCAL,) if same_contrast else (_BULK, _LOCAL, _FINE):
            window, stiffness = np.outer(widths, self._cells)
            points = np.indices(frame.shape, dtype=np.float32) + pose / spacing
            moved = ndimage.map_coordinates(frame, points, order=1, mode="nearest")
            matched = _with_contrast_of(moved, target, window)
            if widths != _BULK:
                matched = self._without_enhancement(matched, moved)
            flow = self._flow(matched, moved)
            pose = pose + spacing * ndimage.gaussian_filter(flow, (0, *stiffness))
        return pose

    def _without_enhancement(self, target: np.ndarray, frame: np.ndarray) -> np.ndarray:
        """The target, made equal to the frame where a patch is brighter or darker as a whole.

        Motion brightens one side of a structure and darkens the other, which cancels in a patch.
        """
        excess = np.abs(ndimage.gaussian_filter(frame - target, _PATCH * self._cells))
        usual = _OUTLIER * np.median(excess[self._inside]) + 1e-6
        excess = ndimage.maximum_filter(excess, np.where(self._cells > 0, 5, 1))
        share = 1 - 1 / (1 + np.minimum(excess / usual, 100) ** 4)
        return np.asarray(target + share * (frame - target))

    def _flow(self, target: np.ndarray, frame: np.ndarray) -> np.ndarray:
        flow = np.zeros_like(self.still)
        for z in range(len(frame)) if self.in_plane else [slice(None)]:
            flow[int(self.in_plane) :, z] = registration.optical_flow_tvl1(
                target[z], frame[z], attachment=_ATTACHMENT, num_warp=3
            )
        return flow

    def resample(self, frame: np.ndarray, pose: np.ndarray) -> np.ndarray:
        if np.abs(pose).max() < _NEGLIGIBLE * self._size[1:].min():
            return frame
        return self._warped(frame, self._points(pose), 3)

    def spoiled(self, pose: np.ndarray, unknown: np.ndarray | None) -> np.ndarray:
        """The voxels that come from outside the field of view, or from `unknown` ones."""
        points = self._points(pose)
        ends = np.reshape(self._tissue.shape, (3, 1, 1, 1)) - 0.5
        lost = np.asarray(((points < -0.5) | (points > ends)).any(axis=0))
        if unknown is not None:
            lost |= self._warped(unknown.astype(np.float32), points, 1) > 0.01
        return lost

    def _points(self, pose: np.ndarray) -> np.ndarray:
        points = np.indices(self._tissue.shape, dtype=np.float32)
        for axis in range(self.in_plane, 3):
            points[axis] += _resized(pose[axis], self._tissue.shape) / self._size[axis]
        return points

    def _warped(self, image: np.ndarray, points: np.ndarray, order: int) -> np.ndarray:
        if not self.in_plane:
            return np.asarray(ndimage.map_coordinates(image, points, order=order, mode="nearest"))
        return np.stack(
            [
                ndimage.map_coordinates(plane, points[1:, z], order=order, mode="nearest")
                for z, plane in enumerate(image)
            ]
        )

    def measure(self, pose: np.ndarray) -> np.ndarray:
        """The tissue's nearest rigid motion, and the mean and the largest of its displacements.

        That is three shifts in mm and three angles in degrees, each along x, y and z, and two mm.
        """
        moves = pose[::-1, self._inside].T.astype(np.float64)
        middle = (np.array(self._inside.shape) - 1) / 2
        places = ((np.argwhere(self._inside) - middle) * self._spacing)[:, ::-1]
        if self.in_plane:
            places[:, 2] = 0
        # A small rotation w moves the point r by w × r, which is linear in w.
        arms = places - places.mean(axis=0)
        inertia = np.sum(arms**2) * np.eye(3) - arms.T @ arms
        turn = np.linalg.pinv(inertia) @ np.cross(arms, moves).sum(axis=0)
        shift = moves.mean(axis=0) - np.cross(turn, places.mean(axis=0))
        lengths = np.linalg.norm(moves, axis=1)
        return np.array([*shift, *np.rad2deg(turn), lengths.mean(), lengths.max()])


def _resized(image: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    zoom = np.divide(shape, image.shape)
    return np.asarray(ndimage.zoom(image, zoom, order=1, mode="nearest", grid_mode=True))


def _with_contrast_of(frame: np.ndarray, target: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The target, scaled and offset around each voxel so that it fits the frame best."""

    def mean(values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.gaussian_filter(values, window, truncate=3))

    level, frame_level = mean(target), mean(frame)
    variance = np.maximum(mean(target**2) - level**2, 0)
    slope = (mean(target * frame) - level * frame_level) / (variance + 1e-4)
    return np.asarray(mean(slope) * target + mean(frame_level - slope * level))
