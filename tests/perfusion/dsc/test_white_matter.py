import numpy as np
import pytest

from napari_perfrecon.perfusion.baseline import Baseline
from napari_perfrecon.perfusion.dsc.white_matter import find_white_matter

from ...data import small_dsc
from ...heads import plain_head, stroke_exam


@pytest.mark.parametrize(
    ("pixel", "step", "dose", "slices"),
    [(2, 1, 1, np.s_[:]), (0.9, 2, 0.5, np.s_[1:4]), (2, 1.5, 1, np.s_[2:3])],
)
def test_it_is_pure_and_noise_does_not_bias_it(pixel, step, dose, slices):
    head = plain_head(pixel, step, dose, noise=25)
    data, stop = head.data[:, slices], int(12 / step)
    found = find_white_matter(
        data, head.times, Baseline(0, stop), head.brain[slices], head.size, None
    )
    white = head.white[slices]
    assert white[found].mean() > 0.98
    assert found[white].mean() > 0.3
    area = -np.log(data[stop:] / data[:stop].mean(axis=0)).sum(axis=0)
    assert area[found].mean() == pytest.approx(area[white].mean(), rel=0.03)


@pytest.mark.parametrize("slices", [np.s_[:], np.s_[2:10], np.s_[11:12]])
def test_the_unkind_examination(slices):
    exam = stroke_exam()
    found = _in(exam, slices)
    assert exam.cbv[slices][found].mean() == pytest.approx(np.median(exam.cbv[exam.wm]), rel=0.04)
    assert exam.lesion[slices][found].mean() < 0.005


@pytest.mark.parametrize("z", [4, 6])
def test_grey_matter_is_not_taken_for_it_at_the_skull_base(z):
    exam = stroke_exam()
    found = _in(exam, np.s_[z : z + 1])
    assert found is None or exam.cbv[z][found[0]].mean() < 2.3


def _in(exam, slices):
    data, brain, offsets = exam.data[:, slices], exam.brain[slices], exam.slice_times[slices]
    return find_white_matter(data, exam.times, Baseline(0, 13), brain, exam.size, offsets)


@pytest.mark.parametrize("shape", [(2, 26, 22), (2, 80, 70)])
def test_a_uniform_block_has_none(shape):
    series = small_dsc(shape=shape)
    block, size = series.data[0] > 500, series.voxel_size
    assert find_white_matter(series.data, series.times, Baseline(0, 8), block, size, None) is None


def test_there_is_none_without_a_bolus():
    head = plain_head(dose=0)
    found = find_white_matter(head.data, head.times, Baseline(0, 8), head.brain, head.size, None)
    assert found is None
