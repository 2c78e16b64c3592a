"""Every quantity that is mapped: its name, unit, display range and plausible values."""

from typing import NamedTuple

import numpy as np


class Category(NamedTuple):
    """One class of a map whose values are codes, not amounts."""

    code: int
    name: str
    colour: str


class Quantity(NamedTuple):
    """One kind of map.

    Attributes:
        signed, from_zero: whether it is shown around zero, or from zero upwards.
        window: fixed display limits. Without them, `percentile` gives the upper one.
        main: whether a diagnosis rests on it. Agreement is judged by these.
        median: where the median of the tissue lies, in any patient.
        ceiling: what no voxel can exceed.
        nan_reason: why it is NaN in a voxel that has a curve.
        categories: what its values stand for, if they are codes, which rise in steps of 1.
    """

    label: str
    unit: str
    signed: bool = False
    from_zero: bool = True
    window: tuple[float, float] | None = None
    percentile: float = 98
    main: bool = False
    median: tuple[float, float] | None = None
    ceiling: float = np.inf
    nan_reason: str = ""
    categories: tuple[Category, ...] = ()

    @property
    def title(self) -> str:
        return self.label if self.categories else f"{self.label} ({self.unit})"

    @property
    def legend(self) -> str:
        """What each code stands for, or "" for amounts."""
        return ", ".join(f"{one.code} {one.name}" for one in self.categories)

    def show(self, value: float) -> str:
        """The label, a value and the unit."""
        if not np.isfinite(value):
            return f"no {self.label}"
        if names := [one.name for one in self.categories if one.code == value]:
            return f"{self.label}: {names[0]}"
        unit = {"fraction": "", "1/min": " /min"}.get(self.unit, f" {self.unit}")
        return f"{self.label} {value:.3g}{unit}"


_NO_BOLUS = "no bolus (no MTT or times)"

QUANTITIES = {
    "cbf": Quantity("CBF", "ml/100 g/min", percentile=95, main=True, median=(8, 120)),
    "cbv": Quantity("CBV", "ml/100 g", percentile=95, main=True, median=(0.8, 10)),
    "cbv_corrected": Quantity("Corrected CBV", "ml/100 g", percentile=95),
    "mtt": Quantity("MTT", "s", main=True, median=(1.5, 16), nan_reason=_NO_BOLUS),
    "tmax": Quantity("Tmax", "s", window=(0, 12), nan_reason=_NO_BOLUS),
    "rcbf": Quantity("Relative CBF", "ratio", percentile=95),
    "rcbv": Quantity("Relative CBV", "ratio", percentile=95),
    "rcbv_corrected": Quantity("Relative corrected CBV", "ratio", percentile=95),
    "psr": Quantity("Signal recovery", "%", window=(0, 150), nan_reason=_NO_BOLUS),
    "peak_height": Quantity("Peak height", "1/s", percentile=95),
    "k2": Quantity("Leakage K2", "1/min", signed=True, percentile=99.5),
    "ttp": Quantity("Time to peak", "s", from_zero=False),
    "ktrans": Quantity(
        "Ktrans",
        "1/min",
        main=True,
        median=(-0.002, 1.5),
        ceiling=5,
        nan_reason="exchange too fast to measure (as in vessels)",
    ),
    "vp": Quantity("vp", "fraction", main=True, median=(-0.005, 0.35), ceiling=1),
    "ve": Quantity("ve", "fraction", main=True, nan_reason="no visible washout (no ve or kep)"),
    "kep": Quantity("kep", "1/min"),
    "fp": Quantity(
        "Plasma flow",
        "ml/100 ml/min",
        main=True,
        percentile=95,
        nan_reason="a plasma transit that the frames do not show (no flow)",
    ),
    "ps": Quantity(
        "Permeability (PS)", "1/min", main=True, nan_reason="only one compartment (no PS or vp)"
    ),
    "ktrans_se": Quantity("Ktrans standard error", "1/min"),
    "vp_se": Quantity("vp standard error", "fraction"),
    "ve_se": Quantity("ve standard error", "fraction", percentile=90),
    "fp_se": Quantity("Plasma flow standard error", "ml/100 ml/min", percentile=90),
    "ps_se": Quantity("PS standard error", "1/min", percentile=90),
    "delay": Quantity("Arterial delay", "s", from_zero=False),
    "iauc": Quantity(
        "Initial area, 60 s", "mM s", nan_reason="under 60 s of enhancement (no initial area)"
    ),
    "cbf_sd": Quantity("CBF standard deviation", "ml/100 g/min"),
    "r2": Quantity("Goodness of fit", "R²", window=(0, 1), nan_reason="a constant signal"),
    "model": Quantity(
        "Model",
        "category",
        categories=(Category(1, "Patlak", "#56b4e9"), Category(2, "Extended Tofts", "#e69f00")),
    ),
    "t1": Quantity("T1", "s"),
    "peak_enhancement": Quantity("Peak enhancement", "%", nan_reason="only noise before contrast"),
    "wash_in": Quantity("Wash-in", "%/min"),
    "wash_out": Quantity("Wash-out", "%/min", signed=True, percentile=99),
    "curve_type": Quantity(
        "Curve type",
        "category",
        categories=(
            Category(1, "Persistent", "#2f7bff"),
            Category(2, "Plateau", "#ffe030"),
            Category(3, "Washout", "#f02020"),
        ),
        nan_reason="little enhancement (no curve type, SER or time to peak)",
    ),
    "ser": Quantity(
        "Signal enhancement ratio",
        "ratio",
        window=(0, 2),
        nan_reason="no delayed enhancement (no SER)",
    ),
}


