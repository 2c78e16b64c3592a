"""Lays anatomical scans under the series."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...io.anatomy import preferred
from ...series import OfferedScan, Volume
from ...spatial.registration import movement, register
from ...spatial.resampling import onto_slices
from ...wording import fixed
from ..results import Anatomy
from ..state import Study


def open_anatomy(study: Study, offer: OfferedScan, align: bool = True) -> Anatomy:
    """Read a scan, and lay it under the series."""
    scan, series, notes = offer.read()[0], study.source, []
    if offer.patient and series.dicom and series.dicom.patient not in ("", offer.patient):
        notes.append("Its patient name or ID is not that of the series.")
    if not (scan.oriented and series.oriented):
        notes.append("The scan or the series records no orientation. Check left and right.")
        if scan.data.shape == series.data.shape[1:]:
            scan = replace(scan, affine=series.affine)
    data = np.nan_to_num(scan.data, posinf=0, neginf=0).astype(np.float32, copy=False)
    # Scanners store whole numbers, which take half the room in the study.
    if 0 <= data.min() <= data.max() < 1 << 16 and np.array_equal(data, data.round()):
        data = data.astype(np.uint16)
    anatomy = Anatomy(offer.name, Volume(data, scan.affine), notes=tuple(notes))
    return with_alignment(study, anatomy, align)


def with_alignment(study: Study, anatomy: Anatomy, aligned: bool) -> Anatomy:
    """The scan with its alignment switched on or off. It is registered when first needed."""
    anatomy, baseline = replace(anatomy, aligned=aligned), _baseline_image(study)
    if not _fits(study, anatomy):
        anatomy = replace(anatomy, grid=baseline.affine, transform=None, failure="")
    scan, tissue = anatomy.scan, study.automatic.voxels
    if scan.data.shape == tissue.shape and np.allclose(scan.affine, study.source.affine, atol=0.01):
        # A scan on the series' own grid shares its wrong voxel size.
        scan = replace(scan, affine=baseline.affine)
    if aligned and anatomy.transform is None and not anatomy.failure:
        try:
            anatomy = replace(anatomy, transform=register(baseline, tissue, scan).transform)
        except InputError as error:
            anatomy = replace(anatomy, failure=str(error))
    moved = anatomy.transform if aligned else None
    image = onto_slices(scan, study.series, np.eye(4) if moved is None else moved)
    if not image.any():
        return replace(anatomy, image=None, edges=None)
    return replace(anatomy, image=image, edges=_edges(baseline, tissue))


def with_anatomy_placed(study: Study) -> Study:
    """The study with every scan in place, after it was opened or its voxel size changed."""
    scans = (
        one
        if one.image is not None and _fits(study, one)
        else with_alignment(study, one, one.aligned)
        for one in study.anatomy
    )
    return study.change(anatomy=tuple(scans))


def with_anatomy(study: Study, added: Sequence[Anatomy]) -> Study:
    """The study with further scans, of which the first is shown. Equal names get a number."""
    scans = list(study.anatomy)
    for anatomy in added:
        taken = {one.name for one in scans}
        names = (anatomy.name, *(f"{anatomy.name} ({n})" for n in range(2, len(scans) + 3)))
        scans.append(replace(anatomy, name=next(name for name in names if name not in taken)))
    return study.change(anatomy=tuple(scans), anatomy_index=len(study.anatomy)) if added else study


def with_obvious_anatomy(study: Study) -> Study:
    """The study with the T1, FLAIR or T2 scan of its own folder, if that can be aligned."""
    if not study.anatomy and (offer := preferred(study.source.beside)):
        with suppress(InputError):
            if not anatomy_warnings(anatomy := open_anatomy(study, offer)):
                return with_anatomy(study, [anatomy])
    return study


def anatomy_warnings(anatomy: Anatomy) -> list[str]:
    """Why the maps may not lie on the right tissue of the scan."""
    warnings = [f"{anatomy.name}: {note}" for note in anatomy.notes]
    if anatomy.aligned and anatomy.failure:
        warnings.append(
            f"{anatomy.name} could not be aligned, and lies where its header puts it. "
            f"{anatomy.failure}"
        )
    if anatomy.image is None:
        warnings.append(
            f"{anatomy.name} does not overlap the series, and is not shown. Choose a scan of the "
            "same examination."
        )
    return warnings


def describe_alignment(study: Study, anatomy: Anatomy) -> str:
    """A sentence on how the scan was placed."""
    if not anatomy.aligned or anatomy.transform is None:
        return "Placed by its header, without alignment."
    middle = [*(np.array(study.tissue.shape[::-1]) - 1) / 2, 1]
    shift, angle = movement(anatomy.transform, (study.series.affine @ middle)[:3])
    return f"Aligned by a shift of {fixed(shift, 1)}\u00a0mm and a turn of {fixed(angle, 1)}°."


def _fits(study: Study, anatomy: Anatomy) -> bool:
    return anatomy.grid is not None and np.allclose(anatomy.grid, study.series.affine, atol=1e-4)


def _baseline_image(study: Study) -> Volume:
    """The mean of the frames before the contrast arrives."""
    found = study.detected[study.kind]
    frames = slice(0, 1) if isinstance(found, str) else slice(found.first, found.stop)
    return Volume(study.series.data[frames].mean(axis=0), study.series.affine)


def _edges(baseline: Volume, tissue: np.ndarray) -> np.ndarray:
    """Canny's edges of each slice, in and around the tissue."""
    from skimage.feature import canny

    near = ndimage.binary_dilation(tissue, np.ones((1, 3, 3)), iterations=3)
    level = float(np.median(baseline.data[tissue])) if tissue.any() else 0.0
    width = max(1.0, 1.8 / float(np.linalg.norm(baseline.affine[:3, 0])))
    limits = 0.2 * abs(level) / width, 0.4 * abs(level) / width
    return np.asarray(np.stack([canny(plane, width, *limits) for plane in baseline.data]) & near)
