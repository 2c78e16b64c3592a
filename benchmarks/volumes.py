"""3D scans with eight coils against BART's best, which is given the true coil maps."""

import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.phantoms.dce import dce_phantom

from .cases import abdomen_volume
from .coil_scans import Scan, coarser
from .coils import compare


def scans() -> list[Scan]:
    brain, head = dce_phantom(snr=400).series, np.s_[16:112, 16:112]
    images = abdomen_volume()[:20]
    abdomen = pr.Series(images[..., 16:80], np.arange(len(images)) * 4.98, np.eye(4))
    sample, real = "DCE sample (generated)", "abdomen_dce (real)"
    # On all five slices BART scores only 21 dB, which looks like a fault with an odd number.
    return [
        Scan(sample, coarser(brain, 64, np.s_[2:22], (slice(1, 7), *head)), "cartesian", True),
        Scan(sample, coarser(brain, 64, np.s_[2:22], (slice(3, 5), *head)), "radial", True),
        Scan(real, coarser(abdomen, 64, np.s_[4:], (slice(4),)), "cartesian"),
        Scan(real, coarser(abdomen, 64, np.s_[4:], (slice(1, 3),)), "radial"),
    ]


if __name__ == "__main__":
    compare("volumes", scans())
