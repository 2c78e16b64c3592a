"""Motion correction of a series, rigid or deformable.

The bolus changes the contrast far more than motion does, and a plain registration to the baseline
follows it. So frames are aligned twice: roughly with the baseline, by a measure that allows for
another contrast, and then finely, each with a template that has its own contrast.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..parallel import n_threads, parallel_map, serial_blas
from .deformable import DeformableAligner
from .rigid import RigidAligner
from .splines import blurred
from .tissue import tissue_mask

#: With fewer slices than this, only motion within the plane can be measured.
FEWEST_SLICES_FOR_3D = 12

Aligner = RigidAligner | DeformableAligner


@dataclass(frozen=True, eq=False)
class Motion:
    """How far each frame had moved from the baseline, along and about the x, y and z of the grid.

    `shifts` (t, 3) are millimetres, and `rotations` (t, 3) degrees about the centre of the image.
    Of a deformation they are the rigid part.
    """

    shifts: np.ndarray
    rotations: np.ndarray
    in_plane: bool
    #: (t, 2): the mean and the largest displacement of tissue in mm. None if the model was rigid.
    displacements: np.ndarray | None = None
    #: The frames that show nothing to align, and were left as they are.
    skipped: tuple[int, ...] = ()
    #: The (z, y, x) image that the frames lie on. Study files of version 1 lack it.
    baseline: np.ndarray | None = None

    def align(
        self, images: Sequence[np.ndarray], voxel_size: np.ndarray
    ) -> tuple[list[np.ndarray], list[str]]:
        """Lay flip-angle images on the baseline too, and say so. What is not known is NaN."""
        baseline = self.baseline
        if baseline is None or not (tissue := tissue_mask(baseline[None])).any():
            return list(images), []
        models = (False,) if self.displacements is None else (False, True)
        aligners = [_aligner(voxel_size, tissue, deformable) for deformable in models]
        results, distances, guides = list(images), np.zeros(len(images)), [baseline]
        usable = {
            at: _filled(one) for at, one in enumerate(images) if _shows_something(one[tissue])
        }

        def likeness(at: int) -> float:
            return float(np.corrcoef(usable[at][tissue], baseline[tissue])[0, 1])

        # Those most like the baseline go first, and then help to make templates for the others.
        for at in sorted(usable, key=likeness, reverse=True):
            image, aligner = usable[at], aligners[0]
            if (pose := aligner.register(baseline, image, aligner.still, False)) is None:
                continue
            moved = aligner.resample(image, pose)
            distances[at] = np.linalg.norm(aligner.measure(pose)[:3])
            for flexible in aligners[1:]:
                target, misfit = _mixture(guides, moved, tissue)
                if (field := flexible.register(target, image, flexible.still, False)) is None:
                    continue
                target = _mixture(guides, flexible.resample(image, field), tissue)[0]
                finer = flexible.register(target, image, field, True)
                field = field if finer is None else finer
                # A field also bends to what the template lacks, so it must do far better to count.
                bent = flexible.resample(image, field)
                if _mixture(guides, bent, tissue)[1] < 0.5 * misfit:
                    aligner, pose, moved = flexible, field, bent
                    distances[at] = flexible.measure(field)[6]
            guides.append(moved)
            results[at] = np.where(aligner.spoiled(pose, ~np.isfinite(images[at])), np.nan, moved)
        most = distances.max()
        return results, [
            f"The flip-angle images were aligned with the series, by up to {most:.1f} mm."
        ]


def _shows_something(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and np.ptp(known))


def _filled(image: np.ndarray) -> np.ndarray:
    """The image with the nearest known value for each NaN, which makes no false edge."""
    nearest = ndimage.distance_transform_edt(~np.isfinite(image), None, False, True)
    return np.asarray(image[tuple(nearest)], dtype=np.float32)


def _mixture(
    guides: list[np.ndarray], image: np.ndarray, tissue: np.ndarray
) -> tuple[np.ndarray, float]:
    """The sum of the guides and their square roots that fits the image best, and its misfit."""
    terms = [*guides, *(np.sqrt(np.abs(one)) for one in guides), np.ones_like(image)]
    region = ndimage.binary_dilation(tissue, np.ones((1, 3, 3)), iterations=3)
    *columns, wanted = (ndimage.gaussian_filter(one, (0, 1, 1))[region] for one in (*terms, image))
    weights = np.linalg.lstsq(np.array(columns, dtype=np.float64).T, wanted, rcond=None)[0]
    misfit = float(np.mean((weights @ columns - wanted) ** 2))
    return np.tensordot(weights, terms, axes=1).astype(np.float32), misfit


def _aligner(voxel_size: np.ndarray, tissue: np.ndarray, deformable: bool) -> Aligner:
    kind = DeformableAligner if deformable else RigidAligner
    return kind(voxel_size, tissue, len(tissue) < FEWEST_SLICES_FOR_3D)


def correct_motion(
    data: np.ndarray,
    voxel_size: np.ndarray,
    tissue: np.ndarray,
    reference: slice,
    deformable: bool = False,
    missing: np.ndarray | None = None,
) -> Generator[float, None, tuple[np.ndarray, Motion, np.ndarray]]:
    """Align (t, z, y, x) frames with the `reference` frames, yielding the share that is done.

    Returns the aligned frames, the motion, and the (z, y, x) voxels that left the field of view or
    that a `missing` one passed through.
    """
    aligner = _aligner(voxel_size, tissue, deformable)
    frames = [frame for frame, image in enumerate(data) if _shows_something(image[tissue])]
    still = [frame for frame in frames if frame in range(len(data))[reference]] or frames[:1]
    baseline = np.median(data[still or [0]], axis=0)
    poses: dict[int, np.ndarray] = {}
    aligned = data.copy()
    # As many time courses as frames would explain the motion too, and a field is free to follow.
    ranks = (None, *[min(3, len(frames) - 1)] * 2) if deformable else (None, 4)
    for stage, rank in enumerate(ranks):
        if stage and len(frames) < 2:
            break
        templates = _Templates(aligned, frames, tissue, rank) if rank else None

        def align(frame: int, templates: _Templates | None = templates) -> None:
            target = baseline if templates is None else templates[frame]
            start = poses.get(frame, aligner.still)
            pose = aligner.register(target, data[frame], start, templates is not None)
            if pose is not None:
                poses[frame], aligned[frame] = pose, aligner.resample(data[frame], pose)

        # With several frames each, the threads seldom wait for one another.
        batch = n_threads() * (1 if deformable else 4)
        for first in range(0, len(frames), batch):
            yield (stage + first / len(frames)) / len(ranks)
            with serial_blas:
                parallel_map(align, frames[first : first + batch])

    # The spline reaches one voxel further than the linear interpolation that follows a mask.
    reach = (1 if aligner.in_plane else 3, 3, 3)
    unknown = None if missing is None else ndimage.maximum_filter(missing, reach)
    lost = np.zeros_like(tissue) if missing is None else missing.copy()

    def mark(pose: np.ndarray) -> None:
        lost[aligner.spoiled(pose, unknown)] = True

    parallel_map(mark, poses.values())
    sizes = np.array([aligner.measure(poses.get(one, aligner.still)) for one in range(len(data))])
    motion = Motion(
        sizes[:, :3],
        sizes[:, 3:6],
        aligner.in_plane,
        sizes[:, 6:] if deformable else None,
        tuple(frame for frame in range(len(data)) if frame not in poses),
        aligned[still or [0]].mean(axis=0),
    )
    return aligned, motion, lost


class _Templates:
    """Each voxel's curve, as far as the first principal time courses of the tissue explain it.

    The time courses come from blurred images, in which what is left of the motion hardly shows.
    """

    def __init__(self, data: np.ndarray, frames: list[int], tissue: np.ndarray, rank: int) -> None:
        inner = ndimage.binary_erosion(tissue, np.ones((1, 3, 3)), iterations=3)
        region = inner if inner.sum() > 100 else np.ones_like(tissue)
        curves = np.stack(parallel_map(lambda one: blurred(data[one], 2)[region], frames))
        curves = curves.astype(np.float64)
        _, vectors = np.linalg.eigh(curves @ curves.T)
        self._basis = np.zeros((len(data), min(rank, len(frames))), dtype=np.float32)
        self._basis[frames] = vectors[:, -rank:]
        self._images = np.tensordot(self._basis.T, data, axes=1)

    def __getitem__(self, frame: int) -> np.ndarray:
        return np.asarray(np.einsum("k,kzyx->zyx", self._basis[frame], self._images))
