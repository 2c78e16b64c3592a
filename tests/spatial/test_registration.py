from functools import cache

import numpy as np
import pytest

from napari_perfrecon.errors import InputError
from napari_perfrecon.io import read_series
from napari_perfrecon.series import Series, Volume
from napari_perfrecon.spatial.registration import register
from napari_perfrecon.spatial.resampling import coarsened, onto_slices
from napari_perfrecon.study.state import Study
from tests.data import real
from tests.perfusion.dsc.exams import examination

from . import scans


@cache
def target():
    series = examination("tumour", 0, interval=4.0)[0]
    return Volume(series.data[:4].mean(axis=0), series.affine), Study.of(series).tissue


@pytest.mark.parametrize("stored", [scans.sagittal, scans.oblique, scans.far, scans.without_origin])
def test_the_head_movement_is_found_however_the_scan_is_stored(stored):
    scan, truth = stored(*scans.t1("tumour", 7))
    assert max(scans.errors(register(*target(), scan).transform, truth, (0, -18, 10))) < 1


def test_a_real_head_is_not_taken_for_another():
    series = read_series(real("dicom/siemens_mosaic/axasc35"))
    with pytest.raises(InputError, match="another patient"):
        register(*target(), Volume(series.data[0], series.affine))


def test_slices_are_sampled_at_the_right_places_and_as_finely_as_the_scan():
    def ramp(affine, shape):
        places = np.tensordot(affine[:3, :3], np.indices(shape)[::-1], 1)
        return 500 + np.tensordot([1, 2, 3], places + affine[:3, 3, None, None, None], 1)

    affine = scans.rigid((0, 0, 20), (-9, -8, -5)) @ np.diag([2.0, 3, 5, 1])
    series = Series(np.ones((2, 3, 6, 8), np.float32), None, affine)
    own, motion = scans.rigid(shift=(-30, -30, -30)), scans.rigid((3, 2, 1), (1, 2, -1))
    image = onto_slices(Volume(ramp(own, (60, 60, 60)), own), series, motion)
    assert image.shape == (3, 18, 16) and image.dtype == np.float32
    assert coarsened(image, (3, 6, 8)) == pytest.approx(ramp(motion @ affine, (3, 6, 8)), abs=1e-3)
    away = scans.rigid(shift=(200, 0, 0))
    assert not onto_slices(Volume(ramp(own, (60, 60, 60)), own), series, away).any()
