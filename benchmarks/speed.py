"""Reconstruction speed on 128×128×60, as ratios to scikit-image and BART in the same run."""

import time
from collections.abc import Callable

import numpy as np
from skimage.restoration import denoise_nl_means

import napari_perfrecon as pr
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.recon.nonlocal_means import nonlocal_means

from .bart import pics


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def main() -> None:
    images = dsc_phantom().series.data[:, 4]
    images = images / images.max()
    kspace = pr.undersample(images, pr.sampling_mask("radial", images.shape, 8))
    pr.reconstruct(kspace, "gfbs", iterations=1)

    ours = seconds(lambda: nonlocal_means(images, 0.015), 7)
    peer = seconds(lambda: denoise_nl_means(images, 5, 3, 0.015, fast_mode=True), 2)
    print(f"Nonlocal means: {ours:.3f} s; scikit-image: {peer:.2f} s; {peer / ours:.0f}× faster")

    peer = pics(kspace, "L:3:3:0.001", 1.0)[1]
    for method in ("gfbs",):
        ours = seconds(lambda method=method: pr.reconstruct(kspace, method))
        print(f"{method}: {ours:.2f} s; BART: {peer:.1f} s; {peer / ours:.1f}× faster")


if __name__ == "__main__":
    main()
