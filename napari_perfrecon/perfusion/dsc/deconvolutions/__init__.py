"""One module for each deconvolution."""

from .circulant import Circulant
from .oscillation import Oscillation
from .standard import Standard
from .svd import Svd
from .tikhonov import Tikhonov

DECONVOLUTIONS: dict[str, type[Svd]] = {
    "circulant": Circulant,
    "oscillation": Oscillation,
    "tikhonov": Tikhonov,
    "standard": Standard,
}
