import numpy as np
import pytest
from scipy import ndimage

import napari_perfrecon as pr
from napari_perfrecon.recon.methods import gfbs_low_rank
from napari_perfrecon.recon.priors.small_structures import KeepingRareStructures


class Erasing:
    def prox(self, point, step, current):
        return np.zeros_like(point)


def plain_corrections(point, n_calls):
    """The recursion as documented, for (t, z, y, x) input that the prior erases altogether."""
    side = np.array([0.8, 1, 0.8]) / 2.6
    kernel = np.einsum("t,y,x->tyx", np.array([1, 2, 3, 2, 1]) / 9, side, side)[:, None]
    correction = np.zeros_like(point)
    for _ in range(n_calls):
        evidence = ndimage.convolve(point - correction, kernel, mode="constant")
        power = np.abs(evidence) ** 2
        local = np.maximum(ndimage.uniform_filter(power.mean(axis=0), (1, 21, 21)), power.mean())
        unrest = np.maximum(power.mean(axis=(1, 2, 3), keepdims=True) / power.mean(), 1)
        share = np.maximum(1 - 9 * local * unrest / power, 0)
        correction = 0.95 * correction + 0.7 * share * evidence
    return correction


@pytest.mark.parametrize("phase", [1, np.exp(0.7j)])
@pytest.mark.parametrize("n_slices", [1, 2])
def test_the_correction_equals_a_plain_implementation(rng, phase, n_slices):
    point = rng.normal(size=(14, n_slices, 30, 27))
    point[5:9, 0, 10:13, :3] += 4
    expected = plain_corrections(point * phase, 4)
    point = (point * phase).astype(np.float32 if phase == 1 else np.complex64).squeeze()
    prior = KeepingRareStructures(Erasing(), n_ignored=2)
    results = [prior.prox(point, 1.0, point) for _ in range(6)]
    assert not results[1].any() and np.abs(expected).max() > 2
    np.testing.assert_allclose(results[-1], expected.squeeze(), atol=1e-4)


def test_a_lesion_in_noisy_tissue_keeps_its_peak_and_none_is_invented(dsc, rng, monkeypatch):
    healthy = dsc.series.data[:40, 4, 32:96, 32:96]
    healthy = healthy + rng.normal(0, 60, healthy.shape).astype(np.float32)
    lesion, images = np.s_[40:43, 14:17], healthy.copy()
    images[:, *lesion] += (300 * np.exp(-(((np.arange(40) - 33) / 3) ** 2)))[:, None, None]
    mask = pr.sampling_mask("radial", images.shape, 8)

    def errors():
        """The lost share of the peak, and the worst error of any 3×3×3 block without a lesion."""
        ill, well = (pr.reconstruct(pr.undersample(one, mask)) - one for one in (images, healthy))
        return -ill[33, *lesion].mean() / 300, np.abs(ndimage.uniform_filter(well, 3)).max()

    lost, worst = errors()
    monkeypatch.setattr(gfbs_low_rank, "KeepingRareStructures", lambda prior, _: prior)
    lost_without, worst_without = errors()
    assert abs(lost) < 0.1 < 0.2 < lost_without
    assert worst < 1.05 * worst_without
