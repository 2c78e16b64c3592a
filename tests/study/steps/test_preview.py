from collections import deque

import numpy as np
import pytest

from napari_perfrecon.errors import InputError
from napari_perfrecon.metrics import psnr
from napari_perfrecon.recon.run import iterate_problem
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.mapping import build_model, current_maps, draft_maps, with_maps
from napari_perfrecon.study.steps.preview import Preview
from napari_perfrecon.study.steps.problems import Problems
from napari_perfrecon.study.steps.reconstruction import reconstruct_slices
from tests.data import small_breast, small_dsc


def test_a_long_run_scores_some_iterates_and_each_score_is_that_of_its_images():
    study = Study.of(small_dsc())
    study = study.change(recon=study.recon.replace(iterations=38))
    data = study.series.data[:, 0]
    iterates = iterate_problem(Problems().of(study, range(1)), study.recon)
    every = np.array([psnr(one.images(), data) for one in iterates])
    for progress in reconstruct_slices(study, [0]):
        run = progress.reconstruction.runs[0]
        assert run.psnr[-1] == psnr(progress.reconstruction.images[:, 0], data)
    scored = np.isfinite(run.psnr)
    assert len(run.change) == len(scored) == 39 and 10 < scored.sum() < 15 and scored[[0, -1]].all()
    np.testing.assert_allclose(np.array(run.psnr)[scored], every[scored], atol=1e-3)


@pytest.mark.parametrize("series", [small_dsc, small_breast])
def test_a_draft_of_the_same_images_is_the_map_but_no_result(series):
    study = with_maps(Study.of(series()))
    maps = study.maps
    draft = draft_maps(study, 1, maps, maps.aif and build_model(study, maps.aif))
    for name, values in maps.values.items():
        np.testing.assert_allclose(draft.values[name][1], values[1], rtol=1e-5)
        assert np.isnan(draft.values[name][0]).all()
    with pytest.raises(InputError, match="no finished maps"):
        current_maps(study.change(maps=draft))


def test_a_preview_keeps_its_model_only_while_nothing_but_the_images_changes():
    study, preview = with_maps(Study.of(small_dsc())), Preview()
    preview.prepare(study, 0)
    study = study.change(recon=study.recon.replace(iterations=2))
    assert deque(preview.run(study, 0), maxlen=1)[0].maps.aif is study.maps.aif
    other = study.change(acquisition=study.acquisition.replace(te=0.06))
    aif = deque(preview.run(other, 0), maxlen=1)[0].maps.aif
    assert aif.values.max() < 0.7 * study.maps.aif.values.max()
