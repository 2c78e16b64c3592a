"""Whole DCE examinations: slow frames, the choice of the model, and their warnings."""

import numpy as np
import pytest
from scipy.signal import lfilter

from napari_perfrecon.io.aif_table import AifTable, read_aif_table
from napari_perfrecon.perfusion.aif.parker import parker_input
from napari_perfrecon.perfusion.dce.spgr import spgr_signal
from napari_perfrecon.series import Acquisition, Series
from napari_perfrecon.study.results import AifVoxels, PopulationAif
from napari_perfrecon.study.state import Study
from napari_perfrecon.study.steps.mapping import with_maps
from napari_perfrecon.study.storage.archive import open_study, save_study
from napari_perfrecon.study.storage.export import save_maps

LESION, ARTERY = np.zeros((2, 1, 20, 20), dtype=bool)
LESION[0, 4:9, 4:9] = ARTERY[0, 13:15, 13:15] = True
TIMES = {
    "15 s": np.arange(30) * 15.0,
    "20 s": np.arange(24) * 20.0,
    "30 s": np.arange(16) * 30.0,
    "uneven": np.cumsum([0, *[20, 30, 25] * 6]).astype(float),
    "pause": np.array([0, 15, 30, *np.arange(120, 480, 15.0)]),
}


def exam(times, arrival, averaged=False, vp=0.0, kep=0.625, **settings):
    """A lesion with a Ktrans of 0.25 /min, summed in steps of 0.05 s, and its AIF as a table."""
    fine = np.arange(0, times[-1] + 20, 0.05)
    plasma = parker_input(fine - arrival) / 0.58
    within = np.linspace(-0.5, 0.5, 101) * np.diff(times).min() * averaged

    def frames(curve):
        return np.interp(times[:, None] + within, fine, curve).mean(axis=1)[:, None, None, None]

    def tissue(ktrans, kep, vp):
        return frames(vp * plasma + lfilter([ktrans / 1200], [1, -np.exp(-kep / 1200)], plasma))

    curves = np.where(LESION, tissue(0.25, kep, vp), tissue(0.03, min(kep, 0.15), vp / 4))
    rates = np.where(ARTERY, 1 / 1.65 + 3.6 * 0.58 * frames(plasma), 1 / 1.4 + 3.6 * curves)
    signal = spgr_signal(20000, rates, 20, 0.005)
    signal += np.random.default_rng(0).normal(0, 2, signal.shape)
    acquisition = Acquisition(frame_interval=float(times[1]), tr=0.005, flip_angle=20)
    study = Study.of(Series(signal.astype(np.float32), times, np.eye(4), acquisition))
    return study.change(
        kind="dce",
        tissue=np.ones_like(LESION),
        aif=AifTable(fine[::20], plasma[::20], 1.0, quantity="dce"),
        dce=study.dce.replace(**settings),
    )


def ktrans(study):
    return np.median(with_maps(study).maps.values["ktrans"][LESION])


@pytest.mark.parametrize("averaged", [False, True])
@pytest.mark.parametrize(("model", "vp"), [("tofts", 0), ("auto", 0.04)])
@pytest.mark.parametrize("frames", TIMES)
def test_slow_frames_give_the_true_ktrans(frames, model, vp, averaged):
    for arrival in (92, 101, 113):
        study = exam(TIMES[frames], arrival, averaged, vp, model=model)
        assert ktrans(study) == pytest.approx(0.25, rel=0.1)
        assert ktrans(study.change(aif=PopulationAif())) == pytest.approx(0.25, rel=0.1)


@pytest.mark.parametrize("source", ["table", "parker", "fitted", "voxels"])
def test_an_exported_aif_and_a_stored_study_keep_the_maps(source, tmp_path):
    study = exam(TIMES["15 s"], 62, averaged=True, vp=0.04)
    voxels = AifVoxels(ARTERY, "roi")
    study = study.change(aif={"table": study.aif, "parker": PopulationAif()}.get(source, voxels))
    study = with_maps(study.change(curves=study.curves.replace(smooth_aif=source == "fitted")))
    save_maps(study, tmp_path)
    save_study(study, tmp_path / "a.perfrecon")
    stored = open_study(tmp_path / "a.perfrecon").maps.aif
    np.testing.assert_array_equal(stored.samples(0)[1], study.maps.aif.samples(0)[1])
    assert len(read_aif_table(tmp_path / "aif.csv").times) == len(study.times)
    table = read_aif_table(tmp_path / ("aif.csv" if source == "voxels" else "aif_fine.csv"))
    plain = study.curves.replace(smooth_aif=False)
    again = with_maps(study.change(aif=table, curves=plain))
    for name in ("ktrans", "vp", "iauc"):
        np.testing.assert_allclose(again.maps.values[name], study.maps.values[name], 1e-3, 1e-6)


@pytest.mark.parametrize(
    ("step", "measured", "settings", "expected"),
    [
        (4, True, {}, None),
        (20, False, {}, None),
        (4, False, {"model": "patlak", "kep": 0}, None),
        (4, False, {"model": "2cxm"}, None),
        (4, False, {"model": "patlak"}, "The Patlak model does not fit"),
        (4, False, {"model": "uptake", "vp": 0.1}, "The Uptake model does not fit"),
        (20, True, {}, "too slow for the first pass"),
        (15, False, {"model": "2cxm"}, "too slow to tell plasma flow"),
        (60, False, {}, "too slow for Ktrans"),
    ],
)
def test_warnings_on_the_model_and_the_frame_rate(step, measured, settings, expected):
    study = exam(np.arange(0, 700.0, step), 150, **settings)
    study = study.change(aif=AifVoxels(ARTERY, "roi")) if measured else study
    warnings = " ".join(with_maps(study).maps.warnings)
    assert expected in warnings if expected else not warnings
