"""Map fitting against osipy 0.1.4, and DICOM loading against a bare pydicom read, in one run.

The argument is a Python that has osipy installed.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pydicom
from scipy.io import loadmat

import napari_perfrecon as pr
from napari_perfrecon.perfusion.dsc.maps import relaxation_change
from napari_perfrecon.phantoms.dsc import dsc_phantom
from tests.data import DATA
from tests.io import make_dicom

from .report import publish, table
from .speed import seconds


def main(peer_python: str, folder: Path) -> None:
    file, phantom = loadmat(DATA / "gbm_dce/curves.mat"), dsc_phantom(n_slices=12)
    signal = phantom.series.data[:, phantom.head.brain][:, :57000]
    dce = file["Ct"], file["Cp"].ravel().astype(float), file["t"].ravel() * 60
    dsc = (
        relaxation_change(signal, signal[:14].mean(axis=0), 0.03),
        phantom.aif,
        phantom.series.times,
    )
    names = ("dce", "dce_aif", "dce_times", "dsc", "dsc_aif", "dsc_times")
    np.savez(folder / "curves.npz", **dict(zip(names, (*dce, *dsc), strict=True)))
    script = Path(__file__).with_name("osipy_peer.py")
    output = subprocess.check_output([peer_python, "-P", script, folder / "curves.npz"], text=True)
    peers = json.loads(output.splitlines()[-1])
    ours = [
        seconds(lambda: pr.dce_maps(*dce, "extended-tofts"), 5),
        seconds(lambda: pr.dsc_maps(*dsc), 5),
    ]

    images = np.tile(phantom.series.data[:50, :10], (1, 2, 1, 1)).astype(np.uint16)
    paths = make_dicom.write(folder / "dicom", make_dicom.classic(images))
    peers.append(seconds(lambda: [pydicom.dcmread(path).pixel_array for path in paths], 5))
    ours.append(seconds(lambda: pr.read_series(folder / "dicom"), 5))
    jobs = (
        ("Extended Tofts, the 6,915 curves of gbm_dce", "osipy 0.1.4"),
        ("Circulant SVD, 57,000 curves", "osipy 0.1.4"),
        ("Reading 1,000 DICOM images of 128×128", "`dcmread(f).pixel_array`"),
    )
    rows = [
        [*job, f"{a:.3f}", f"{b:.2f}", f"{b / a:.3g}"]
        for job, a, b in zip(jobs, ours, peers, strict=True)
    ]
    publish("analysis", table(["Job", "Peer", "Ours (s)", "Peer (s)", "Times faster"], rows))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        main(sys.argv[1], Path(name))
