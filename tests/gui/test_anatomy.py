import nibabel as nib
import numpy as np


def test_a_scan_is_checked_switched_off_removed_and_opened_again(window, answer, tmp_path):
    load, layers = window.bench.load, window.bench.layers
    part = load.anatomy
    window.click(load.dsc_sample)
    assert "shift of 3.0" in part.about.text() and not part.offer_buttons
    window.click(part.check)
    shown, series = layers.get("anatomy"), layers.get("series")
    assert shown.visible and layers.get("edges").visible and not series.visible
    corners = [one._extent_augmented.world[:, -2:] for one in (shown, series)]
    np.testing.assert_allclose(*corners, atol=1e-4)

    aligned = np.array(shown.data)
    window.click(part.align)
    assert "header" in part.about.text() and not np.array_equal(shown.data, aligned)
    window.click(part.remove)
    assert window.study.backdrop is None and layers.get("anatomy") is None and series.visible
    window.click(part.offer_buttons[0])
    assert np.array_equal(layers.get("anatomy").data, aligned)

    noise = np.random.default_rng(0).random((64, 64, 8))
    affine = window.study.series.affine @ np.diag([2, 2, 1, 1])
    nib.save(nib.Nifti1Image(noise, affine), tmp_path / "smith_flair.nii")
    answer("ask_files", [tmp_path / "smith_flair.nii"])
    window.click(part.file)
    assert part.about.text().startswith("FLAIR could not be aligned")
    assert layers.get("anatomy").data.shape == (8, 128, 128)
    window.choose(part.choice, 0)
    np.testing.assert_allclose(layers.get("anatomy")._extent_augmented.world[:, -2:], corners[1])

    curves = window.go("Curves")
    assert not layers.get("anatomy").visible
    window.choose(curves.image, "anatomy")
    assert layers.get("anatomy").visible and not layers.get("edges").visible
