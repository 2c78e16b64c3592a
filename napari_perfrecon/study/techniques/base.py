"""All that differs between DSC and DCE. Voxels are flat (z, y, x) indices."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from ...perfusion.curves import Samples
from ...perfusion.quantities import QUANTITIES
from ...series import Series
from ...settings import Settings
from ..results import Aif, AutomaticMask
from ..state import Study

Values = dict[str, np.ndarray]
WRONG_UNIT = "Check its unit: it may be off by a factor of 1000."


class Share(NamedTuple):
    """The part of an ROI whose finite values in a map pass a test. `short` heads a column."""

    label: str
    short: str
    map: str
    test: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Model:
    """A model that is ready for a study's curves, in the frames of the steady state.

    `fit` maps finite (t, voxel) curves and their voxels. `explain` gives the fit to one curve,
    and the x and y of the plot beside it. `known` are (z, y, x) maps that need no fit.
    The rest goes into `Maps`.
    """

    fit: Callable[[np.ndarray, np.ndarray], Values]
    explain: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
    known: Mapping[str, np.ndarray] = field(default_factory=dict)
    masks: Mapping[str, np.ndarray] = field(default_factory=dict)
    normalisation: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Technique(ABC):
    """A technique, applied to one study."""

    study: Study
    label: ClassVar[str]
    settings_type: ClassVar[type[Settings]]
    #: Whether the bolus lowers the signal.
    drops: ClassVar[bool]
    #: The acquisition values, and the attributes of the study, that its maps depend on.
    needs: ClassVar[tuple[str, ...]]
    uses: ClassVar[tuple[str, ...]]
    fewest_baseline_frames: ClassVar[int]
    concentration_label: ClassVar[str]
    #: The AIF's quantity on an axis, in a sentence, and as the column of aif.csv.
    aif_label: ClassVar[str]
    aif_quantity: ClassVar[str]
    aif_column: ClassVar[str]
    #: Whether its models use an AIF between the frames.
    fine_aif: ClassVar[bool] = False
    #: The title and the axes of the plot beside a fit.
    explanation: ClassVar[tuple[str, str, str]]
    #: The settings that only `shares` reads, and no map depends on.
    share_settings: ClassVar[frozenset[str]] = frozenset()

    @property
    def settings(self) -> Settings:
        settings: Settings = getattr(self.study, self.study.kind)
        return settings

    @staticmethod
    def automatic_mask(series: Series, tissue: np.ndarray) -> AutomaticMask:
        """What to map of a series, in which `tissue` stands out from the air."""
        return AutomaticMask(tissue)

    @abstractmethod
    def concentration(
        self, signals: np.ndarray, level: np.ndarray, voxels: np.ndarray, blood: bool
    ) -> np.ndarray:
        """Convert (t, voxel) signals whose baseline is `level`."""

    @abstractmethod
    def find_arteries(self, images: np.ndarray, region: np.ndarray) -> np.ndarray:
        """A (z, y, x) mask of arterial voxels."""

    def unlike_artery(self, voxels: np.ndarray) -> str | None:
        """Why the population's curve should stand in for what the search found, if it should."""
        return None

    def from_blood(
        self, values: np.ndarray, voxels: np.ndarray | None
    ) -> tuple[np.ndarray, list[str]]:
        """The input function of a curve in whole blood, and notes."""
        return values, []

    @abstractmethod
    def model(self, aif: np.ndarray, times: np.ndarray, fine: Samples | None) -> Model:
        """The model for an AIF at the times of the steady state, and its `Aif.fine`."""

    def regions(self, maps: Mapping[str, np.ndarray]) -> tuple[Values, dict[float, float]]:
        """Further `Maps.masks`, and `Maps.tmax_volumes`, from the finished maps."""
        return {}, {}

    def shares(self, maps: Mapping[str, np.ndarray]) -> list[Share]:
        """The shares that are given for each ROI: by default, those of each category."""
        return [
            Share(
                f"{QUANTITIES[name].label}, {one.name}", one.name, name, partial(np.equal, one.code)
            )
            for name in maps
            for one in QUANTITIES[name].categories
        ]

    @abstractmethod
    def failures(self, voxels: np.ndarray, concentration: np.ndarray) -> Values:
        """For each reason, the voxels that have no concentration."""

    @abstractmethod
    def saturated(self, signals: np.ndarray, noise: float) -> np.ndarray:
        """Which (t, voxel) signals are clipped."""

    @abstractmethod
    def acquisition_warnings(self) -> Iterable[str]:
        """Those that concern the acquisition values, all of which must be known."""

    @abstractmethod
    def aif_warnings(self, aif: Aif, voxels: np.ndarray | None) -> Iterable[str]:
        """Those that concern the AIF, and the voxels that it may come from."""

    @abstractmethod
    def map_warnings(self, maps: Mapping[str, np.ndarray]) -> Iterable[str]:
        """Those that concern the bolus and the finished maps."""
