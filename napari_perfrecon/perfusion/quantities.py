"""The name, the unit and the display range of each map."""

from typing import NamedTuple

import numpy as np


class Quantity(NamedTuple):
    """`signed` maps are shown around zero."""

    label: str
    unit: str
    signed: bool = False
    from_zero: bool = True

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})"

    def show(self, value: float) -> str:
        """The label, a value and the unit."""
        if not np.isfinite(value):
            return f"no {self.label}"
        unit = {"fraction": "", "1/min": " /min"}.get(self.unit, f" {self.unit}")
        return f"{self.label} {value:.3g}{unit}"


QUANTITIES = {
    "cbf": Quantity("CBF", "ml/100 g/min"),
    "cbv": Quantity("CBV", "ml/100 g"),
    "mtt": Quantity("MTT", "s"),
    "tmax": Quantity("Tmax", "s", from_zero=False),
    "ttp": Quantity("Time to peak", "s", from_zero=False),
    "cbv_corrected": Quantity("Corrected CBV", "ml/100 g"),
    "k2": Quantity("Leakage K2", "1/min", signed=True),
    "rcbf": Quantity("Relative CBF", "ratio"),
    "rcbv": Quantity("Relative CBV", "ratio"),
    "rcbv_corrected": Quantity("Relative corrected CBV", "ratio"),
    "ktrans": Quantity("Ktrans", "1/min"),
    "vp": Quantity("vp", "fraction"),
    "ve": Quantity("ve", "fraction"),
    "kep": Quantity("kep", "1/min"),
    "ktrans_se": Quantity("Ktrans standard error", "1/min"),
    "vp_se": Quantity("vp standard error", "fraction"),
    "delay": Quantity("Arterial delay", "s", from_zero=False),
    "iauc": Quantity("Initial area, 60 s", "mM s"),
    "r2": Quantity("Goodness of fit", "R²"),
    "t1": Quantity("T1", "s"),
}


#: For signed maps: blue and orange rise equally in lightness from black at zero.
DIVERGING_COLOURS = ("#9ecbff", "#2f6ca8", "#111111", "#a05a14", "#ffbb78")
#: Each unit in UCUM, as DICOM wants it.
UNIT_CODES = {
    "ml/100 g/min": "mL/(100.g)/min",
    "ml/100 g": "mL/(100.g)",
    "s": "s",
    "1/min": "/min",
    "ratio": "{ratio}",
    "fraction": "1",
    "mM s": "mmol/L.s",
    "R²": "1",
}


def display_limits(name: str, values: np.ndarray) -> tuple[float, float]:
    """Limits up to a high percentile, so that vessels do not darken the tissue."""
    quantity, finite = QUANTITIES[name], values[np.isfinite(values)]
    if name == "r2" or finite.size == 0:
        return 0.0, 1.0
    if not quantity.from_zero:
        # Times are arbitrary where no bolus arrives, as in the ventricles, so the tails are wide.
        low, high = np.percentile(finite, (5, 90))
        return float(np.floor(low - (high - low) / 2)), float(np.floor(2 * high - low) + 1)
    # A leak is rare, and would fall outside the usual percentile.
    top = np.percentile(np.abs(finite), 99.5 if name == "k2" else 98)
    top = float(f"{top:.2g}") or 1.0
    return -top if quantity.signed else 0.0, top
