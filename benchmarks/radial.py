"""What gradient delays, arms, asymmetric echoes and breathing cost a radial scan."""

from unittest.mock import patch

import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr
from napari_perfrecon.sampling.radial_corrections import RadialCorrections
from napari_perfrecon.study.state import Preparation
from napari_perfrecon.study.steps.preparation import prepare
from napari_perfrecon.study.steps.sources import raw_study
from tests.radial_scan import radial_scan

from .report import publish, table

SIZE = 64
FLAWS = {
    "None": {},
    "Delays 0.5, 0.5": {"delays": (0.5, 0.5, 0)},
    "Delays 1.2, 0.8, over half a turn": {"delays": (1.2, 0.8, 0), "turn": np.pi},
    "Arms outside the field": {"arms": True},
    "Delays 1.2, 0.8, arms, and 25 % of each spoke missing": {
        "delays": (1.2, 0.8, 0),
        "arms": True,
        "late": 0.25,
    },
}


def scores(images: np.ndarray, truth: np.ndarray) -> list[str]:
    artery = np.ptp(truth, axis=0) > 0.95 * np.ptp(truth, axis=0).max()
    ours, true = (np.ptp(one[:, artery].mean(axis=1)) for one in (images, truth))
    return [f"{psnr(images, truth):.1f}", f"{ours / true:.2f}"]


def breathing() -> list[str]:
    (still, truth), (moving, _) = (radial_scan(SIZE, 12, breath=one) for one in (0, 3))
    *_, (_, study) = prepare(raw_study(moving), Preparation(correct_motion=True))
    results = pr.reconstruct(still), pr.reconstruct(moving), study.series.data[:, 0]
    return [f"{psnr(one[:, 2:-2, 2:-2], truth[:, 2:-2, 2:-2]):.1f}" for one in results]


def main() -> None:
    rows, nothing = [], RadialCorrections(np.zeros((2, 2)), (SIZE, SIZE))
    for name, flaws in FLAWS.items():
        raw, truth = radial_scan(SIZE, 12, **flaws)
        with patch.object(RadialCorrections, "of", return_value=nothing):
            before = scores(pr.reconstruct(raw), truth)
        rows.append([name, *before, *scores(pr.reconstruct(raw), truth)])
    publish("radial", table(["Flaw", "Uncorrected (dB)", "Peak", "Corrected (dB)", "Peak"], rows))
    publish("breathing", table(["Still (dB)", "Breathing (dB)", "Corrected (dB)"], [breathing()]))


if __name__ == "__main__":
    main()
