"""The DCE sample: spoiled gradient echo with the acquisition values of Ulas et al."""

import numpy as np

from ..perfusion.aif.parker import parker_blood
from ..perfusion.dce.spgr import spgr_signal
from ..series import Acquisition, Series, Volume
from .anatomy import Phantom, add_rician_noise, make_head, t1_scan
from .circulation import dispersed

FLIP_ANGLES = (2.0, 5.0, 10.0, 15.0, 20.0, 30.0)
RELAXIVITY = 3.6
HEMATOCRIT = 0.42
_INTERVAL, _TR, _FLIP = 7.25, 0.006, 10.0
ACQUISITION = Acquisition(frame_interval=_INTERVAL, te=0.00232, tr=_TR, flip_angle=_FLIP)
_INJECTION = 52.0

_M0 = {
    **{"white": 13800.0, "grey": 16200.0, "csf": 20000.0, "oedema": 16800.0, "rim": 17000.0},
    **{"core": 18400.0, "artery": 17400.0, "vein": 17400.0, "skull": 1800.0, "scalp": 11000.0},
}
_T1 = {
    **{"white": 0.95, "grey": 1.5, "csf": 4.0, "oedema": 1.6, "rim": 1.7},
    **{"core": 2.5, "artery": 1.65, "vein": 1.65, "skull": 0.6, "scalp": 0.55},
}
_KTRANS = {"white": 4e-4, "grey": 8e-4, "oedema": 0.003, "rim": 0.05, "core": 0.008, "scalp": 0.02}
_VE = {"white": 0.2, "grey": 0.2, "oedema": 0.35, "rim": 0.45, "core": 0.6, "scalp": 0.15}
_VP = {"white": 0.011, "grey": 0.025, "oedema": 0.009, "rim": 0.06, "core": 0.005, "scalp": 0.01}


def _plasma(times: np.ndarray) -> np.ndarray:
    """Parker's input, averaged over a frame as the paper averages five short frames."""
    within = np.linspace(-0.4, 0.4, 5) * _INTERVAL
    blood = sum(parker_blood(times + shift - _INJECTION) * (times + shift > 45) for shift in within)
    return np.asarray(blood / len(within) / (1 - HEMATOCRIT))


def dce_phantom(n_slices: int = 8, snr: float = 34.0, seed: int = 0) -> Phantom:
    """50 frames of 128×128 by the extended Tofts model, with six flip-angle images.

    True maps: "ktrans" (1/min), "ve", "vp" and "t1" (s).
    """
    head = make_head(n_slices, 2.0, 2.0, seed)
    rng = np.random.default_rng([seed, 2])
    times = np.arange(50) * _INTERVAL

    m0 = head.mix(_M0) * head.texture(rng, 0.03, 0.8) * head.texture(rng, 0.05, 16)
    solid = m0 > 0
    r1 = head.mix({name: _M0[name] / _T1[name] for name in _T1}) / np.maximum(head.mix(_M0), 1)
    r1 *= head.texture(rng, 0.04, 1.2)
    ktrans = head.mix(_KTRANS) * head.texture(rng, 0.25, 1.3)
    ve = head.mix(_VE) * head.texture(rng, 0.1, 1.5)
    vp = head.mix(_VP) * head.texture(rng, 0.18, 1.1)
    delay = 0.2 + 0.8 * head.remoteness

    concentration = np.zeros((len(times), *m0.shape), dtype=np.float32)
    leaky = ktrans > 0
    residence = 60 * ve[leaky] / ktrans[leaky]
    concentration[:, leaky] = ve[leaky] * dispersed(_plasma, times, delay[leaky], residence)
    arteries, veins = (head.fractions[name] * (1 - HEMATOCRIT) for name in ("artery", "vein"))
    for volume, lag, dispersion in (
        (vp, delay, 0.3),
        (arteries, np.maximum(head.remoteness - 0.3, 0), 0.05),
        (veins, 3.0 + 1.5 * head.remoteness, 3.0),
    ):
        inside = volume > 0
        transit = np.full(np.count_nonzero(inside), dispersion)
        concentration[:, inside] += volume[inside] * dispersed(_plasma, times, lag[inside], transit)

    signal = np.zeros_like(concentration)
    rates = r1[solid] + RELAXIVITY * concentration[:, solid]
    signal[:, solid] = spgr_signal(m0[solid], rates, _FLIP, _TR)
    deviation = float(signal[0][head.brain].mean()) / snr
    # Flip-angle images are averaged four times, as T1 mapping usually is.
    images = np.stack([spgr_signal(m0, r1, angle, _TR) for angle in FLIP_ANGLES])
    flip_series = tuple(
        Volume(image, head.affine, Acquisition(tr=_TR, flip_angle=angle))
        for image, angle in zip(
            add_rician_noise(images, deviation / 2, rng), FLIP_ANGLES, strict=True
        )
    )
    series = Series(
        add_rician_noise(signal, deviation, rng),
        times,
        head.affine,
        ACQUISITION,
        dict.fromkeys(("frame_interval", "te", "tr", "flip_angle"), "sample"),
        flip_series=flip_series,
        beside=(t1_scan(head, seed),),
    )
    t1 = np.divide(1, r1, out=np.full(r1.shape, np.nan), where=solid)
    truth = {"ktrans": ktrans, "ve": ve, "vp": vp + arteries + veins, "t1": t1}
    return Phantom(series, truth, _plasma(times), head)
