import numpy as np
import pytest
from scipy import ndimage

import napari_perfrecon as pr
from napari_perfrecon.recon.methods import gfbs_low_rank
from napari_perfrecon.recon.priors.small_structures import small_structures
from napari_perfrecon.recon.problem import Problem


def found(images, sparse=True):
    """What comes back of fully sampled images, if the prior erases everything."""
    mask = np.ones((len(images), *images.shape[-2:]), dtype=bool)
    problem, nothing = Problem.of(pr.undersample(images, mask)), np.zeros_like(images)
    blobs, seen = small_structures(problem, nothing, 12, nothing if sparse else None)
    np.testing.assert_allclose(problem.encoding.adjoint(seen), blobs, atol=1e-4)
    return blobs * problem.scale


BLOB = np.s_[8:13, 20:23, 14:17]


@pytest.fixture
def noise(rng):
    return rng.standard_normal((24, 40, 36), dtype=np.float32)


@pytest.fixture
def lesion(noise):
    images = noise.copy()
    images[BLOB] += 8
    return images


def test_most_of_an_erased_blob_comes_back_and_noise_does_not(noise, lesion):
    assert 0.5 < found(lesion)[BLOB].mean() / lesion[BLOB].mean() < 1.3
    assert found(noise).std() < 0.1


def test_a_blob_that_does_not_stand_out_comes_back_in_part(noise):
    faint = noise.copy()
    faint[BLOB] += 0.1
    sparse, dense = ((found(faint, one) - found(noise, one))[BLOB].mean() for one in (True, False))
    assert sparse < 0.01 and dense > 0.05


@pytest.mark.parametrize(
    "change",
    [
        lambda x: 100 * x,
        lambda x: x * np.complex64(np.exp(0.7j)),
        lambda x: x[::-1, ::-1, ::-1],
        lambda x: x.transpose(0, 2, 1),
        lambda x: np.stack([x, x], axis=1),
    ],
    ids=["scale", "phase", "mirror", "transpose", "slices"],
)
def test_the_correction_has_no_preferred_scale_phase_or_direction(lesion, change):
    expected = change(found(lesion))
    result = found(change(lesion))
    np.testing.assert_allclose(result, expected, atol=1e-4 * np.abs(expected).max())


def test_a_lesion_in_noisy_tissue_keeps_its_peak_and_none_is_invented(dsc, rng, monkeypatch):
    healthy = dsc.series.data[:40, 4, 32:96, 32:96]
    healthy = healthy + rng.normal(0, 60, healthy.shape).astype(np.float32)
    lesion, images = np.s_[40:43, 14:17], healthy.copy()
    images[:, *lesion] += (300 * np.exp(-(((np.arange(40) - 33) / 3) ** 2)))[:, None, None]
    mask = pr.sampling_mask("radial", images.shape, 8)

    def errors():
        """The lost share of the peak, and the worst error of any 3×3×3 block without a lesion."""
        ill, well = (pr.reconstruct(pr.undersample(one, mask)) - one for one in (images, healthy))
        # The noise in these nine voxels, which both lose, is a tenth of the peak.
        lost = (well - ill)[33, *lesion].mean() / 300
        return lost, np.abs(ndimage.uniform_filter(well, 3)).max()

    lost, worst = errors()
    monkeypatch.setattr(gfbs_low_rank, "small_structures", lambda *_, **__: (0, 0))
    lost_without, worst_without = errors()
    assert abs(lost) < 0.1 < 0.2 < lost_without
    assert worst < 1.05 * worst_without
