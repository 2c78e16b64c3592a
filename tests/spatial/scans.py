"""Anatomical scans with a known head movement, as scanners and converters store them."""

from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_perfrecon.series import Volume
from tests.perfusion.dsc.exams import generator


def rigid(degrees=(0, 0, 0), shift=(0, 0, 0)):
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    matrix[:3, 3] = shift
    return matrix


def errors(found, truth, centre):
    """Millimetres at the centre, and degrees."""
    shift = np.linalg.norm((found - truth) @ [*centre, 1])
    return shift, np.rad2deg(Rotation.from_matrix(found[:3, :3] @ truth[:3, :3].T).magnitude())


@cache
def t1(disease, seed):
    data, affine, motion = generator().anatomy(disease, np.random.default_rng(seed))
    return Volume(data.astype(np.float32), affine), motion


def flair(disease, seed):
    """Slices of 5 mm with dark fluid, grey matter above white, and a bright lesion."""
    made, rng, motion = generator(), np.random.default_rng(seed), t1(disease, seed)[1]
    affine = np.array([[-1.2, 0, 0, 115], [0, -1.2, 0, 100], [0, 0, 5, -66], [0, 0, 0, 1]])
    points = made.positions((30, 192, 192), np.linalg.inv(motion) @ affine)
    part = made.head(points, (5, 1.2, 1.2), disease)
    data = 520 * part["gm"] + 400 * part["wm"] + 60 * part["csf"] + 600 * part["scalp"]
    data = np.where(part["lesion"], 800, data + 200 * part["muscle"])
    return Volume(abs(data + rng.normal(0, 20, data.shape)), affine), motion


def sagittal(scan, motion):
    """The same voxels, with the slices along x and the rows running down."""
    flip = np.diag([1.0, -1, 1, 1])
    flip[1, 3] = len(scan.data) - 1
    data = scan.data.transpose(2, 0, 1)[:, ::-1]
    return Volume(data, scan.affine[:, [1, 2, 0, 3]] @ flip), motion


def oblique(scan, motion):
    """Sampled anew, on slices that are tilted by 27°."""
    affine = rigid((22, -12, 10), (0, 0, 0)) @ scan.affine
    index = (np.linalg.inv(scan.affine) @ affine)[np.ix_([2, 1, 0, 3], [2, 1, 0, 3])]
    return Volume(ndimage.affine_transform(scan.data, index, order=1), affine), motion


def far(scan, motion):
    """A further 32 mm and 16°."""
    more = rigid((12, -6, 8), (20, -15, 20))
    return Volume(scan.data, more @ scan.affine), more @ motion


def without_origin(scan, motion):
    more = rigid(shift=-scan.affine[:3, 3])
    return Volume(scan.data, more @ scan.affine), more @ motion
