"""How closely an anatomical scan is aligned, on the examinations of `dsc_exam.py`."""

import time

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_perfrecon.errors import InputError
from napari_perfrecon.series import Volume
from napari_perfrecon.spatial.registration import movement, register
