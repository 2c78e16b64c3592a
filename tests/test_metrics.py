import numpy as np
import pytest

from napari_perfrecon.metrics import bland_altman, ccc, psnr, rmse


def test_psnr_of_a_known_error():
    reference = np.linspace(0, 200, 50)
    assert rmse(reference + 2, reference) == pytest.approx(2)
    assert psnr(reference + 2, reference) == pytest.approx(40)
    assert psnr(reference, reference) == np.inf


def test_ccc_of_a_shift_and_of_a_mirror(rng):
    x = rng.normal(size=100)
    assert ccc(x + 1, x) == pytest.approx(2 * x.var() / (2 * x.var() + 1))
    assert ccc(2 * x.mean() - x, x) == pytest.approx(-1)
    assert ccc(np.append(x, np.nan), np.append(x, 5)) == pytest.approx(1)


def test_bland_altman_limits():
    limits = bland_altman(np.array([1.0, 2, 3, np.nan]), np.zeros(4))
    assert limits == pytest.approx((2, 0.04, 3.96))
