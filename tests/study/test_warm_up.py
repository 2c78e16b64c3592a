"""Opening images waits for no kernel, and the window's compiling gives way to it."""

import os
import sys
import threading

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import napari_perfrecon as pr
from napari_perfrecon.gui import compiling
from napari_perfrecon.gui.jobs import THREAD_NAME
from napari_perfrecon.study.steps.loading import load_study, start_study
from tests import dce_exam
from tests.data import save_small_dsc

SET_PRIORITY = getattr(os, "setpriority", None)


def test_opening_images_and_flip_angles_calls_no_kernel(tmp_path, monkeypatch):
    def called(*_):
        raise AssertionError("A kernel was called.")

    for name, module in list(sys.modules.items()):
        for key, value in list(vars(module).items()) if name.startswith(pr.__name__) else ():
            if isinstance(value, Dispatcher):
                monkeypatch.setattr(module, key, called)
    with pytest.raises(AssertionError, match="kernel"):
        pr.sampling_mask("poisson", (2, 16, 16), 4)
    assert load_study(save_small_dsc(tmp_path / "scan.nii")).kind == "dsc"
    flips = tuple(dce_exam.flip_image(angle) for angle in (2, 10))
    assert np.isfinite(start_study(dce_exam.series(flips)).t1.values).any()


@pytest.mark.skipif(sys.platform != "linux", reason="It asks GNU's nice.")
def test_compiling_gives_way_while_a_job_runs(monkeypatch):
    steps, waiting, job_ends = [], threading.Event(), threading.Event()

    def warming_up():
        waiting.set()
        yield
        steps.append(job_ends.is_set())

    monkeypatch.setattr(compiling, "_COMMAND", ("sh", "-c", 'sleep 1; [ "$(nice)" = 19 ]'))
    monkeypatch.setattr(compiling, "warming_up", warming_up)
    monkeypatch.setattr(os, "setpriority", SET_PRIORITY)  # Other tests do without it.
    job = threading.Thread(target=job_ends.wait, name=THREAD_NAME, daemon=True)
    preparing = threading.Thread(target=compiling._prepare, daemon=True)
    job.start(), preparing.start()
    lowered = waiting.wait(60)
    preparing.join(0.3)
    job_ends.set()
    preparing.join()
    assert lowered and steps == [True]