#: For signed maps: blue and orange rise equally in lightness from black at zero.
DIVERGING_COLOURS = ("#9ecbff", "#2f6ca8", "#111111", "#a05a14", "#ffbb78")
#: Each unit in UCUM, as DICOM wants it.
UNIT_CODES = {
    "ml/100 g/min": "mL/(100.g)/min",
    "ml/100 ml/min": "mL/(100.mL)/min",
    "ml/100 g": "mL/(100.g)",
    "s": "s",
    "1/s": "/s",
    "%": "%",
    "%/min": "%/min",
    "1/min": "/min",
    "ratio": "{ratio}",
    "fraction": "1",
    "mM s": "mmol/L.s",
    "R²": "1",
    "category": "{category}",
}
#: Each quantity's code and meaning in DICOM's own scheme (PS3.16), where that has one.
_DCM_CODES = {
    "cbf": ("126390", "Absolute Regional Blood Flow"),
    "cbv": ("126391", "Absolute Regional Blood Volume"),
    "cbv_corrected": ("126391", "Absolute Regional Blood Volume"),
    "rcbf": ("126397", "Relative Regional Blood Flow"),
    "rcbv": ("126398", "Relative Regional Blood Volume"),
    "rcbv_corrected": ("126398", "Relative Regional Blood Volume"),
    "mtt": ("113052", "Mean Transit Time"),
    "tmax": ("113084", "Tmax"),
    "ttp": ("113069", "Time To Peak"),
    "ktrans": ("126312", "Ktrans"),
    "kep": ("126313", "kep"),
    "ve": ("126314", "ve"),
    "vp": ("126331", "vp"),
    "iauc": ("126321", "IAUC60"),
    "r2": ("126220", "R2-Coefficient"),
    "t1": ("113063", "T1"),
}


def dicom_code(name: str) -> tuple[str, str, str]:
    """A quantity's code value, scheme and meaning. Without a standard code, its name is one."""
    if name in _DCM_CODES:
        return _DCM_CODES[name][0], "DCM", _DCM_CODES[name][1]
    return name, "99PERFRECON", QUANTITIES[name].label


def display_limits(name: str, values: np.ndarray) -> tuple[float, float]:
    """Limits up to a high percentile, so that vessels do not darken the tissue."""
    quantity, finite = QUANTITIES[name], values[np.isfinite(values)]
    if codes := [one.code for one in quantity.categories]:
        return min(codes) - 0.5, max(codes) + 0.5
    if quantity.window or finite.size == 0:
        return quantity.window or (0.0, 1.0)
    if not quantity.from_zero:
        # Times are arbitrary where no bolus arrives, as in the ventricles, so the tails are wide.
        low, high, late = np.percentile(finite, (5, 90, quantity.percentile))
        # A late territory lies far above the rest, and must not saturate.
        last = min(max(2 * high - low, late), high + 4 * (high - low))
        ends = np.floor(np.clip((low - (high - low) / 2, last), finite.min(), finite.max()))
        return float(ends[0]), float(ends[1] + 1)
    top = float(f"{np.percentile(np.abs(finite), quantity.percentile):.2g}") or 1.0
    return -top if quantity.signed else 0.0, top
