"""The public scans beside the checkout, and small series made on the spot."""

import json
import os
from pathlib import Path

import nibabel as nib
import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.series import Acquisition

DATA = Path(os.environ.get("PERFRECON_DATA", Path(__file__).resolve().parents[2] / "shared/data"))

BRAIN_FLAGS = ["--frame-interval-s", "15.84", "--tr-ms", "8.29", "--flip-deg", "15"]


def real(name):
    """The path of a public file. Skips the test if it is absent."""
    if not (DATA / name).exists():
        import pytest

        pytest.skip(f"the public data set {name} is absent; see docs/development.md")
    return DATA / name


def voxels(path):
    """A NIfTI file as (z, y, x) or (t, z, y, x), read without the code under test."""
    data = nib.load(path).get_fdata()
    data = data[..., 0] if data.shape[3:] == (1,) else data
    return (data[..., None] if data.ndim == 2 else data).T


def save(path, data, affine=None, step=None, unit="sec", sidecar=None):
    """Write (t, z, y, x) or (z, y, x) data without the code under test."""
    image = nib.Nifti1Image(data.T, AFFINE if affine is None else affine)
    if step is not None:
        image.header["pixdim"][4] = step
        image.header.set_xyzt_units("mm", unit)
    nib.save(image, path)
    if sidecar is not None:
        path.with_name(path.name.split(".")[0] + ".json").write_text(json.dumps(sidecar))
    return path


AFFINE = np.array([[2.0, 0, 0, -20], [0, 2, 0, -30], [0, 0, 5, 10], [0, 0, 0, 1]])
ARTERY = np.s_[:, 12:14, 8:10]


def gamma_bolus(times, onset=12.0):
    phase = np.maximum(times - onset, 0) / 4.5
    return phase**3 * np.exp(3 * (1 - phase))


def small_dsc(seed=0, noise=4.0, shape=(2, 26, 22)):
    """A block of tissue in air. Its CBV is 1/8 of the artery's, and twice that in one corner."""
    times = np.arange(40) * 1.5
    rate, level = np.zeros((40, *shape)), np.zeros(shape)
    level[:, 3:-3, 3:-3] = 1000
    rate[:] = 6 * gamma_bolus(times, 15)[:, None, None, None]
    rate[:, :, 4:8, 4:8] *= 2
    rate[(slice(None), *ARTERY)] = 48 * gamma_bolus(times)[:, None, None, None]
    data = np.abs(
        level * np.exp(-0.03 * rate) + np.random.default_rng(seed).normal(0, noise, rate.shape)
    )
    return pr.Series(
        data.astype(np.float32), times, AFFINE, Acquisition(frame_interval=1.5, te=0.03)
    )


def save_small_dsc(path, **sidecar):
    return save(path, small_dsc().data, step=1.5, sidecar={"EchoTime": 0.03, **sidecar})


BREAST_TIMES = (0, 120, 185, 250, 400)
#: Persistent, plateau and washout.
LESIONS = np.s_[:, 6:10, 6:10], np.s_[:, 14:18, 20:24], np.s_[:, 22:26, 8:12]


def small_breast(times=BREAST_TIMES, native=1):
    """Three small lesions in tissue that does not enhance. Only the times are stated."""
    times = np.array(times, dtype=float)
    data = np.zeros((len(times), 2, 32, 32))
    data[:, :, 2:-2, 2:-2] = 300
    for lesion, (early, late) in zip(LESIONS, [(0.7, 1.5), (1, 1), (1.6, 0.8)], strict=True):
        gain = np.interp(times - times[native - 1], [0, 20, 90, 500], [0, early, early, late])
        data[(slice(None), *lesion)] *= 1 + gain[:, None, None, None]
    data = np.abs(data + np.random.default_rng(0).normal(0, 4, data.shape)).astype(np.float32)
    interval = float(np.median(np.diff(times)))
    return pr.Series(data, times, AFFINE, Acquisition(frame_interval=interval))


def interpolated(images, matrix):
    """The magnitude after zero-filling k-space to (rows, columns), as a scanner stores it."""
    plane, old = (-2, -1), images.shape[-2:]
    before = [new // 2 - n // 2 for new, n in zip(matrix, old, strict=True)]
    widths = [(one, new - n - one) for one, new, n in zip(before, matrix, old, strict=True)]
    spectrum = np.fft.fftshift(np.fft.fft2(images, norm="forward"), plane)
    padded = np.fft.ifftshift(np.pad(spectrum, [(0, 0), (0, 0), *widths]), plane)
    return np.abs(np.fft.ifft2(padded, norm="forward")).astype(np.float32)
