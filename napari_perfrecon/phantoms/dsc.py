"""The DSC sample: gradient-echo EPI with the acquisition values of Ulas et al."""

import numpy as np

from ..series import Acquisition, Series
from .anatomy import Phantom, add_rician_noise, make_head
from .circulation import dispersed

#: In a real scan, tissue loses far more signal per unit of contrast than arterial voxels do.
#: The sample does the same, and states the ratio, so that its true maps can be recovered.
ARTERIAL_RESPONSE = 0.125
ACQUISITION = Acquisition(
    frame_interval=1.5, te=0.030, tr=1.5, flip_angle=70, arterial_response=ARTERIAL_RESPONSE
)
_ARRIVAL = 21.0
_PEAK = 715.0
#: Density (g/ml) over the ratio of large- to small-vessel plasma fractions.
_BLOOD_PER_GRAM = 1.04 / 0.73

_SIGNAL = {
    **{"white": 760.0, "grey": 980.0, "csf": 1330.0, "oedema": 1080.0, "rim": 1020.0},
    **{"core": 1220.0, "artery": 1000.0, "vein": 900.0, "skull": 25.0, "scalp": 130.0},
}
_CBV = {"white": 2.0, "grey": 4.4, "oedema": 1.5, "rim": 7.5, "core": 0.8}
_CBF = {"white": 23.0, "grey": 64.0, "oedema": 14.0, "rim": 88.0, "core": 6.0}
_PULSATION = (0.12, 0.105, 0.06, 0.04, 0.032, 0.028, 0.024)
_K2_PER_MINUTE = {"rim": 1.2, "core": 0.25}


def _arterial(times: np.ndarray) -> np.ndarray:
    """ΔR2* of the input: a first pass, a second pass and a slowly clearing plateau."""

    def passage(start: float, rise: float) -> np.ndarray:
        phase = np.maximum(times - start, 0) / rise
        return np.asarray(phase**3 * np.exp(3 * (1 - phase)))

    since = np.maximum(times - _ARRIVAL - 8, 0)
    plateau = -np.expm1(-since / 14) * np.exp(-since / 200)
    curve = passage(_ARRIVAL, 4.8) + 0.13 * passage(_ARRIVAL + 15, 9) + 0.075 * plateau
    return np.asarray(_PEAK * curve)


def dsc_phantom(n_slices: int = 8, snr: float = 38.0, seed: int = 0, leak: bool = True) -> Phantom:
    """60 frames of 128×128. True maps: "cbf", "cbv" (per 100 g), "mtt", "delay" and "k2".

    `snr` counts thermal noise only; with pulsation, the default gives a baseline SNR of 34.
    """
    head = make_head(n_slices, 1.8, 4.0, seed)
    rng = np.random.default_rng([seed, 1])
    times = np.arange(60) * 1.5
    te = 0.030

    density = head.texture(rng, 0.2, 1.1)
    cbv = head.mix(_CBV) * density
    cbf = head.mix(_CBF) * density * head.texture(rng, 0.13, 1.6)
    perfused = cbf > 0
    mtt = np.divide(60 * cbv, cbf, out=np.full(cbf.shape, np.nan), where=perfused)
    delay = 0.1 + 1.7 * head.remoteness * head.texture(rng, 0.4, 3) + head.mix({"white": 0.6})
    k2 = head.mix(_K2_PER_MINUTE) * leak

    rate = np.zeros((len(times), *cbv.shape), dtype=np.float32)
    passage = dispersed(_arterial, times, delay[perfused], mtt[perfused])
    rate[:, perfused] = passage * (cbv[perfused] / 100 * _BLOOD_PER_GRAM)
    # Leaked contrast shortens T1, which reads as a negative ΔR2* that builds up with time.
    typical = rate[:, perfused].mean(axis=1, dtype=np.float64)
    leaked = (np.cumsum(typical) - typical / 2) * 1.5 / 60
    rate[:, k2 > 0] -= np.outer(leaked, k2[k2 > 0])
    for vessel, lag, dispersion, response in (
        ("artery", 1.2 * np.maximum(head.remoteness - 0.3, 0), 0.05, 1.0),
        ("vein", 2.5 + 3.0 * head.remoteness * head.texture(rng, 0.4, 2), 3.0, 1.25),
    ):
        fraction = head.fractions[vessel]
        inside = fraction > 0
        blood = dispersed(_arterial, times, lag[inside], dispersion + lag[inside] / 3)
        rate[:, inside] += blood * (fraction[inside] * ARTERIAL_RESPONSE * response)

    baseline = head.mix(_SIGNAL) * head.texture(rng, 0.04, 0.8) * head.texture(rng, 0.06, 16)
    signal = np.exp(rate * np.float32(-te), out=rate)
    signal *= baseline
    # The pulse moves CSF and blood, at a phase that differs from frame to frame and with place.
    moving = head.mix({"csf": 1.0, "artery": 0.4, "vein": 0.4, "grey": 0.04, "white": 0.04})
    for depth in _PULSATION:
        pattern = moving * np.log(head.texture(rng, depth, 2.5))
        for frame, beat in zip(signal, rng.uniform(0, 2 * np.pi, len(times)), strict=True):
            frame *= 1 + np.float32(np.sin(beat)) * pattern.astype(np.float32)
    data = add_rician_noise(signal, float(baseline[head.brain].mean()) / snr, rng)
    sources = dict.fromkeys(dict(ACQUISITION), "sample")
    series = Series(data, times, head.affine, ACQUISITION, sources)
    truth = {"cbf": cbf, "cbv": cbv, "mtt": mtt, "delay": delay, "k2": k2}
    return Phantom(series, truth, _arterial(times), head)
