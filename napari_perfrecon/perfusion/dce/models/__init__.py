"""One module for each tracer-kinetic model."""

from .auto import Auto
from .base import KineticModel
from .exchange import Exchange
from .extended_tofts import ExtendedTofts
from .patlak import Patlak
from .tofts import Tofts
from .uptake import Uptake

MODELS: dict[str, type[KineticModel]] = {
    "auto": Auto,
    "patlak": Patlak,
    "tofts": Tofts,
    "extended-tofts": ExtendedTofts,
    "uptake": Uptake,
    "2cxm": Exchange,
}
