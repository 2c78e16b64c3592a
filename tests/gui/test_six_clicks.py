"""From a DICOM folder to a lesion's relative CBV against the other side."""

import numpy as np
import pytest
from qtpy.QtCore import QEvent, QObject
from qtpy.QtWidgets import QApplication

from tests.io.make_dicom import clock, image, write


class Clicks(QObject):
    """Counts presses of the mouse. Qt offers one press to several widgets."""

    count, down = 0, False

    def eventFilter(self, _, event):
        if event.type() == QEvent.Type.MouseButtonPress:
            self.count, self.down = self.count + (not self.down), True
        elif event.type() == QEvent.Type.MouseButtonRelease:
            self.down = False
        return False


def slices(volume, affine, series, name, seconds):
    affine = np.diag([-1.0, -1, 1, 1]) @ affine
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    for z, plane in enumerate(volume):
        yield image(
            plane.round().astype(np.uint16),
            series=series,
            SeriesDescription=name,
            AcquisitionTime=clock(seconds[z]),
            RepetitionTime=1500,
            ImagePositionPatient=(affine @ [0, 0, z, 1])[:3].round(4).tolist(),
            ImageOrientationPatient=(affine[:3, :2] / sizes[:2]).T.ravel().round(6).tolist(),
            PixelSpacing=sizes[1::-1].round(5).tolist(),
        )


@pytest.mark.parametrize("window", [{"own": True}], indirect=True)
def test_a_lesion_against_the_other_side(window, answer, dsc, tmp_path):
    series, (t1,) = dsc.series, dsc.series.beside[0].read()
    images = list(slices(t1.data, t1.affine, 2, "T1 post", [500] * 8))
    for volume, time in zip(series.data, series.times, strict=True):
        images += slices(volume, series.affine, 1, "perfusion", 100 + time + series.slice_times)
    write(tmp_path / "exam", images)
    answer("ask_folder", tmp_path / "exam")

    clicks, maps = Clicks(), window.bench.maps
    QApplication.instance().installEventFilter(clicks)
    try:
        window.click(window.bench.load.folder)
        window.go("Maps")
        window.click(maps.main)
        window.click(maps.rois.tools["circle"])
        window.drag(lesion := (window.bench.session.z, 52, 47))
        window.click(maps.rois.mirror)
    finally:
        QApplication.instance().removeEventFilter(clicks)
    assert clicks.count == 6

    layers, table = window.bench.layers, maps.table.table
    assert layers.view.map_name == "rcbv_corrected" and layers.get("map").visible
    assert layers.get("anatomy").visible and window.study.chosen_anatomy.name.startswith("T1")
    assert window.bench.overlays.get("caption").text.count("\n") < 4
    # The sample's midline is the middle of the image.
    circle, truth = window.study.rois.mask(1), dsc.truth["cbv"]
    assert dsc.truth["periphery"][lesion] and circle[lesion]
    vessels = dsc.head.fractions["artery"] + dsc.head.fractions["vein"]
    assert vessels[circle | circle[..., ::-1]].mean() < 0.01, "the true CBV leaves out vessels"
    cell = table.item(0, table.columnCount() - 1)
    assert table.viewport().visibleRegion().contains(table.visualItemRect(cell).center())
    true_ratio = truth[circle].mean() / truth[circle[..., ::-1]].mean()
    assert true_ratio > 3 and float(cell.text()) == pytest.approx(true_ratio, rel=0.05)
    readout = window.bench.plots.plot.readout
    assert readout.values["Relative corrected CBV"] == table.item(0, 1).text()
