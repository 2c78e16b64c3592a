import numpy as np
import pytest
from scipy.io import loadmat

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr
from napari_perfrecon.recon.methods import METHODS
from napari_perfrecon.recon.run import iterate_slice
from napari_perfrecon.recon.settings import ReconSettings
from tests.data import real


@pytest.fixture(scope="module")
def images(dsc):
    """An odd, non-square part of the sample, through the bolus."""
    return dsc.series.data[8:32, 4, 30:71, 24:60]


def sampled(images, kind="radial", factor=6, **options):
    return pr.undersample(images, pr.sampling_mask(kind, images.shape, factor), **options)


def test_gfbs_on_the_real_brain():
    images = pr.read_series(real("brain_dce/dynamic.nii")).data[:, 0]
    assert psnr(pr.reconstruct(sampled(images, factor=8), "gfbs"), images) >= 40


def test_gfbs_on_the_real_breast():
    images = loadmat(real("breast_dce/invivo.mat"))["DCEdata"]
    assert psnr(pr.reconstruct(sampled(images, factor=8), "gfbs"), images) >= 29


@pytest.mark.parametrize("kind", ["radial", "cartesian", "poisson"])
def test_gfbs_beats_view_sharing_which_beats_zero_filling(images, kind):
    scores = [
        psnr(pr.reconstruct(sampled(images, kind), name), images)
        for name in ("zero-filled", "view-sharing", "gfbs")
    ]
    assert scores[0] + 2 < scores[1] < scores[2] - 0.5


@pytest.mark.parametrize("method", METHODS)
def test_results_scale_with_the_input_and_repeat_exactly(images, method):
    result = pr.reconstruct(sampled(images), method)
    assert result.dtype == np.float32 and result.shape == images.shape
    assert np.array_equal(result, pr.reconstruct(sampled(images), method))
    np.testing.assert_allclose(
        pr.reconstruct(sampled(images * 1000), method) / 1000, result, atol=5e-4 * images.max()
    )


@pytest.mark.parametrize("method", METHODS)
def test_full_sampling_returns_the_input_and_nothing_gives_nothing(images, method):
    np.testing.assert_allclose(pr.reconstruct(sampled(images, factor=1), method), images, atol=0.02)
    assert not pr.reconstruct(sampled(0 * images), method).any()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(1, 9, 9), (2, 1, 5), (3, 4, 1)])
def test_tiny_series_stay_finite(method, shape, rng):
    assert np.isfinite(pr.reconstruct(sampled(rng.random(shape), factor=2), method)).all()


def test_slices_are_independent(images):
    volume = np.stack([images, images[:, ::-1] / 3], axis=1)
    mask = pr.sampling_mask("radial", images.shape, 6)
    result = pr.reconstruct(pr.undersample(volume, mask))
    assert np.array_equal(result[:, 1], pr.reconstruct(pr.undersample(volume[:, 1], mask)))


def test_the_published_preset_improves_on_its_zero_filled_start(images):
    start = psnr(pr.reconstruct(sampled(images), "zero-filled"), images)
    assert psnr(pr.reconstruct(sampled(images), preset="published"), images) > start + 2


def test_added_noise_is_not_put_back_into_the_result(images):
    kspace = sampled(images, factor=1, noise=150)
    kept, free = (pr.reconstruct(kspace, "gfbs", restore_samples=flag) for flag in (True, False))
    assert (
        psnr(kept, images)
        >= psnr(free, images)
        > psnr(pr.reconstruct(kspace, "zero-filled"), images)
    )


def test_complex_images_come_back_as_magnitude(images):
    kspace = sampled(images * np.exp(1j * np.linspace(0, 2, images.shape[-1])))
    assert (
        psnr(pr.reconstruct(kspace, "gfbs"), images)
        > psnr(pr.reconstruct(kspace, "view-sharing"), images) + 0.5
    )


def test_the_stopping_rule_and_the_limit(images):
    settings = ReconSettings(method="gfbs", iterations=200, tolerance=2e-6)
    changes = [iterate.change for iterate in iterate_slice(sampled(images), settings)]
    assert changes[-1] <= 2e-6 < changes[-2] and len(changes) < 200
    assert (
        len(list(iterate_slice(sampled(images), settings.replace(iterations=4, tolerance=0)))) == 5
    )


@pytest.mark.parametrize("method", ["gfbs-lr", "dtv", "kt-rpca", "ftvnnr"])
@pytest.mark.parametrize("phase", [0, 1.5])
def test_iterative_methods_on_real_and_complex_images(images, method, phase):
    turned = images * np.exp(1j * np.linspace(0, phase, images.shape[-1])) if phase else images
    # Dynamic TV ignores the order of the frames, so its minimum lies below view sharing.
    rival, margin = {"dtv": ("zero-filled", 6), "gfbs-lr": ("view-sharing", 2)}.get(
        method, ("view-sharing", 0)
    )
    ours, theirs = (psnr(pr.reconstruct(sampled(turned), name), images) for name in (method, rival))
    assert ours > theirs + margin


def test_the_default_keeps_its_documented_score_on_the_real_brain_and_a_lesion():
    images = pr.read_series(real("brain_dce/dynamic.nii")).data[:, 0]
    curve = 800 * np.exp(-(((np.arange(64) - 40) / 4) ** 2))
    images[:, 30:33, 28:31] += curve[:, None, None].astype(np.float32)
    result = pr.reconstruct(sampled(images, factor=8))
    # docs/benchmarks.md gives 43.9 dB at radial 8× without the lesion, and 41.7 dB for BART.
    assert psnr(result, images) > 43.5
    assert abs((result - images)[40, 30:33, 28:31].mean()) < 0.1 * 800


def test_the_first_pass_of_a_real_aorta_keeps_its_height():
    images = pr.read_series(real("abdomen_dce")).data[:, 2]
    result = pr.reconstruct(sampled(images, factor=8))
    ours, true = (np.ptp(one[:, 33:36, 49:52].mean(axis=(1, 2))) for one in (result, images))
    assert ours == pytest.approx(true, rel=0.1)


def test_more_smoothing_gives_smoother_curves(images):
    results = [
        pr.reconstruct(sampled(images), smoothing=value, restore_samples=False)
        for value in (0.25, 1, 4)
    ]
    roughness = [np.diff(result[:6], axis=0).std() for result in results]
    assert roughness[0] > roughness[1] > roughness[2]


@pytest.mark.parametrize("method", ["gfbs-lr", "gfbs"])
def test_coupled_slices_inform_each_other(dce, method, rng):
    """Slices with one anatomy and noise of their own can only gain from each other."""
    truth = np.repeat(dce.series.data[:20, 4:5, 40:72, 24:56], 4, axis=1)
    kspace = pr.undersample(
        truth + rng.normal(0, 0.03 * truth.max(), truth.shape),
        pr.sampling_mask("radial", truth[:, 0].shape, 3),
    )
    apart, coupled = (
        psnr(pr.reconstruct(kspace, method, couple_slices=flag, restore_samples=False), truth)
        for flag in (False, True)
    )
    assert coupled > apart + 0.4
