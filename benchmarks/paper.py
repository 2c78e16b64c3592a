"""The experiments of Ulas et al. on our data. Name some to run only those."""

import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr, rmse
from napari_perfrecon.parallel import parallel_map
from napari_perfrecon.phantoms.dsc import dsc_phantom
from napari_perfrecon.recon.methods import METHODS
from napari_perfrecon.recon.run import iterate_slice
from napari_perfrecon.recon.settings import preset_settings

from . import cases, speed
from .agreement import agreement, analyse
from .fidelity import listed
from .report import DOCS, publish, table
from .scans import all_scans

FACTORS = (4, 8, 12, 16)
MASKS = ("cartesian", "radial")


def _save(figure: plt.Figure, name: str) -> None:
    figure.savefig(DOCS / "images" / name, dpi=90)
    plt.close(figure)


def convergence() -> None:
    """Figure 3, with the published settings."""
    case = cases.dsc_sample()
    kspace = pr.undersample(case.images, case.mask("radial", 8))

    def errors(changes: dict[str, object]) -> np.ndarray:
        iterates = iterate_slice(kspace, preset_settings("published", tolerance=0, **changes))
        return np.array([rmse(one.images(), case.images) for one in iterates]) / case.images.max()

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    weights = (0.1, 0.3, 0.5, 0.7, 0.9)
    for weight, curve in zip(
        weights, parallel_map(errors, [{"tv_weight": w} for w in weights]), strict=True
    ):
        left.plot(curve, label=f"({weight:.1f}, {1 - weight:.1f})")
    steps = list(product((0.3, 0.7, 0.9), (False, True)))
    variants = [{"tv_weight": 0.5, "relaxation": alpha, "adaptive": flag} for alpha, flag in steps]
    for index, curve in enumerate(parallel_map(errors, variants)):
        alpha, adaptive = steps[index]
        label = f"{alpha}, {'adaptive' if adaptive else 'fixed'}"
        right.plot(
            -20 * np.log10(curve), "-" if adaptive else "--", color=f"C{index // 2}", label=label
        )
    left.set(xlabel="Iteration", ylabel="RMSE")
    right.set(xlabel="Iteration", ylabel="PSNR (dB)")
    left.legend(title="(w₁, w₂)")
    right.legend(title="α₀", ncols=2)
    _save(figure, "convergence.png")


def factors() -> None:
    """Figure 5 and Table I."""
    both = {"DSC sample": dsc_phantom(n_slices=1).series, "brain_dce": all_scans()[0].series}
    figure, axes = plt.subplots(
        2, 2, figsize=(9, 6.5), sharex=True, sharey="row", layout="constrained"
    )
    rows = []
    for (row, name), (column, kind), method in product(enumerate(both), enumerate(MASKS), METHODS):
        series = both[name]

        def reconstructed(factor: int) -> np.ndarray:
            mask = pr.sampling_mask(kind, series.data[:, 0].shape, factor)
            return pr.reconstruct(pr.undersample(series.data, mask), method)

        results = parallel_map(reconstructed, FACTORS)
        scores = [psnr(one, series.data) for one in results]
        axes[row, column].plot(FACTORS, scores, marker=".", label=method)
        axes[row, column].set(title=f"{name}, {kind}", xticks=FACTORS)
        if kind == "radial":
            reference = analyse(series)
            found = (agreement(analyse(series, one), reference) for one in results)
            rows.append([name, method, *(listed(one.ccc) for one in found)])
    figure.supxlabel("Acceleration factor")
    figure.supylabel("PSNR (dB)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right")
    _save(figure, "factors.png")
    publish("table-1", table(["Series", "Method", *(f"{factor}×" for factor in FACTORS)], rows))


EXPERIMENTS = {
    "convergence": convergence,
    "factors": factors,
    "times": speed.methods,
    "scaling": speed.scaling,
}

if __name__ == "__main__":
    plt.switch_backend("Agg")
    for name in sys.argv[1:] or EXPERIMENTS:
        if name not in EXPERIMENTS:
            sys.exit(f"Choose among: {', '.join(EXPERIMENTS)}")
        EXPERIMENTS[name]()
