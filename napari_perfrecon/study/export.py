"""Saves results as NIfTI files on the grid of the input."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.aif_table import write_aif_table
from ..io.atomic import write_text
from ..io.nifti import write_nifti
from ..io.sidecar import acquisition_keys
from ..sampling.masks import SamplingSettings
from ..settings import Settings
from .arterial import AIF_COLUMNS
from .catalogue import QUANTITIES
from .mapping import current_maps
from .results import AifVoxels
from .state import Study
from .tables import motion_table_text, roi_table_text


def _recon_record(sampling: SamplingSettings, settings: Settings) -> dict[str, Any]:
    return {"Sampling": sampling.summary(), "Reconstruction": settings.summary()}


def map_sidecar(study: Study, name: str) -> dict[str, Any]:
    """The unit of a map, and all that went into it."""
    maps = current_maps(study)
    made = study.mapped_reconstruction
    return {
        "Quantity": QUANTITIES[name].label,
        "Units": QUANTITIES[name].unit,
        **({"Normalisation": maps.normalisation[name]} if name in maps.normalisation else {}),
        "Acquisition": study.acquisition.summary() | study.preparation.summary(),
        "Settings": study.curves.summary()
        | (study.dsc if study.kind == "dsc" else study.dce).summary(),
        **(_recon_record(made.sampling, made.settings) if made else {}),
        "TissueVoxels": maps.n_voxels,
        "FailedVoxels": dict(maps.failures),
        "Notes": list(maps.notes),
        "Warnings": list(maps.warnings),
    }


def save_volume(study: Study, path: Path, data: np.ndarray, sidecar: dict[str, Any]) -> None:
    """Write a (z, y, x) array on the grid of the series."""
    data = data.astype(np.uint8) if data.dtype == bool else data
    write_nifti(path, data, study.series.affine, sidecar, oriented=study.series.oriented)


def save_maps(study: Study, folder: Path) -> None:
    """Write every map, the AIF, the masks and the tables into the folder."""
    maps = current_maps(study)
    for name, values in maps.values.items():
        save_volume(study, folder / f"{name}.nii.gz", values, map_sidecar(study, name))
    write_aif_table(
        folder / "aif.csv", study.known_times(), maps.aif.values, AIF_COLUMNS[study.kind]
    )
    save_volume(study, folder / "tissue_mask.nii.gz", study.tissue, {"Quantity": "Tissue mask"})
    if study.rois.labels.any():
        write_text(folder / "roi_table.csv", roi_table_text(study))
    if study.motion is not None:
        write_text(folder / "motion.csv", motion_table_text(study.motion))
    if isinstance(study.aif, AifVoxels):
        save_volume(study, folder / "aif_voxels.nii.gz", study.aif.mask, {"Quantity": "AIF voxels"})


def save_reconstruction(study: Study, path: Path) -> None:
    """Write the reconstructed slices, which must be adjacent, at their place in the series."""
    made = study.reconstruction
    if made is None:
        raise InputError("There is no reconstruction. Run one first.")
    low, high = min(made.runs), max(made.runs) + 1
    if high - low != len(made.runs):
        raise InputError("There are gaps between the reconstructed slices. Reconstruct all slices.")
    affine = study.series.affine.copy()
    affine[:3, 3] += low * affine[:3, 2]
    sidecar = acquisition_keys(study.acquisition, study.times)
    sidecar |= _recon_record(made.sampling, made.settings)
    interval = None if study.times is None else float(np.median(np.diff(study.times)))
    write_nifti(path, made.images[:, low:high], affine, sidecar, interval, study.series.oriented)
