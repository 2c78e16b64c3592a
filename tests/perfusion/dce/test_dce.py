import numpy as np
import pytest
from scipy.optimize import least_squares

import napari_perfrecon as pr
from napari_perfrecon.perfusion.dce.spgr import spgr_concentration

EVEN = np.arange(0, 400, 1.0)
UNEVEN = np.concatenate([np.arange(0, 70, 0.5), np.arange(70, 400, 6.0)])


def plasma(times):
    minutes = np.maximum(times - 20, 0) / 60
    return 8 * (np.exp(-0.8 * minutes) - np.exp(-9 * minutes))


def tofts(times, ktrans, kep, vp, delay=0):
    """The closed form for the biexponential input."""
    minutes = np.maximum(times - delay - 20, 0) / 60
    slow, fast = (
        (np.exp(-rate * minutes) - np.exp(-kep * minutes)) / (kep - rate) for rate in (0.8, 9)
    )
    return vp * plasma(times - delay) + ktrans * 8 * (slow - fast)


@pytest.mark.parametrize("times", [EVEN, UNEVEN])
@pytest.mark.parametrize("delay", [0, 3.7, -2])
@pytest.mark.parametrize(
    ("model", "kep", "vp"),
    [("patlak", 0, 0.04), ("tofts", 0.6, 0), ("tofts", 6, 0), ("extended-tofts", 0.6, 0.04)],
)
def test_closed_forms_are_recovered(model, kep, vp, delay, times):
    maps = pr.dce_maps(
        tofts(times, 0.15, kep, vp, delay), plasma(times), times, model, fit_delay=delay != 0
    )
    assert maps["ktrans"] == pytest.approx(0.15, rel=0.01) and maps["r2"] > 0.9999
    assert maps.get("vp", 0) == pytest.approx(vp, abs=1e-3)
    assert maps.get("delay", 0) == pytest.approx(delay, abs=0.1)
    if kep:
        assert (maps["kep"], maps["ve"]) == pytest.approx((kep, 0.15 / kep), rel=0.01)


def test_noisy_fits_are_as_good_as_those_of_a_general_solver(rng):
    for _ in range(10):
        truth = rng.uniform([0.02, 0.2, 0], [0.2, 2, 0.1])
        curve = tofts(EVEN, *truth) + rng.normal(0, 0.02, len(EVEN))
        best = least_squares(
            lambda p, curve=curve: tofts(EVEN, *p) - curve, truth, bounds=(0, np.inf)
        ).x
        maps = pr.dce_maps(curve, plasma(EVEN), EVEN, "extended-tofts")
        np.testing.assert_allclose(
            [maps[name] for name in ("ktrans", "kep", "vp")], best, rtol=0.01, atol=2e-4
        )


def test_patlaks_standard_errors_match_the_scatter(rng):
    curves = tofts(UNEVEN, 0.01, 0, 0.03)[:, None] + rng.normal(0, 0.02, (len(UNEVEN), 3000))
    maps = pr.dce_maps(curves, plasma(UNEVEN), UNEVEN)
    for name in ("ktrans", "vp"):
        assert maps[f"{name}_se"].mean() == pytest.approx(maps[name].std(), rel=0.05)


def test_the_initial_area_of_a_ramp_and_of_too_short_a_series():
    ramp = np.maximum(EVEN - 20, 0)
    assert pr.dce_maps(ramp, plasma(EVEN), EVEN)["iauc"] == pytest.approx(60**2 / 2)
    assert np.isnan(pr.dce_maps(ramp[:60], plasma(EVEN[:60]), EVEN[:60])["iauc"])


def test_what_the_data_do_not_determine_is_nan():
    curves = np.stack(
        [tofts(EVEN, 0.02, 0, 0), 0 * EVEN, 0.3 * plasma(EVEN), np.nan * EVEN], axis=1
    )
    maps = pr.dce_maps(curves, plasma(EVEN), EVEN, "tofts")
    np.testing.assert_allclose(maps["ktrans"], [0.02, 0, np.nan, np.nan], rtol=0.01)
    assert np.isnan(maps["ve"]).all()


def ernst(t1, degrees, tr=0.005):
    angle, e1 = np.deg2rad(degrees), np.exp(-tr / t1)
    return 900 * np.sin(angle) * (1 - e1) / (1 - e1 * np.cos(angle))


def test_t1_with_and_without_b1():
    angles, t1, b1 = np.array([2, 7, 20]), np.array([0.05, 0.8, 4.5]), np.array([0.8, 1, 1.2])
    fitted = pr.fit_t1(ernst(t1, angles[:, None] * b1), angles, 0.005, b1=b1)
    np.testing.assert_allclose([fitted["t1"], fitted["m0"]], [t1, [900] * 3], rtol=1e-4)
    assert pr.fit_t1(ernst(1, angles * 1.1), angles, 0.005)["t1"] == pytest.approx(1.21, rel=0.01)
    assert np.isnan(pr.fit_t1(np.array([[0, 1, np.nan], [0, 50, 1]]), [2, 20], 0.005)["t1"]).all()


@pytest.mark.parametrize(
    ("angles", "tr", "message"),
    [([2, 20], 5, "in seconds"), ([0.03, 0.3], 0.005, "radians"), ([5, 5], 0.005, "two different")],
)
def test_t1_refuses_wrong_units(angles, tr, message):
    with pytest.raises(pr.InputError, match=message):
        pr.fit_t1(np.ones(2), angles, tr)


def test_concentration_inverts_the_signal_equation():
    truth = np.array([0, 0.01, 1, 8])
    signal = np.append(ernst(1 / (1 / 1.2 + 4 * truth), 15), 900)
    np.testing.assert_allclose(
        spgr_concentration(signal, signal[0], 1.2, 15, 0.005, 4), [*truth, np.nan], atol=1e-9
    )
