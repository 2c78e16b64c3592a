"""2D scans with eight coils against BART's best. Both sides estimate their own coil maps."""

import time
from dataclasses import replace

import numpy as np
from scipy.io import loadmat

import napari_perfrecon as pr
from napari_perfrecon.phantoms.dsc import dsc_phantom
from tests.data import DATA

from .agreement import agreement, analyse, map_names
from .coil_scans import Scan, best_pics, coarser, pics
from .report import publish, table

KINDS = ("cartesian", "radial")


def _map_rows(scan: Scan, results: dict[str, np.ndarray]) -> list[list[str]]:
    reference, rows = analyse(scan.series), []
    for name, images in results.items():
        found = agreement(analyse(scan.series, images), reference)
        each = zip(map_names(reference), found.ccc, found.bias, strict=True)
        cells = [f"{key} {ccc:.2f} ({bias:+.0%})" for key, ccc, bias in each]
        rows.append([scan.title, scan.kind, name, ", ".join(cells), f"{found.peak:+.0%}"])
    return rows


def compare(name: str, scans: list[Scan]) -> None:
    """Publish the scores and the times of these scans, and the agreement of their maps."""
    rows, maps = [], []
    pr.reconstruct(scans[0].raw, iterations=6)  # Loads the compiled kernels.
    for scan in scans:
        penalty, theirs = best_pics(scan)
        start = time.perf_counter()
        ours = pr.reconstruct(scan.raw)
        our_time, their_time = time.perf_counter() - start, pics(scan, penalty)[1]
        best, given = scan.score(theirs), replace(scan.raw, sensitivities=scan.maps)
        scores = map(scan.score, (ours, pr.reconstruct(given)))
        rows.append(
            [scan.title, scan.kind, "×".join(map(str, np.squeeze(scan.truth).shape[::-1]))]
            + [f"{score:.1f} ({score - best:+.1f})" for score in scores]
            + [f"{best:.1f} (`{penalty}`)", f"{our_time:.2f}", f"{their_time:.1f}"]
            + [f"{their_time / our_time:.0f}"]
        )
        print(rows[-1], flush=True)
        if scan.mapped:
            maps += _map_rows(scan, {"Ours": ours, "BART's best": theirs})
    first = ["Series", "Sampling", "Size", "Ours (dB)", "With true coil maps", "BART's best"]
    second = ["Series", "Sampling", "Images", "CCC (bias of the median)", "Error of the AIF's peak"]
    times = ["Ours (s)", "BART (s)", "Times faster"]
    publish(name, f"{table(first + times, rows)}\n\n{table(second, maps)}")


def scans() -> list[Scan]:
    dsc = coarser(dsc_phantom(n_slices=1, snr=400).series, 80, np.s_[6:46], np.s_[:, 8:120, 8:120])
    images = loadmat(DATA / "breast_dce/invivo.mat")["DCEdata"][:, None].astype(np.float32)
    breast = coarser(pr.Series(images, np.arange(len(images)) * 16.43, np.eye(4)), 80, np.s_[:])
    return [
        *(Scan("DSC sample (generated)", dsc, kind, mapped=True) for kind in KINDS),
        *(Scan("breast_dce (real)", breast, kind) for kind in KINDS),
    ]


if __name__ == "__main__":
    compare("coils", scans())
