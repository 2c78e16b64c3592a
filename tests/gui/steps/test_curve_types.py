import numpy as np
from matplotlib.colors import to_rgb

from tests.data import LESIONS, save, small_breast, voxels


def test_slow_phases_lead_with_the_curve_type(window, answer, tmp_path):
    series = small_breast(np.arange(5) * 100)
    answer("ask_file", save(tmp_path / "breast.nii", series.data, step=100))
    window.click(window.bench.load.main)
    assert "curve types" in window.status
    window.click(window.go("Curves").rois.new)
    window.drag((0, 23, 9), (0, 24, 10))
    step = window.go("Maps")
    window.click(step.main)
    assert step.shown.currentData() == "curve_type" and "no Ktrans" in step.omitted.text()
    assert not step.t1.isVisible()

    def shares():
        return [step.table.table.item(0, column).text() for column in (1, 2, 3)]

    assert shares() == ["0 %", "0 %", "100 %"]
    readout = window.bench.plots.plots["fit"].readout
    readout.say(window.study, 1)
    assert readout.values["Curve type"] == "Washout 100 %"
    layer = window.bench.layers.get("map")
    layer.contrast_limits = (0, 9)
    low, high = layer.contrast_limits
    drawn = layer.colormap.map((np.array([3, 2, 1]) - low) / (high - low))[:, :3]
    keys = [window.bench.overlays.get(f"key{row}") for row in range(3)]
    assert [key.text for key in keys] == ["Washout", "Plateau", "Persistent"]
    np.testing.assert_allclose(drawn, [to_rgb(tuple(key.color)) for key in keys], atol=0.01)

    window.type(step.values["dce"].fields["plateau_range"], "60")
    assert shares() == ["0 %", "100 %", "0 %"]

    window.choose(step.shown, "subtraction")
    session, layer = window.bench.session, window.bench.layers.get("subtraction")
    assert session.frame == 1 and layer.visible and not keys[0].visible
    shown = session.orientation.from_display(np.asarray(layer.data))
    np.testing.assert_allclose(shown, series.data - series.data[0])
    answer("ask_folder", tmp_path / "maps")
    window.click(step.save)
    assert (voxels(tmp_path / "maps/curve_type.nii.gz")[LESIONS[2]] == 2).all()
    table = (tmp_path / "maps/roi_table.csv").read_text("utf-8-sig")
    assert '"Share: Curve type, Plateau",%,100' in table and ",category," not in table
