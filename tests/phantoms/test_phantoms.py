import numpy as np
import pytest

from napari_perfrecon.phantoms.circulation import dispersed


def test_the_dsc_sample_has_the_statistics_of_a_real_slice(dsc):
    images, brain = dsc.series.data[:, 4], dsc.head.brain[4]
    assert dsc.series.data.shape == (60, 8, 128, 128)
    assert brain.mean() == pytest.approx(0.29, abs=0.03)
    baseline = images[:14, brain]
    assert np.median(baseline.mean(axis=0) / baseline.std(axis=0, ddof=1)) == pytest.approx(
        34, rel=0.08
    )
    drop = 1 - images[:, brain].min(axis=0) / baseline.mean(axis=0)
    np.testing.assert_allclose(
        np.percentile(drop, [10, 50, 90, 99]), [0.21, 0.43, 0.72, 0.89], atol=0.04
    )
    singular = np.linalg.svd(images.reshape(60, -1), compute_uv=False)
    np.testing.assert_allclose(
        singular[[1, 2, 4, 9, 19]] / singular[0], [0.069, 0.041, 0.025, 0.008, 0.005], rtol=0.25
    )


def test_air_is_rayleigh_distributed(dce):
    air = dce.series.data[:, :, :8, :8]
    assert air.mean() / air.std() == pytest.approx(np.sqrt(np.pi / (4 - np.pi)), rel=0.03)


def test_veins_fill_later_and_wider_than_arteries_and_the_bolus_returns(dsc):
    artery, vein = (
        -np.log(dsc.series.data[:, dsc.head.fractions[name] > 0.99].mean(axis=1))
        for name in ("artery", "vein")
    )
    artery, vein = artery - artery[:14].mean(), vein - vein[:14].mean()
    assert vein.argmax() >= artery.argmax() + 3
    assert (vein > vein.max() / 2).sum() > (artery > artery.max() / 2).sum()
    assert artery[28:34].max() > 1.5 * artery[22:28].min()


def test_washing_a_ramp_matches_its_closed_form():
    times = np.arange(20) * 1.5
    result = dispersed(lambda t: np.maximum(t, 0), times, np.array([2.0]), np.array([3.0]))[:, 0]
    since = np.maximum(times - 2, 0)
    np.testing.assert_allclose(result, since + 3 * np.expm1(-since / 3), atol=1e-3)
