"""3D raw files, from a direct Fourier sum over a slab of 8 slices."""

import h5py
import ismrmrd
import numpy as np
from ismrmrd import xsd

from napari_perfrecon.phantoms.coils import coil_images
from tests.io.make_raw import TRUTH

#: Each slice has its own brightness and place, so that a shift or a mirror along z shows.
_BRIGHTNESS = (0.2, 0.6, 1, 0.8, 0.9, 0.5, 0.7, 0.3)
SLAB = np.stack(
    [np.roll(TRUTH[::2, 0], z - 4, axis=2) * level for z, level in enumerate(_BRIGHTNESS)], axis=1
)
_TURNS = np.exp(0.15j * np.outer(np.arange(8), [1, -1, 0.5, 0]))[..., None, None]
MAPS = coil_images(np.ones((8, 32, 32)), 4) * _TURNS
COILS = SLAB[:, :, None] * MAPS


def fourier_sum(images, kz, ky, kx):
    """(coil, sample) of (z, coil, y, x) images. Voxel (4, 16, 16) is the origin."""
    plane = np.tensordot(np.exp(-2j * np.pi * kz * (np.arange(8) - 4) / 8), images, 1)
    along_y, along_x = (
        np.exp(-2j * np.pi * np.outer(k, np.arange(32) - 16) / 32) for k in (ky, kx)
    )
    return ((along_y @ plane) * along_x).sum(axis=2).astype(np.complex64) / np.float32(32 * 8**0.5)


def spoke(number):
    angle, reach = number * np.pi * 0.618034, np.arange(-32, 32) / 2
    return reach * np.sin(angle), reach * np.cos(angle)


def row(ky):
    return np.full(64, ky), np.arange(-32, 32) / 2


def write_slab(path, lines, trajectory="cartesian", repetitions=True):
    """`lines` are (frame, kz, ky or spoke), 10 ms apart. The outer two slices are oversampling."""

    def space(n_x, n_z):
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=n_x, y=32, z=n_z),
            fieldOfView_mm=xsd.fieldOfViewMm(x=2 * n_x, y=64, z=3 * n_z),
        )

    lowest = min(line[1] for line in lines)
    limits = xsd.encodingLimitsType(
        kspace_encoding_step_1=xsd.limitType(minimum=0, maximum=31, center=16),
        kspace_encoding_step_2=xsd.limitType(minimum=0, maximum=3 - lowest, center=-lowest),
    )
    encoding = xsd.encodingType(
        encodedSpace=space(64, 8),
        reconSpace=space(32, 6),
        encodingLimits=limits,
        trajectory=xsd.trajectoryType(trajectory),
    )
    header = xsd.ismrmrdHeader(
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=63500000),
        sequenceParameters=xsd.sequenceParametersType(TR=[10.0], TE=[3.0], flipAngle_deg=[20.0]),
        encoding=[encoding],
    )
    records = np.zeros(len(lines), ismrmrd.hdf5.acquisition_dtype)
    heads, radial = records["head"], trajectory != "cartesian"
    frames, heights, numbers = np.transpose(lines)
    heads["idx"]["repetition"] = frames * repetitions
    heads["idx"]["kspace_encode_step_1"] = numbers + (0 if radial else 16)
    heads["idx"]["kspace_encode_step_2"] = heights - lowest
    heads["number_of_samples"], heads["center_sample"], heads["active_channels"] = 64, 32, 4
    heads["trajectory_dimensions"] = 2 * radial
    heads["acquisition_time_stamp"], heads["position"] = 10 * np.arange(len(lines)), (5, 6, 7)
    heads["read_dir"], heads["phase_dir"], heads["slice_dir"] = (0, 1, 0), (0, 0, 1), (1, 0, 0)
    for index, (frame, kz, number) in enumerate(lines):
        ky, kx = spoke(number) if radial else row(number)
        records["data"][index] = fourier_sum(COILS[frame], kz, ky, kx).view(np.float32).ravel()
        points = np.stack([kx, ky], axis=1).astype(np.float32).ravel() / 32
        records["traj"][index] = points[: 128 * radial]
    with ismrmrd.Dataset(str(path), create_if_needed=True) as file:
        file.write_xml_header(xsd.ToXML(header))
    with h5py.File(path, "a") as file:
        file["dataset/data"] = records
    return path


def write_cfl(path, array, axes):
    """`axes` are BART's numbers of the array's axes, in falling order."""
    sizes = dict(zip(axes, array.shape, strict=True))
    path.with_suffix(".hdr").write_text(" ".join(str(sizes.get(one, 1)) for one in range(16)))
    array.astype(np.complex64).tofile(path)
    return path


def skipping(count=64, heights=range(-3, 4)):
    """Each frame has `count` lines: the centre, and others by chance. kz is partial."""
    rng = np.random.default_rng(0)
    plane = np.array([(kz, ky) for kz in heights for ky in range(-16, 16)])
    distances = np.hypot(*plane.T)
    chances = np.where(distances < 2, 1e6, 1 / (2 + distances) ** 2)
    return [
        (frame, *line)
        for frame in range(len(SLAB))
        for line in rng.choice(plane, count, replace=False, p=chances / chances.sum()).tolist()
    ]
