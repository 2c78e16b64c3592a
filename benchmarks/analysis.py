"""Map fitting against osipy 0.1.4, in one run.

The argument is a Python that has osipy installed. With --dcmri after it, it has dcmri 0.6.20, and
the uptake and exchange models are compared with that, in CPU time.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import napari_perfrecon as pr
from napari_perfrecon.perfusion.dsc.maps import relaxation_change
from napari_perfrecon.phantoms.dsc import dsc_phantom
from tests.data import DATA
from tests.perfusion import references

from .report import publish, table
from .speed import seconds

_FLOW_SETS = (("uptake", "2CU", "2cum_sd_0.0025_delay_0"), ("2cxm", "2CX", "2cxm_sd_0.001_delay_0"))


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
    jobs = (
        ("Extended Tofts, the 6,915 curves of gbm_dce", "osipy 0.1.4"),
        ("Circulant SVD, 57,000 curves", "osipy 0.1.4"),
    )
    rows = [
        [*job, f"{a:.3f}", f"{b:.2f}", f"{b / a:,.1f}"]
        for job, a, b in zip(jobs, ours, peers, strict=True)
    ]
    publish("analysis", table(["Job", "Peer", "Ours (s)", "Peer (s)", "Times faster"], rows))


def flow_models(peer_python: str, folder: Path) -> None:
    lines, file = [], folder / "curves.npz"
    for model, kinetics, name in _FLOW_SETS:
        cases = list(references.rows(name))
        curves = np.stack([case["C_t"] for case in cases], axis=1)
        aif, times, truth = cases[0]["cp_aif"], cases[0]["t"], [case["fp"] for case in cases]
        np.savez(file, curves=curves, aif=aif, times=times)
        command = [peer_python, "-P", str(Path(__file__).with_name("dcmri_peer.py")), str(file)]
        peer, peer_flows = json.loads(subprocess.check_output([*command, kinetics], text=True))
        flows, many = pr.dce_maps(curves, aif, times, model)["fp"], np.tile(curves, 200)
        begun = time.process_time()
        pr.dce_maps(many, aif, times, model)
        ours = (time.process_time() - begun) / many.shape[1]
        errors = [f"{np.abs(np.divide(one, truth) - 1).max():.1%}" for one in (flows, peer_flows)]
        lines.append(
            [model, f"{ours * 1e3:.3f}", f"{peer * 1e3:.0f}", f"{peer / ours:.0f}", *errors]
        )
    header = ["Model", "Ours (ms)", "dcmri (ms)", "Times faster", "Our largest error of flow"]
    publish("flow-models", table([*header, "dcmri's"], lines))


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--dcmri"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        (flow_models if sys.argv[2:] else main)(sys.argv[1], Path(name))
