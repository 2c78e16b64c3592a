"""What the report and the PACS show of the maps."""

import base64
import io
import re
from dataclasses import replace

import matplotlib
import numpy as np
import pydicom
import pytest
from PIL import Image

import napari_perfrecon as pr
from napari_perfrecon.report.charts import roi_colour
from napari_perfrecon.report.pacs import save_dicom
from napari_perfrecon.report.page import write_report
from napari_perfrecon.report.pictures import Painter, overlay_of
from napari_perfrecon.report.sheets import Sheets
from napari_perfrecon.series import Volume
from napari_perfrecon.study.display import Display
from napari_perfrecon.study.results import Anatomy
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.anatomy import with_anatomy_placed
from napari_perfrecon.study.storage.archive import open_study, save_study
from tests.data import small_dsc
from tests.io import make_dicom as make
from tests.study.steps.test_mapping import mapped
from tests.words import jargon


def with_rois(study):
    """The corner with twice the blood volume, and ordinary tissue as its other side."""
    masks = np.zeros((2, *study.tissue.shape), dtype=bool)
    masks[0, 1, 4:8, 4:8] = masks[1, 1, 4:8, 14:18] = True
    rois = study.rois.with_mask(1, masks[0], "Corner").with_mask(2, masks[1], "Mirror")
    return mapped(study, rois=replace(rois, other_sides={1: 2}))


@pytest.fixture(scope="module")
def study():
    return with_rois(Study.of(small_dsc()))


def pixel(study, name, y, x):
    """The series is stored in RAS, so both axes are shown reversed. A voxel is 10 pixels wide."""
    image = Painter(study, 260).slice(overlay_of(study, name), 1)
    return np.array(image.getpixel((round(215 - 10 * x), round(255 - 10 * y))), dtype=np.uint8)


def test_a_voxel_has_the_colour_of_its_value_in_the_readers_window(study):
    display = Display(windows={"cbv": (1, 21)}, colour_map="turbo", smooth=False, opacity=1)
    study, values = study.change(display=display), study.maps.values["cbv"]
    colours = {
        (y, x): 255 * np.array(matplotlib.colormaps["turbo"]((values[1, y, x] - 1) / 20)[:3])
        for y, x in ((5, 6), (18, 15))
    }
    for place, colour in colours.items():
        np.testing.assert_allclose(pixel(study, "cbv", *place), colour, atol=1)
    assert pixel(study, "cbv", 3.4, 6).tobytes() == bytes.fromhex(roi_colour(1)[1:])

    white = Volume(np.full(values.shape, 7, dtype=np.float32), study.series.affine)
    between = float(values[1, 5, 6] + values[1, 18, 15]) / 2
    display = replace(display, thresholds={"cbv": between}, opacity=0.6)
    study = with_anatomy_placed(study.change(anatomy=(Anatomy("T1", white),), display=display))
    np.testing.assert_allclose(pixel(study, "cbv", 5, 6), 0.6 * colours[5, 6] + 0.4 * 255, atol=1)
    assert pixel(study, "cbv", 18, 15).tolist() == [255] * 3
    assert "not drawn below" in overlay_of(study, "cbv").note


def test_every_slice_is_drawn_however_many_there_are(monkeypatch):
    study, drawn, draw = mapped(Study.of(small_dsc(shape=(33, 26, 22)))), [], Painter.slice
    monkeypatch.setattr(Painter, "slice", lambda *all: drawn.append(all[2]) or draw(*all))
    assert len(Sheets(study).main()) == 6 and drawn == 3 * list(range(33))


def test_the_summary_comes_first_and_key_images_follow(study, tmp_path):
    kept = (("mtt", 1), ("ktrans", 0))
    maps = replace(study.maps, warnings=("The AIF is wide.",))
    save_study(study.change(key_images=kept, maps=maps), tmp_path / "a.perfrecon")
    write_report(open_study(tmp_path / "a.perfrecon"), tmp_path / "r.html")
    _, summary, keys, main, *_ = (page := (tmp_path / "r.html").read_text("utf-8")).split("<h2>")
    assert summary.startswith("Summary") and "The AIF is wide." in summary
    assert "<td>Corner</td><td>0.32</td>" in summary, "16 voxels of 20 mm³"
    ratio = re.search("<td>Corner / Mirror</td><td>(.+?)</td>", summary)[1]
    assert float(ratio) == pytest.approx(2, abs=0.1) and "Share of ROI" in summary
    assert keys.startswith("Key images") and "no longer computed: 1" in keys
    (image,) = re.findall('alt="MTT .*?base64,(.*?)"', keys)
    assert Image.open(io.BytesIO(base64.b64decode(image))).height > 540 and 'alt="MTT' in main
    assert not jargon(re.split("<[^>]*>", page.split("<body>")[1]))


def test_a_mean_of_part_of_an_roi_says_so(study, tmp_path):
    half_in_air = np.zeros_like(study.tissue)
    half_in_air[0, 18, [0, 10]] = True
    write_report(study.change(rois=study.rois.with_mask(3, half_in_air)), tmp_path / "r.html")
    summary = (tmp_path / "r.html").read_text("utf-8").split("<h2>")[1]
    assert [
        ("(in\u00a050\u00a0%)" in row) for row in summary.split("Mean of ROI")[1].split("<tr>")[1:4]
    ] == [
        False,
        False,
        True,
    ]


def test_the_pacs_gets_overlays_and_rois(tmp_path):
    make.write(tmp_path / "in", make.classic(small_dsc().data.astype(np.uint16)))
    study = with_rois(Study.of(pr.read_series(tmp_path / "in")))
    rois = study.rois.with_mask(3, np.zeros_like(study.tissue), "Empty")
    save_dicom(study.change(key_images=(("cbv", 0),), rois=rois), tmp_path)
    assert len(list(tmp_path.glob("overlay_*/*.dcm"))) == 4 * 2 and (tmp_path / "cbv.dcm").exists()
    overlay = pydicom.dcmread(tmp_path / "overlay_cbv/0002.dcm")
    assert overlay.StudyInstanceUID == make.STUDY
    assert "(ml/100 g) from 0 to" in overlay.ImageComments
    top = matplotlib.colormaps[study.display.colour_map](1.0, bytes=True)[:3]
    assert (overlay.pixel_array[:, -84:] == top).all(axis=2).any(), "the colour bar"
    segments = pydicom.dcmread(tmp_path / "rois.dcm")
    assert [one.SegmentLabel for one in segments.SegmentSequence] == ["Corner", "Mirror"]
    assert segments.ReferencedSeriesSequence[0].SeriesInstanceUID == f"{make.STUDY}.1"
