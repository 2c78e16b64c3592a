"""Wu et al., Magn Reson Med 50:164, 2003, doi:10.1002/mrm.10522."""

from .svd import Svd


class Circulant(Svd):
    """Truncated SVD of the block-circulant matrix, which is insensitive to delay."""

    label = "Circulant SVD"
