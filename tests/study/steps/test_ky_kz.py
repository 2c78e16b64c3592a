from itertools import islice

import numpy as np
import pytest

import napari_perfrecon as pr
from napari_perfrecon.metrics import psnr
from napari_perfrecon.study.evaluation.sweeps import compare_factors
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.reconstruction import reconstruct_slices, zero_fill
from tests.data import interpolated, small_dsc


def study_of(n_z=6, n_x=5, stored=None, **recon):
    """An enhancing blob in a slab."""
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in (n_z, 32, n_x)), indexing="ij")
    blob, uptake = np.exp(-4 * (z**2 + 4 * y**2 + x**2)), np.clip(np.arange(10) - 3, 0, 3)
    data = 100 + 300 * (abs(y) < 0.7) + 100 * uptake[:, None, None, None] * blob
    data = (data + np.random.default_rng(0).normal(0, 4, data.shape)).astype(np.float32)
    study = Study.of(pr.Series(interpolated(data, stored) if stored else data, None, np.eye(4)))
    sampling = study.sampling.replace(mask="ky-kz", factor=4)
    return study.change(sampling=sampling, recon=study.recon.replace(**recon))


def test_each_frame_has_its_own_pattern_which_is_densest_at_the_centre():
    mask = pr.sampling_mask("ky-kz", (20, 16, 64), 8)
    assert mask[0].mean() == 0.5 and (mask[1:].sum(axis=(1, 2)) == 128).all()
    assert mask[:, 8, 32].all() and len({frame.tobytes() for frame in mask}) == 20
    assert mask[1:, 6:11].mean() > 2 * mask[1:, :3].mean() > 0
    assert mask[1:, :, 24:41].mean() > 2 * mask[1:, :, :12].mean() > 0


def test_planes_equal_the_masked_transform_of_the_volume():
    study, axes = study_of(), (1, 2, 3)
    *_, zero = zero_fill(study)
    mask = np.fft.ifftshift(zero.mask, (1, 2))
    mask = mask | np.roll(mask[:, ::-1, ::-1], (1, 1), (1, 2))
    spectrum = np.fft.fftn(study.series.data, axes=axes) * mask[..., None]
    assert zero.complete
    np.testing.assert_allclose(zero.images, np.fft.ifftn(spectrum, axes=axes).real, atol=1e-2)


@pytest.mark.parametrize(("coupled", "stored"), [(False, None), (True, None), (False, (64, 5))])
def test_all_slices_improve_and_are_scored_truly(coupled, stored):
    study = study_of(stored=stored, couple_slices=coupled, iterations=10)
    data, steps = study.series.data, reconstruct_slices(study, [2])
    first = next(steps).reconstruction
    start = [psnr(first.images[:, z], data[:, z]) for z in range(6)]
    *_, last = steps
    made = last.reconstruction
    assert last.done == 1 and made.covered.all() and made.images.shape == data.shape
    for z, run in made.runs.items():
        assert run.finished and len(run.psnr) == len(run.change) == 11
        assert run.psnr[0] == pytest.approx(start[z], abs=0.3 if stored else 1e-3)
        assert run.psnr[-1] == psnr(made.images[:, z], data[:, z])
    assert np.mean([run.psnr[-1] for run in made.runs.values()]) > np.mean(start) + 1
    assert next(zero_fill(study)).mask.shape == (10, 6, 32)


def test_a_stopped_run_leaves_view_sharing_in_the_planes_that_waited():
    study = study_of(iterations=4)
    *_, stopped = islice(reconstruct_slices(study, [0]), 3)
    *_, shared = reconstruct_slices(study_of(method="view-sharing"), [0])
    made = stopped.reconstruction
    same = (made.images == shared.reconstruction.images).all(axis=(0, 1, 2))
    assert same.tolist() == [True, True, False, True, True]
    assert 0 < stopped.done < 1 and not any(run.finished for run in made.runs.values())
    truth = psnr(made.images[:, 3], study.series.data[:, 3])
    assert made.runs[3].psnr[-1] == pytest.approx(truth, abs=1e-3)


def test_too_few_slices_are_refused_before_any_work():
    with pytest.raises(pr.InputError, match="at least 4 slices"):
        next(reconstruct_slices(study_of(n_z=3), [0]))
    with pytest.raises(pr.InputError, match="at least 4 slices"):
        next(compare_factors(Study.of(small_dsc()), ["radial", "ky-kz"], ["view-sharing"], [0]))
