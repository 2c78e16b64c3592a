"""Whole DSC examinations with true maps, from the public generator, and their scores."""

import importlib.util
from functools import cache

import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.series import Acquisition
from tests.data import real

MAPS = {"cbf": "cbf", "cbv_corrected": "cbv", "mtt": "mtt"}


@cache
def generator():
    path = real("../cases/dsc_exam.py")
    spec = importlib.util.spec_from_file_location("dsc_exam", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def examination(
    disease, seed, interval=1.59, effect=1.0, noise=18.0, slices=slice(None), stored=False
):
    """The series and the truth, at 128 or `stored` at 256. `effect` scales ΔR2*."""
    made, rng = generator(), np.random.default_rng(seed)
    usual = made.TR, made.TE, made.N_FRAMES, made.SLICE_TIMES
    offsets = made.SLICE_TIMES * interval / made.TR
    made.TR, made.TE, made.SLICE_TIMES = interval, made.TE * effect, offsets
    made.N_FRAMES = int(80 / interval)
    try:
        signal, truth = made.examine(disease, rng)
    finally:
        made.TR, made.TE, made.N_FRAMES, made.SLICE_TIMES = usual
    data = np.hypot(signal + rng.normal(0, noise, signal.shape), rng.normal(0, noise, signal.shape))
    if stored:
        data = np.stack([made.interpolated(frame, rng) for frame in signal]).round()
        truth = {
            name: np.roll(one.repeat(2, 1).repeat(2, 2), (-1, -1), (1, 2))
            for name, one in truth.items()
        }
    series = pr.Series(
        data[:, slices].astype(np.float32),
        np.arange(len(data)) * interval,
        made.AFFINE @ np.diag([0.5, 0.5, 1, 1]) if stored else made.AFFINE,
        Acquisition(frame_interval=interval, te=made.TE),
        slice_times=offsets[slices],
    )
    return series, {name: values[slices] for name, values in truth.items()}


def ratios(maps, truth):
    """The median of CBF, corrected CBV and MTT over the true median, in each region."""
    regions = {"white": truth["wm"] > 0, "grey": truth["gm"] > 0}
    regions["lesion"] = (truth["lesion"] > 0) & (truth["core"] == 0)
    return {
        region: [
            np.nanmedian(maps[ours][mask]) / np.median(truth[name][mask])
            for ours, name in MAPS.items()
        ]
        for region, mask in regions.items()
        if mask.any()
    }


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def alternation(values, region):
    """How far a time map's median in each slice lies from that of its two neighbours."""
    medians = np.array([np.nanmedian(values[z][region[z]]) for z in range(3, len(values) - 3)])
    steps = medians[1:-1] - (medians[2:] + medians[:-2]) / 2
    return abs(np.mean(steps * (-1) ** np.arange(len(steps))))
