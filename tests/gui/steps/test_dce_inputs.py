import numpy as np
import pytest

from tests import dce_exam as exam
from tests.data import save


def test_parker_is_scaled_and_flip_angles_come_from_one_file(window, answer, tmp_path):
    scan = save(tmp_path / "dyn.nii", exam.signal(exam.TIMES), step=4, sidecar=exam.SIDECAR)
    answer("ask_file", scan)
    window.click(window.bench.load.main)
    curves = window.go("Curves")
    assert not curves.scaled.isEnabled()
    window.click(curves.main)
    window.click(curves.scaled)
    assert "The tail is that of 0.1 mmol/kg" in curves.about_aif.text()
    window.click(curves.scaled)
    assert "tail" not in curves.about_aif.text()

    flips = np.concatenate([exam.signal([0], flip) for flip in (2, 15)])
    answer("ask_files", [save(tmp_path / "vfa.nii", flips, sidecar={"FlipAngle": 2})])
    answer("ask_flip_angles", [2, 15])
    window.click(window.go("Maps").t1.flips)
    assert np.median(window.study.t1.values[exam.LESION]) == pytest.approx(1.2, rel=0.02)
