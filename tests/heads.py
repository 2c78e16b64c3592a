"""Heads for the tests of masks: one of plain shapes, and the examination beside the public data."""

import runpy
from functools import cache
from types import SimpleNamespace

import numpy as np

from .data import gamma_bolus, real


def plain_head(pixel=2.0, step=1.5, dose=1.0, noise=15.0):
    """Five slices with a tumour and a late infarct at the surface, and all that misleads."""
    axis = np.arange(-110, 110, pixel)
    z, y, x = np.meshgrid(np.arange(-2, 3) * 6.0, axis, axis, indexing="ij")

    def ball(x0, y0, radius):
        return np.sqrt((x - x0) ** 2 + (y - y0) ** 2 + z**2) < radius

    depth = 65 * (1 - np.hypot(x / 65, y / 78))
    brain = depth > 0
    parts = {  # Where, then baseline signal, CBV and delay. Later parts cover earlier ones.
        "scalp": ((depth < -4) & (depth > -10), 600, 0.5, 3),
        "muscle": ((depth < -3) & (depth > -18) & (x > 55), 330, 0.3, 3),
        "eyes": (ball(35, 88, 12) | ball(-35, 88, 12), 900, 0, 0),
        "neck": (np.hypot(x + 75, y + 60) < 4, 700, 20, -1),
        "grey": (brain, 700, 4, 0),
        "white": (depth > 20, 600, 2, 0.5),
        "oedema": (ball(40, 30, 30) & (depth > 20), 780, 1.7, 0.5),
        "tumour": (ball(45, 35, 15) & brain, 750, 7, 0),
        "late": (ball(-48, 0, 36) & brain, 650, 2, 7),
        "core": (ball(-55, 0, 18) & brain, 650, 0, 0),
        "csf": (np.hypot(x / 13, y / 30) < 1, 900, 0, 0),
        "bleed": (ball(25, -58, 10) & brain, 40, 0, 0),
        "vein": (np.hypot(x, y + 71) < 6, 600, 15, 7),
    }
    labels = np.zeros(brain.shape, dtype=int)
    for label, (where, *_) in enumerate(parts.values(), 1):
        labels[where] = label
    level, cbv, delay = np.array([(0, 0, 0), *(one[1:] for one in parts.values())]).T[:, labels]
    rng, times = np.random.default_rng(1), np.arange(0, 54, step)
    cbv *= np.exp(0.15 * rng.standard_normal(cbv.shape))
    level *= 1 + y / 600
    data = level * np.exp(-0.13 * dose * cbv * gamma_bolus(times[:, None, None, None] - delay))
    data = np.abs(data + rng.normal(0, noise, data.shape)).astype(np.float32)
    masks = {name: labels == label for label, name in enumerate(parts, 1)}
    size = np.array([6, pixel, pixel])
    return SimpleNamespace(
        data=data, times=times, size=size, brain=brain, level=level, cbv=cbv, delay=delay, **masks
    )


@cache
def stroke_exam():
    """The stroke of `dsc_exam.py` as acquired, with its true maps. Skips the test if absent."""
    exam = runpy.run_path(str(real("../cases/dsc_exam.py")))
    rng = np.random.default_rng(3)
    signal, truth = exam["examine"]("stroke", rng)
    first, second = exam["NOISE"] * rng.standard_normal((2, *signal.shape), dtype=np.float32)
    return SimpleNamespace(
        data=np.hypot(signal + first, second),
        times=np.arange(len(signal)) * exam["TR"],
        slice_times=exam["SLICE_TIMES"],
        size=np.array([6.5, 1.8, 1.8]),
        **truth,
    )
