from itertools import pairwise

import numpy as np
import pytest

from napari_perfrecon.perfusion.dsc.hypoperfusion import hypoperfused

from ...heads import plain_head, stroke_exam


def noisy_tmax(rng, delay, cbv):
    """Tmax is speckled in tissue, and NaN or random where there is no blood."""
    tmax = delay + 1 + rng.normal(0, 0.7, delay.shape)
    random = (cbv < 0.3) | (rng.random(delay.shape) < 0.03)
    tmax[random] = rng.uniform(-6, 30, random.sum())
    return np.where((cbv < 0.3) & (rng.random(delay.shape) < 0.7), np.nan, tmax)


@pytest.mark.parametrize(("pixel", "core_signal"), [(2, 650), (0.9, 650), (2, 950)])
def test_it_holds_the_core_but_no_ventricle_vein_or_speckle(rng, pixel, core_signal):
    head = plain_head(pixel, step=27)
    head.level[head.core] = core_signal
    tmax, lesion = noisy_tmax(rng, head.delay, head.cbv), head.late | head.core
    stray = head.core & (rng.random(tmax.shape) < 0.02)
    tmax[stray], head.cbv[stray] = 0, 4
    masks = hypoperfused(tmax, (4, 6, 8, 10), head.level, 7 * head.cbv, head.brain, head.size)
    assert lesion[masks[1]].mean() > 0.95
    assert masks[1][lesion].mean() > 0.95
    assert masks[1][head.core].mean() > 0.95
    assert masks[0][head.csf | head.vein].mean() < 0.02
    assert masks[3].sum() < 0.05 * lesion.sum()
    assert not any((higher & ~lower).any() for lower, higher in pairwise(masks))


def test_the_unkind_examination_with_and_without_its_delay(rng):
    exam = stroke_exam()
    rest = (6,), exam.data[:12].mean(axis=0), exam.cbv, exam.brain, exam.size
    (mask,) = hypoperfused(noisy_tmax(rng, exam.delay, exam.cbv), *rest)
    assert 2 * (mask & exam.lesion).sum() / (mask.sum() + exam.lesion.sum()) > 0.85
    (mask,) = hypoperfused(noisy_tmax(rng, exam.delay - 6 * exam.lesion, exam.cbv), *rest)
    assert mask.sum() * exam.size.prod() / 1000 < 5


def test_nothing_timed_gives_nothing():
    ones = np.ones((2, 9, 9))
    (mask,) = hypoperfused(ones * np.nan, (6,), ones, ones, ones > 0, (5, 2, 2))
    assert not mask.any()
