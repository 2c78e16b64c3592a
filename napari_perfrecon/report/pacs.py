"""All that goes to a PACS: the maps' values, their colour overlays, and the ROIs."""

from pathlib import Path

import numpy as np

from ..io.formats.dicom.context import read_source
from ..io.formats.dicom.pictures import Pictures, write_pictures
from ..io.formats.dicom.segmentation import Segment, write_segmentation
from ..study.evaluation.tables import scale_of
from ..study.state import Study
from ..study.steps.mapping import current_maps
from ..study.storage.export import RESEARCH, save_dicom_maps
from ..wording import readable
from .charts import roi_colour
from .pictures import Painter, main_maps, overlay_of, warnings_of

_LEAST_PIXELS = 384


def save_dicom(study: Study, folder: Path) -> None:
    """Write the maps, the folder `overlay_NAME` for each main map, and `rois.dcm`."""
    save_dicom_maps(study, folder)
    source, rois, maps = read_source(study.source), study.rois, current_maps(study)
    finest = study.tissue if study.backdrop is None else study.backdrop
    painter = Painter(study, max(_LEAST_PIXELS, *finest.shape[1:]))
    for number, name in enumerate(main_maps(study), 9201):
        overlay = overlay_of(study, name)
        images = (np.asarray(painter.sheet(overlay, [z])) for z in range(len(finest)))
        limits = " to ".join(map(readable, overlay.limits))
        scale = overlay.title if overlay.categories else f"{overlay.title} from {limits}"
        basis = "" if scale_of(maps, name) else maps.normalisation.get(name)
        words = [RESEARCH, ", ".join(filter(None, [scale, basis, overlay.note])) + "."]
        comment, shape = " ".join(words + warnings_of(study)), (painter.height, painter.width)
        pictures = Pictures(images, shape, f"{overlay.title}, colour, research", number, comment)
        write_pictures(folder / f"overlay_{name}", pictures, study.series, source)
    segments = [
        Segment(name, roi_colour(label), rois.voxels(label))
        for label, name in rois.names.items()
        if rois.voxels(label).size
    ]
    if segments:
        write_segmentation(folder / "rois.dcm", segments, study.series, source)
