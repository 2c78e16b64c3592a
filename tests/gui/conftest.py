import threading

import napari
import pytest
from napari.settings import get_settings

from napari_perfrecon.gui import dialogs
from napari_perfrecon.gui.compiling import background_compilation
from tests.data import save_small_dsc
from tests.driver import Driver, spin, wait_until


@pytest.fixture
def window(qtbot, caplog, request):
    """A real, shown viewer with the workbench. Any logged error or leaked job fails the test."""
    get_settings().application.save_window_geometry = False
    background_compilation().join()
    viewer = napari.Viewer(show=False)
    driver = Driver(viewer, **getattr(request, "param", {}))
    yield driver
    if driver.viewer is not None:
        viewer.close()
    wait_until(lambda: not any(one.name == "perfrecon-job" for one in threading.enumerate()), 20)
    spin()
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


@pytest.fixture
def answer(monkeypatch):
    """answer("ask_file", path) stands in for the user in the next dialogs of that kind."""
    return lambda dialog, value: monkeypatch.setattr(dialogs, dialog, lambda *_: value)


@pytest.fixture
def opened(window, answer, tmp_path):
    """The window with a small DSC series."""
    answer("ask_file", save_small_dsc(tmp_path / "small.nii"))
    window.click(window.bench.load.main)
    return window
