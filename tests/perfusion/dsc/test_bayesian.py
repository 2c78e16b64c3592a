import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import napari_perfrecon as pr
from tests.perfusion.dsc.simulation import RESIDUES, TIMES, arterial, population, tissue

AIF = arterial(TIMES)


@pytest.mark.parametrize("leakage", [False, True])
@pytest.mark.parametrize("residue", RESIDUES)
def test_flow_transit_and_delay_at_snr_50(residue, leakage, rng):
    curves, mtt, delay = population(residue, 50, rng)
    maps = pr.dsc_maps(curves, AIF, TIMES, method="bayesian", leakage=leakage)
    assert np.median(np.abs(maps["cbf"] * mtt / 240 - 1)) < 0.12
    assert np.median(np.abs(maps["mtt"] / mtt - 1)) < 0.12
    assert np.median(np.abs(maps["delay"] - delay)) < 0.5
    assert np.mean(np.abs(maps["cbf"] - 240 / mtt) < 1.96 * maps["cbf_sd"]) > 0.75


@pytest.mark.parametrize("method", ["bayesian", "circulant"])
def test_a_leak_of_either_sign_is_corrected_and_late_slow_tissue_is_no_leak(method):
    normal = tissue("gamma", 4, 1)
    leak = 0.04 * cumulative_trapezoid(AIF, TIMES / 60, initial=0)
    odd = [2 * normal - 0.9 * leak, 2 * normal + 0.9 * leak, tissue("gamma", 12, 9)]
    curves = np.stack([*odd, *[normal] * 20], axis=1)
    maps = pr.dsc_maps(curves, AIF, TIMES, method=method, leakage=True)
    np.testing.assert_allclose(maps["k2"][:4], [0.9, -0.9, 0, 0], atol=0.03)
    np.testing.assert_allclose(maps["cbv_corrected"][:4], [8, 8, 4, 4], rtol=0.03)
    assert maps["cbv"][0] < 6 and maps["cbv"][1] > 10


def test_noise_alone_gets_no_transit_time(rng):
    curves = population("gamma", 50, rng)[0]
    curves[:, :60] = rng.normal(0, 0.67, (60, 60))
    curves[:, 0] = 0
    maps = pr.dsc_maps(curves, AIF, TIMES, method="bayesian")
    for name in ("mtt", "delay", "tmax"):
        assert np.isnan(maps[name][:60]).mean() > 0.9 and np.isfinite(maps[name][60:]).all()
    assert abs(np.median(maps["cbv"][:60])) < 0.2 and maps["cbf"][0] == 0


def test_the_result_does_not_depend_on_the_unit_of_concentration(rng):
    curves = population("exponential", 50, rng, 20)[0]
    first, second = (pr.dsc_maps(k * curves, k * AIF, TIMES, method="bayesian") for k in (1, 1e-5))
    np.testing.assert_allclose(first["cbf"], second["cbf"], rtol=1e-3)
