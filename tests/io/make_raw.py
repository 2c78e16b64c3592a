"""Raw files written with the ismrmrd package, from a direct Fourier sum."""

import shutil
import subprocess

import ismrmrd
import numpy as np
import pytest
from ismrmrd import xsd

from napari_perfrecon.phantoms.coils import coil_images
from tests.data import small_dsc

TRUTH = small_dsc(noise=0, shape=(2, 26, 22)).data[4:28:2]
TRUTH = np.pad(TRUTH, ((0, 0), (0, 0), (3, 3), (5, 5))) * np.array([1, 0.5])[:, None, None]


def tool(folder, *command):
    if shutil.which(command[0]) is None:
        pytest.skip(f"{command[0]} is not installed (Debian: ismrmrd-tools, bart)")
    subprocess.run([str(word) for word in command], cwd=folder, check=True, capture_output=True)


def fourier_sum(images, ky, kx):
    """(coil, sample) at any frequencies, in cycles per field of view."""
    along_y, along_x = (
        np.exp(-2j * np.pi * np.outer(k, np.arange(32) - 16) / 32) for k in (ky, kx)
    )
    return np.einsum("cyx,sy,sx->cs", images, along_y, along_x, optimize=True) / 32


def mrd_header(trajectory):
    def space(n_x):
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=n_x, y=32, z=1),
            fieldOfView_mm=xsd.fieldOfViewMm(x=2 * n_x, y=64, z=4),
        )

    limits = xsd.encodingLimitsType(
        kspace_encoding_step_1=xsd.limitType(minimum=0, maximum=29, center=14)
    )
    return xsd.ismrmrdHeader(
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=63500000),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(systemVendor="SIEMENS"),
        sequenceParameters=xsd.sequenceParametersType(TR=[50.0], TE=[30.0], flipAngle_deg=[20.0]),
        encoding=[
            xsd.encodingType(
                encodedSpace=space(64),
                reconSpace=space(32),
                encodingLimits=limits,
                trajectory=xsd.trajectoryType(trajectory),
            )
        ],
    )


def write_mrd(path, trajectory="cartesian", spoil=lambda acquisition: None):
    """Two slices stored top first, oversampled twice. Cartesian: 2×, with partial Fourier."""
    coils = coil_images(TRUTH, 4)
    with ismrmrd.Dataset(str(path), create_if_needed=True) as file:
        file.write_xml_header(xsd.ToXML(mrd_header(trajectory)))
        for frame, counter, line in np.ndindex(
            len(TRUTH), 2, 30 if trajectory == "cartesian" else 13
        ):
            reach, points = np.arange(-32, 32) / 2, None
            if trajectory != "cartesian":
                angle = (13 * frame + line) * np.pi * 0.618034
                ky, kx = reach * np.sin(angle), reach * np.cos(angle)
                points = (np.stack([kx, ky], axis=1) / 32).astype(np.float32)
            elif line % 2 == frame % 2 or abs(line - 14) < 3:
                ky, kx = np.full(60, line - 14), reach[4:]
            else:
                continue
            samples = fourier_sum(coils[frame, 1 - counter], ky, kx).astype(np.complex64)
            one = ismrmrd.Acquisition.from_array(samples, points)
            one.idx.repetition, one.idx.slice, one.idx.kspace_encode_step_1 = frame, counter, line
            one.center_sample, one.acquisition_time_stamp = len(kx) - 32, 1200 * frame + 20 * line
            one.position[:], one.read_dir[:], one.phase_dir[:], one.slice_dir[:] = (
                (5, 6, 7 - 6 * counter),
                *np.eye(3),
            )
            spoil(one)
            file.append_acquisition(one)
    return path
