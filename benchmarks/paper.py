"""The experiments of Ulas et al. on our data, with BART beside them, for docs/benchmarks.md.

Name some experiments to run only those. BART's images are cached; its times never are.
"""

import sys
from itertools import product

import matplotlib.pyplot as plt
import numpy as np

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr, rmse
from napari_perfrecon.parallel import parallel_map
from napari_perfrecon.recon.methods import METHODS
from napari_perfrecon.recon.run import iterate_slice
from napari_perfrecon.recon.settings import preset_settings

from . import cases, quality, speed
from .bart import cached_pics
from .report import DOCS, publish, table

FACTORS = (2, 4, 8, 12, 16)
MASKS = ("cartesian", "radial", "poisson")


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
    both, methods = (cases.dsc_sample(), cases.brain()), [*METHODS, "BART"]
    figure, axes = plt.subplots(
        2, 3, figsize=(11, 6.5), sharex=True, sharey="row", layout="constrained"
    )
    rows = []
    for (row, case), (column, kind), method in product(enumerate(both), enumerate(MASKS), methods):
        if method == "BART":
            results = [cached_pics(case.images, case.mask(kind, r), "L:3:3:0.001") for r in FACTORS]
        else:
            results = parallel_map(lambda r: case.reconstruct(kind, r, method), FACTORS)
        style = {"color": "black", "linestyle": "--"} if method == "BART" else {}
        axes[row, column].plot(
            FACTORS, [psnr(one, case.images) for one in results], marker=".", label=method, **style
        )
        axes[row, column].set(title=f"{case.title}, {kind}", xticks=FACTORS)
        if kind == "radial":
            rows.append(
                [case.name, method, *(quality.listed(case.agreement(one)) for one in results)]
            )
    figure.supxlabel("Acceleration factor")
    figure.supylabel("PSNR (dB)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right")
    _save(figure, "factors.png")
    publish("table-1", table(["Series", "Method", *(f"{factor}×" for factor in FACTORS)], rows))


EXPERIMENTS = {
    "bart": quality.against_bart,
    "ceiling": quality.ceiling,
    "lesions": quality.small_structures,
    "coupling": quality.coupled_slices,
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
