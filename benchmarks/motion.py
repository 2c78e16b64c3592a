"""What deformable motion correction does to real scans. `--cuts FILE` also draws time cuts."""

import argparse

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from tests.spatial import moving

from . import cases
from .report import publish, table

PAGE = "validation.md"
#: The width of a voxel in mm. The breast's file states none, and this is a field of 256 mm.
BRAIN, BREAST, ABDOMEN = 2.8, 256 / 192, 2.93


def known_motion() -> None:
    rows = []
    for case, pixel in ((cases.brain(), BRAIN), (cases.breast(), BREAST)):
        still, tissue = case.images[:16, None], case.tissue[None]
        if case.name == "breast_dce":  # This patient moved, so the scan as it is cannot be truth.
            still = moving.corrected(still, pixel, tissue, 3)[0]
        moved, truth = moving.breathing(still, pixel)[0], moving.ktrans(case, still)
        results = [moving.corrected(moved, pixel, tissue, 3, model)[0] for model in (False, True)]
        errors = [moving.ktrans_error(moving.ktrans(case, one), truth) for one in (moved, *results)]
        label = f"{case.name} with motion added: median error of Ktrans (1/min)"
        rows.append([label, *(f"{error:.4f}" for error in errors), f"{errors[2] / errors[0]:.2f}"])
    case = cases.breast()
    for radius, before, look in ((4, 1.0, "unseen"), (8, 1.4, "bright"), (14, 0.6, "dark")):
        data, near = moving.with_lesion(case.images[0], (90, 75), radius, before, (0, 2, 1.6))
        results = [moving.corrected(data, BREAST, case.tissue[None], 1, one)[0] for one in (0, 1)]
        sizes = [moving.lesion_volume(one, near) for one in (data, *results)]
        label = f"Still lesion of {2 * radius * BREAST:.0f} mm, {look} before contrast: voxels"
        rows.append([label, *(f"{size:.1f}" for size in sizes), f"{sizes[2] / sizes[0]:.2f}"])
    header = ["Measure", "Uncorrected", "Rigid", "Deformable", "Deformable over uncorrected"]
    publish("motion", table(header, rows), PAGE)


def abdomen(cuts: str | None) -> None:
    case = cases.abdomen()
    data = case.images[:, None]
    versions = [data] + [
        moving.corrected(data, ABDOMEN, case.tissue[None], 7, one)[0] for one in (0, 1)
    ]
    slopes = ndimage.gaussian_gradient_magnitude(case.images.mean(axis=0), 1)
    inner = ndimage.binary_erosion(ndimage.binary_fill_holes(case.tissue), iterations=8)
    regions = {
        "Tumour": cases.analyze(["roi/tumour"])[0, 2] > 0,
        "Organ edges": inner & (slopes > np.percentile(slopes[inner], 80)),
    }
    rows = []
    for name, region in regions.items():
        columns = []
        for one in versions:
            maps = moving.fit(case, one, region)
            residual = np.sqrt((1 - maps["r2"]) * case.convert(one[:, 0], region).var(axis=0))
            columns.append([np.nanmedian(v) for v in (maps["r2"], residual, maps["ktrans"])])
        labels = "R²", "RMS residual (mM)", "Ktrans (1/min)"
        for label, values in zip(labels, np.transpose(columns), strict=True):
            rows.append([f"{name}: median {label}", *(f"{value:.3f}" for value in values)])
    publish("motion-abdomen", table(["Measure", "Uncorrected", "Rigid", "Deformable"], rows), PAGE)
    if cuts:
        figure = Figure((15, 9), layout="tight")
        for axes, one in zip(figure.subplots(3, 4), versions, strict=True):
            views = one[:, 0, :, 21].T, one[:, 0, :, 72].T, one[:, 0, 21].T, one[41, 0]
            for ax, view in zip(axes, views, strict=True):
                ax.imshow(view, "gray", vmin=0, vmax=np.percentile(data, 99.7), aspect="auto")
        figure.savefig(cuts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cuts")
    abdomen(parser.parse_args().cuts)
    known_motion()
