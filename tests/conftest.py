import numpy as np
import pytest

from napari_perfrecon.phantoms.dce import dce_phantom
from napari_perfrecon.phantoms.dsc import dsc_phantom


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture(scope="session")
def dsc():
    return dsc_phantom()


@pytest.fixture(scope="session")
def dce():
    return dce_phantom()
