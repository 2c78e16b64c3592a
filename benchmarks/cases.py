"""Single slices with a known AIF and T1, for measures that need no whole examination."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import nibabel as nib
import numpy as np
from scipy.io import loadmat

import napari_perfrecon as pr
from napari_perfrecon.perfusion.dce.spgr import spgr_concentration
from napari_perfrecon.perfusion.dsc.maps import relaxation_change
from napari_perfrecon.phantoms.dce import dce_phantom
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.spatial.tissue import tissue_mask
from tests.data import DATA, voxels


@dataclass(frozen=True, eq=False)
class Case:
    """(t, y, x) images. `convert` gives the concentration in a (y, x) region of any such images."""

    name: str
    real: bool
    images: np.ndarray
    times: np.ndarray
    tissue: np.ndarray
    convert: Callable[[np.ndarray, np.ndarray], np.ndarray]
    aif: np.ndarray

    @property
    def title(self) -> str:
        return f"{self.name} ({'real' if self.real else 'generated'})"

    def mask(self, kind: str, factor: float) -> np.ndarray:
        return pr.sampling_mask(kind, self.images.shape, factor)


def _dce(
    name: str,
    real: bool,
    images: np.ndarray,
    interval: float,
    baseline: int,
    t1: np.ndarray,
    flip_and_tr: tuple[float, float],
    tissue: np.ndarray,
    arteries: np.ndarray | None,
    aif: np.ndarray | None = None,
) -> Case:
    def convert(some: np.ndarray, region: np.ndarray) -> np.ndarray:
        curves = some[:, region]
        return spgr_concentration(
            curves, curves[:baseline].mean(axis=0), t1[region], *flip_and_tr, 3.6
        )

    images = np.ascontiguousarray(images, dtype=np.float32)
    if aif is None:
        aif = np.nanmean(convert(images, arteries), axis=1) / 0.58
    return Case(name, real, images, np.arange(len(images)) * interval, tissue, convert, aif)


@cache
def brain() -> Case:
    folder = DATA / "brain_dce"
    t1, tissue, arteries = (
        voxels(folder / f"{name}.nii")[0] for name in ("t1_map_ms", "brain_roi", "aif_roi")
    )
    images = pr.read_series(folder / "dynamic.nii").data[:, 0]
    return _dce(
        "brain_dce", True, images, 15.84, 3, t1 / 1000, (15, 0.00829), tissue > 0, arteries > 0
    )


@cache
def breast() -> Case:
    file = loadmat(DATA / "breast_dce/invivo.mat")
    images, tr = file["DCEdata"], float(file["TR"][0, 0])
    t1 = pr.fit_t1(file["T1data"], file["T1flip"].ravel(), tr)["t1"]
    # The breast alone, without the chest wall and the heart's ghosts.
    tissue = tissue_mask(images[:, None])[0] & (np.arange(192) < 125)
    return _dce(
        "breast_dce", True, images, 16.43, 3, t1, (20, tr), tissue, None, file["Cp"].ravel()
    )


def analyze(names: list[str]) -> np.ndarray:
    """(n, z, y, x) volumes of the abdomen, without their broken scale factor."""
    proxies = [nib.load(DATA / f"abdomen_dce/{name}.hdr").dataobj for name in names]
    return np.stack([np.squeeze(proxy.get_unscaled()).T for proxy in proxies]).astype(np.float32)


def abdomen_volume() -> np.ndarray:
    return analyze([f"dynamic/dyn_{frame}" for frame in range(1, 76)])


@cache
def abdomen() -> Case:
    images = abdomen_volume()[:, 2]
    t1 = pr.fit_t1(analyze([f"vfa/FA_{n}" for n in (1, 2, 3)])[:, 2], [2, 10, 20], 0.004)["t1"]
    aorta = np.zeros(t1.shape, dtype=bool)
    aorta[33:36, 49:52] = True
    t1[aorta] = 1.4
    tissue = images.mean(axis=0) > 0.5 * images.mean()
    return _dce("abdomen_dce", True, images, 4.98, 7, t1, (20, 0.004), tissue, aorta)


@cache
def dce_sample() -> Case:
    phantom = dce_phantom()
    arteries, t1 = phantom.head.fractions["artery"][4] > 0.99, phantom.truth["t1"][4]
    images = phantom.series.data[:, 4]
    return _dce(
        "DCE sample", False, images, 7.25, 7, t1, (10, 0.006), phantom.head.brain[4], arteries
    )


@cache
def dsc_sample() -> Case:
    phantom = dsc_phantom()
    images, share = phantom.series.data[:, 4].copy(), phantom.head.fractions
    # Small arteries in CSF: the large ones saturate.
    arteries = ((share["artery"] > 0.1) & (share["csf"] > 0.6))[4]

    def convert(some: np.ndarray, region: np.ndarray) -> np.ndarray:
        return relaxation_change(some[:, region], some[1:14, region].mean(axis=0), 0.03)

    aif, tissue = convert(images, arteries).mean(axis=1), phantom.head.brain[4]
    return Case("DSC sample", False, images, phantom.series.times, tissue, convert, aif)


def all_cases() -> list[Case]:
    if not DATA.exists():
        raise SystemExit("The public scans are missing. See docs/development.md.")
    return [brain(), breast(), abdomen(), dsc_sample(), dce_sample()]
