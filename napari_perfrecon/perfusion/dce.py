"""DCE: tracer-kinetic maps from concentration."""

from typing import Literal

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ..settings import Settings, setting
from .curves import checked_curves

#: Arterial blood at 3 T, in seconds.
TYPICAL_BLOOD_T1 = 1.65


class DceSettings(Settings):
    """The model, and the constants that turn signal into concentration."""

    model: Literal["patlak"] = setting(
        "patlak",
        "Model",
        "Patlak assumes that no contrast returns from the tissue during the scan.",
        flag="--model",
        names={"patlak": "Patlak"},
    )
    fixed_t1: float = setting(
        1.4,
        "Fixed tissue T1",
        "Used for every voxel when there is no T1 map. Ktrans and vp scale inversely with it.",
        unit="ms",
        scale=1000,
        low=0.05,
        high=10,
        flag="--t1-ms",
    )
    hematocrit: float = setting(
        0.42,
        "Haematocrit",
        "Converts the concentration in whole blood to that in plasma. A fraction, not percent.",
        low=0,
        high=0.8,
        flag="--hematocrit",
    )
    relaxivity: float = setting(
        3.6,
        "Relaxivity (r1)",
        "Of the contrast agent. It cancels out when the AIF is measured in the same series.",
        unit="/mM/s",
        low=0.1,
        high=100,
        flag="--r1",
    )
    blood_t1: float | None = setting(
        None,
        "Blood T1",
        "T1 of the AIF voxels before contrast. Automatic takes it from the T1 map, or 1650 ms "
        "when there is no map.",
        unit="ms",
        scale=1000,
        low=0.05,
        high=10,
        flag="--blood-t1-ms",
    )


def dce_maps(
    concentration: np.ndarray, aif: np.ndarray, times: np.ndarray, model: str = "patlak"
) -> dict[str, np.ndarray]:
    """Fit (t, ...) concentration, with the plasma AIF in the same unit and times in seconds.

    Returns "ktrans" (1/min) and "vp" (a fraction). A voxel that cannot be computed is NaN.
    """
    DceSettings().replace(model=model)
    curves = checked_curves(concentration, aif, times)
    uptake = cumulative_trapezoid(curves.aif, curves.times / 60, initial=0)
    ktrans, vp = np.linalg.pinv(np.stack([uptake, curves.aif], axis=1)) @ curves.values
    return curves.spread({"ktrans": ktrans, "vp": vp})
