"""One module for each tracer-kinetic model."""

from .base import KineticModel
from .extended_tofts import ExtendedTofts
from .patlak import Patlak
from .tofts import Tofts

MODELS: dict[str, type[KineticModel]] = {
    "patlak": Patlak,
    "tofts": Tofts,
    "extended-tofts": ExtendedTofts,
}
