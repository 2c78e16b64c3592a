"""One module for each deconvolution."""

from .bayesian import Bayesian
from .circulant import Circulant
from .oscillation import Oscillation
from .standard import Standard
from .svd import Svd
from .tikhonov import Tikhonov

DECONVOLUTIONS: dict[str, type[Bayesian | Svd]] = {
    "bayesian": Bayesian,
    "circulant": Circulant,
    "oscillation": Oscillation,
    "tikhonov": Tikhonov,
    "standard": Standard,
}
