"""What napari's Save does with each of the workbench's layers."""

from pathlib import Path

from ...errors import InputError
from ...study.results import AifVoxels
from ...study.state import Study
from ...study.storage import export
from ...study.storage.sidecars import settings_record


def save_role(study: Study, role: str, map_name: str, path: Path) -> None:
    """Write the content of a role as NIfTI, on the grid of the input."""
    if role == "series":
        export.save_series(study, path, study.series.data)
    elif role == "zero-filled" and study.zero_filled and study.zero_filled.complete:
        record = {"Sampling": settings_record(study.zero_filled.sampling)}
        export.save_series(study, path, study.zero_filled.images, record=record)
    elif role == "reconstruction":
        export.save_reconstruction(study, path)
    elif role in ("anatomy", "edges") and (scan := study.chosen_anatomy) and scan.edges is not None:
        if role == "edges":
            export.save_volume(study, path, scan.edges, {"Quantity": "Edges of the series"})
        else:
            export.save_anatomy(study, path, scan)
    elif role == "subtraction":
        export.save_subtraction(study, path)
    elif role == "map" and study.maps:
        sidecar = export.map_sidecar(study, map_name)
        export.save_volume(study, path, study.maps.values[map_name], sidecar)
    elif study.maps and role in study.maps.masks:
        sidecar = {"Quantity": export.MASK_LABELS[role]}
        export.save_volume(study, path, study.maps.masks[role], sidecar)
    elif role == "tissue":
        export.save_volume(study, path, study.tissue, {"Quantity": "Tissue mask"})
    elif role == "rois":
        export.save_rois(study, path)
    elif role == "aif" and isinstance(study.aif, AifVoxels):
        export.save_volume(study, path, study.aif.mask, {"Quantity": "AIF voxels"})
    else:
        raise InputError("This layer is not finished yet. Wait a moment, and save it again.")
