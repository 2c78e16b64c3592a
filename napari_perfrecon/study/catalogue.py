"""The name, the unit and the display range of each map."""

from typing import NamedTuple

import numpy as np


class Quantity(NamedTuple):
    """`signed` maps are shown around zero."""

    label: str
    unit: str
    signed: bool = False

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})"


QUANTITIES = {
    "cbf": Quantity("CBF", "ml/100 g/min"),
    "cbv": Quantity("CBV", "ml/100 g"),
    "mtt": Quantity("MTT", "s"),
    "ktrans": Quantity("Ktrans", "1/min"),
    "vp": Quantity("vp", "fraction"),
    "t1": Quantity("T1", "s"),
}


def display_limits(name: str, values: np.ndarray) -> tuple[float, float]:
    """Limits from zero to the 98th percentile, so that vessels do not darken the tissue."""
    signed = QUANTITIES[name].signed
    finite = values[np.isfinite(values)]
    top = float(np.percentile(np.abs(finite), 98)) if finite.size else 0.0
    top = float(f"{top:.2g}") or 1.0
    return -top if signed else 0.0, top
