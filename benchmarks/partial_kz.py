"""What partial Fourier along kz costs a stack of stars, with zeros and with the estimate."""

import finufft
import nibabel as nib
import numpy as np
from scipy import fft, ndimage

from napari_perfrecon.metrics import psnr
from napari_perfrecon.phantoms.coils import coil_images
from napari_perfrecon.sampling.kspace import along_axis
from napari_perfrecon.sampling.spokes import completed, spoke_weights
from tests.data import DATA

from .report import publish, table

_SHAPE, _N_COILS, _N_SPOKES, _LACKING = (32, 64, 64), 4, 100, 8


def main() -> None:
    template = np.asarray(nib.Nifti1Image.load(DATA / "icbm152/t1.nii.gz").dataobj, float).T
    slab = template[len(template) // 4 : 3 * len(template) // 4]
    truth = ndimage.zoom(slab / slab.max(), np.divide(_SHAPE, slab.shape), order=1)
    rng, spots = np.random.default_rng(0), np.zeros(_SHAPE, dtype=bool)
    for z, y, x in rng.integers((4, 20, 20), (28, 44, 44), (12, 3)):
        spots[z, y : y + 2, x : x + 2] = True
    angles, (n_z, size, _) = np.arange(_N_SPOKES) * np.pi / _N_SPOKES, _SHAPE
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    spokes = directions[:, None] * np.arange(-size, size)[:, None] / 2
    y, x = (2 * np.pi / size * spokes.reshape(-1, 2).T).astype(np.float32, order="C")
    weights, rows = spoke_weights(spokes).ravel().astype(np.float32) / size, []

    def gridded(spectrum: np.ndarray) -> np.ndarray:
        slices = along_axis(spectrum, 0).reshape(n_z * _N_COILS, -1) * weights
        images = finufft.nufft2d1(y, x, slices, (size, size), eps=1e-4, nthreads=1)
        return np.linalg.norm(images.reshape(n_z, _N_COILS, size, size), axis=1)

    phase = ndimage.gaussian_filter(rng.normal(size=_SHAPE), (3, 6, 6))
    for radians in (0, 0.5, 1.5):
        coils = coil_images((truth + spots) * np.exp(1j * radians * phase / phase.std()), _N_COILS)
        coils = coils.astype(np.complex64).reshape(-1, size, size) / size
        samples = finufft.nufft2d2(y, x, coils, eps=1e-4, nthreads=1).reshape(n_z, -1)
        clean = fft.fftshift(fft.fft(fft.ifftshift(samples, 0), axis=0, norm="ortho"), 0)
        clean = clean.reshape(n_z, _N_COILS, _N_SPOKES, -1)
        reference = gridded(clean)
        for noise in (0.01, 0.03):
            draws = rng.standard_normal((*clean.shape, 2), np.float32).view(np.complex64)[..., 0]
            whole = clean + noise * draws
            zeros, measured = whole.copy(), np.arange(_LACKING, n_z) - n_z // 2
            zeros[:_LACKING] = 0
            ours = np.stack([completed(one, measured) for one in np.moveaxis(zeros, 2, 0)], axis=2)
            scores = [
                f"{psnr(one, reference):.1f}; {one[spots].mean() / reference[spots].mean():.0%}"
                for one in map(gridded, (whole, zeros, ours))
            ]
            rows.append([radians, f"{noise:.0%}", *scores])
    header = ["Phase deviation (rad)", "Noise", "All partitions", "Zeros", "Estimated"]
    publish("partial-kz", f"PSNR (dB); height of the spots.\n\n{table(header, rows)}")


if __name__ == "__main__":
    main()
