"""The plane about which a brain is symmetric, found by correlating it with its mirror image."""

import numpy as np
import scipy
from scipy import ndimage

from ..errors import InputError

#: The detail that is compared lies between these scales, in mm. The outline counts little, since
#: any oval is symmetric.
_FINE, _COARSE, _RIM = 2.0, 10.0, 8.0
#: The detail must correlate this well, and this much better than about planes beside the best.
_LEAST_CORRELATION, _LEAST_LEAD = 0.5, 0.2
_POINTS, _MOST_DEGREES = 5000, 40
_REMEDY = "Place a second ROI on the other side by hand."


def reflection(normal: np.ndarray, point: np.ndarray, voxel_size: np.ndarray) -> np.ndarray:
    """The 3×4 map of (z, y, x) indices across a plane that is given in millimetres."""
    turn = (np.eye(3) - 2 * np.outer(normal, normal)) * voxel_size / voxel_size[:, None]
    return np.column_stack([turn, 2 * (normal @ point) * normal / voxel_size])


def find_midline(
    image: np.ndarray, head: np.ndarray, voxel_size: np.ndarray, across: np.ndarray | None
) -> np.ndarray:
    """The `reflection` that fits a (z, y, x) image best within the mask `head`.

    `across` is the (z, y, x) direction from left to right that the scanner states, if it does.
    """
    if across is not None and np.abs(across).argmax() == 0:
        raise InputError(f"Sagittal slices do not show the midline. {_REMEDY}")
    steps = np.array([1, *np.maximum(1, _FINE // voxel_size[1:])], dtype=int)
    thin, size = np.s_[:, :: steps[1], :: steps[2]], voxel_size * steps
    head = np.stack([ndimage.binary_fill_holes(plane) for plane in head[thin]])
    depth = np.stack([ndimage.distance_transform_edt(one, size[1:]) for one in head])
    if (depth > _RIM).sum() < 100:
        raise InputError(f"There is too little tissue to find a midline in. {_REMEDY}")
    level = ndimage.uniform_filter(image, steps)[thin]
    level = np.clip(level / max(float(np.median(level[head])), 1e-20), 0, 2)

    def blurred(values: np.ndarray, mm: float) -> np.ndarray:
        return np.asarray(ndimage.gaussian_filter(values, (0, *(mm / size[1:]))))

    # The limit keeps a lesion from outweighing the anatomy.
    detail = blurred(level, _FINE) - blurred(level * head, _COARSE) / (
        blurred(head * 1.0, _COARSE) + 1e-6
    )
    detail = np.tanh(detail / (2 * np.median(np.abs(detail[depth > _RIM])) + 1e-9)) * head
    rng = np.random.default_rng(0)
    everywhere, inner = (
        rng.permutation(np.argwhere(mask))[:_POINTS].T for mask in (head, depth > _RIM)
    )
    centre = np.argwhere(head).mean(axis=0) * size

    def plane(pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        yaw, roll = np.radians(pose[:2]) * (1, len(image) > 2)
        normal = np.array([np.sin(roll), np.cos(roll) * np.sin(yaw), np.cos(roll) * np.cos(yaw)])
        return normal, centre + pose[2] * normal

    def misfit(pose: np.ndarray, values: np.ndarray, points: np.ndarray) -> float:
        matrix = reflection(*plane(pose), size)
        there = matrix[:, :3] @ points + matrix[:, 3:]
        own = values[tuple(points)]
        other = ndimage.map_coordinates(values, there, order=1, mode="nearest")
        own, other = own - own.mean(), other - other.mean()
        return -float(own @ other / (np.linalg.norm(own) * np.linalg.norm(other) + 1e-12))

    def refined(pose: np.ndarray, values: np.ndarray, step: float) -> np.ndarray:
        options = {"initial_simplex": pose + step * np.eye(4, 3), "xatol": 0.1, "fatol": 1e-3}
        found = scipy.optimize.minimize(
            misfit, pose, (values, everywhere), "Nelder-Mead", options=options
        )
        return np.asarray(found.x)

    stated = 0.0 if across is None else np.degrees(np.arctan2(across[1], across[2]))
    reach = 90 if across is None else _MOST_DEGREES
    rough = blurred(detail, 4.0) + head
    starts = [
        np.array([stated + yaw, roll, shift])
        for yaw in range(-reach, reach + 1, 5)
        for roll in (-8, 0, 8)
        for shift in (-5, 0, 5)
    ]
    starts.sort(key=lambda pose: misfit(pose, rough, everywhere[:, :1500]))
    poses = [refined(refined(pose, rough, 3), detail, 1.5) for pose in starts[:3]]
    best = min(poses, key=lambda pose: misfit(pose, detail, everywhere))
    score = -misfit(best, detail, inner)
    beside = np.array([(20, 0, 0), (-20, 0, 0), (0, 0, 10), (0, 0, -10)])
    lead = score + np.mean([misfit(best + step, detail, inner) for step in beside])
    if score < _LEAST_CORRELATION or lead < _LEAST_LEAD or abs(best[1]) > _MOST_DEGREES:
        raise InputError(f"No midline was found: the two sides are not alike. {_REMEDY}")
    return reflection(*plane(best), voxel_size)


def mirrored(mask: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The voxels whose mirror image under a `reflection` lies in the (z, y, x) mask."""
    result, own = np.zeros_like(mask), np.array(np.unravel_index(np.flatnonzero(mask), mask.shape))
    if not own.size:
        return result
    there, last = matrix[:, :3] @ own + matrix[:, 3:], np.array(mask.shape) - 1
    margin = np.abs(matrix[:, :3]).sum(axis=1) / 2
    low = np.floor(there.min(axis=1) - margin).clip(0, last).astype(int)
    high = np.ceil(there.max(axis=1) + margin).clip(0, last).astype(int) + 1
    result[tuple(map(slice, low, high))] = ndimage.affine_transform(
        mask,
        matrix[:, :3],
        matrix[:, :3] @ low + matrix[:, 3],
        tuple(high - low),
        order=0,
        mode="grid-constant",
    )
    return result
