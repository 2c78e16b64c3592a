"""How the maps are shown. It is saved with the study, and no result depends on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..perfusion.quantities import QUANTITIES, display_limits
from .results import Maps

LAYOUTS = ("one", "panes", "slices")
#: napari and matplotlib know them by these names.
COLOUR_MAPS = ("viridis", "turbo")
#: Less tissue than this with Tmax above 6 s is found in normal brains too.
NOTABLE_ML = 5

_TUMOUR = ("rcbv_corrected", "rcbv", "rcbf", "k2", "psr")
_STROKE = ("tmax", "cbf", "cbv", "mtt")
_DCE = ("ktrans", "ve", "vp", "curve_type", "peak_enhancement", "wash_out")


@dataclass(frozen=True)
class Display:
    """The reader's choices.

    Attributes:
        layout: one image, four panes, or all slices of one map.
        panes: the maps that were chosen. The first is also that of the other layouts.
        opacity: of a map over the anatomy, from 0 to 1.
        thresholds: for a map, the value in its unit below which it is not drawn.
        windows: for a map, the limits that replace those of its quantity.
    """

    layout: str = "one"
    panes: tuple[str, ...] = ()
    opacity: float = 0.7
    thresholds: Mapping[str, float] = field(default_factory=dict)
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    colour_map: str = "viridis"
    smooth: bool = True

    def __post_init__(self) -> None:
        known = self.layout in LAYOUTS and self.colour_map in COLOUR_MAPS
        ordered = all(low < high for low, high in self.windows.values())
        if not (known and ordered and 0 <= self.opacity <= 1):
            raise ValueError(f"no such display: {self}")

    def shown_maps(self, maps: Maps) -> tuple[str, ...]:
        """Up to three maps: those chosen, and then those that suit the findings."""
        if maps.tmax_volumes.get(6.0, 0) >= NOTABLE_ML:
            suited: tuple[str, ...] = _STROKE
        else:
            corrected = "rcbv_corrected" in maps.values
            suited = tuple(name for name in _TUMOUR if not (corrected and name == "rcbv"))
        wanted = dict.fromkeys((*self.panes, *suited, *_DCE, *maps.values))
        return tuple(name for name in wanted if name in maps.values)[:3]

    def limits(self, name: str, values: np.ndarray) -> tuple[float, float]:
        """The window of a map."""
        return self.windows.get(name) or display_limits(name, values)

    def drawn(self, name: str, values: np.ndarray) -> np.ndarray:
        """A map with NaN where its threshold hides it. A signed map is judged by its size."""
        if name not in self.thresholds:
            return values
        size = np.abs(values) if QUANTITIES[name].signed else values
        return np.where(size >= self.thresholds[name], values, np.nan)
