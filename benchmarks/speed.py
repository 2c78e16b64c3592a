"""Reconstruction speed, as ratios to scikit-image and BART in the same run."""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_perfrecon as pr
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.recon.methods import METHODS
from napari_perfrecon.recon.priors.nonlocal_means import nonlocal_means
from napari_perfrecon.study.warm_up import warm_up

from .bart import pics
from .report import publish, table


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def methods() -> None:
    """Table II on 128×128×60, and the nonlocal means alone."""
    images = dsc_phantom().series.data[:, 4]
    images = images / images.max()
    kspace = pr.undersample(images, pr.sampling_mask("radial", images.shape, 8))
    warm_up()
    peer = pics(kspace, "L:3:3:0.001", 1.0)[1]
    rows = [["BART `pics -c -w1 -R L:3:3:0.001 -i 100`", f"{peer:.1f}", "1", ""]]
    for method in METHODS:
        start, cpu = time.perf_counter(), time.process_time()
        ours = seconds(partial(pr.reconstruct, kspace, method))
        busy = (time.process_time() - cpu) / (time.perf_counter() - start)
        rows.append([f"`{method}`", f"{ours:.2f}", f"{peer / ours:.1f}", f"{busy:.1f}"])
    ours = seconds(lambda: nonlocal_means(images, 0.015), 7)
    peer = seconds(lambda: denoise_nl_means(images, 5, 3, 0.015, fast_mode=True), 2)
    text = (
        f"Nonlocal means (7³ window, 5³ patches) takes {ours:.2f} s, against {peer:.1f} s for "
        f"scikit-image's fast mode: {peer / ours:.0f} times faster."
    )
    publish(
        "table-2",
        f"{table(['Method', 'Seconds', 'Times faster than BART', 'Cores busy'], rows)}\n\n{text}",
    )


def scaling() -> None:
    """Time for each sample, and working memory, relative to two slices of 128×128×60."""
    volume = dsc_phantom(n_slices=20).series.data
    base = volume[:, 9:11]
    rng, rows = np.random.default_rng(0), []

    def stretched(*factors: float) -> np.ndarray:
        images = ndimage.zoom(base, factors, order=1)
        return np.abs(images + rng.normal(0, 15, images.shape)).astype(np.float32)

    warm_up()
    for images in (base, volume, stretched(1, 1, 2, 2), stretched(250 / 60, 1, 1, 1)):
        kspace = pr.undersample(images, pr.sampling_mask("radial", images[:, 0].shape, 8))
        tracemalloc.start()
        taken = seconds(partial(pr.reconstruct, kspace), 1)
        working = tracemalloc.get_traced_memory()[1] - images.nbytes
        tracemalloc.stop()
        if images is base:
            unit = taken / images.size
        size = "×".join(map(str, images.shape[::-1]))
        rows.append(
            [size, f"{taken:.1f}", f"{taken / images.size / unit:.2f}", f"{working / 1e6:.0f}"]
        )
    publish(
        "scaling",
        table(
            [
                "x × y × slices × frames",
                "Seconds",
                "Time per sample, relative",
                "Working memory (MB)",
            ],
            rows,
        ),
    )
