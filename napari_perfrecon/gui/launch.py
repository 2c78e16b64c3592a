"""Opens napari with the workbench docked."""

from pathlib import Path

import napari
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QWidget

from .workbench import Workbench

_MIN_WIDTH, _PREFERRED_SIZE = 1280, QSize(1600, 950)


def open_workbench(viewer: "napari.Viewer") -> Workbench:
    """Dock the workbench as the Plugins menu does."""
    _, workbench = viewer.window.add_plugin_dock_widget("napari-perfrecon", "Workbench")
    assert isinstance(workbench, Workbench)
    return workbench


def make_room(window: QWidget) -> None:
    """Enlarge a window that is too small for three docks, as napari's first one is."""
    screen = window.screen().availableGeometry()
    if window.width() < min(_MIN_WIDTH, screen.width()):
        frame = window.frameGeometry().size() - window.size()
        window.resize(_PREFERRED_SIZE.boundedTo(screen.size() - frame))
        window.move(screen.topLeft())


def launch(path: Path | None, demo: str | None) -> None:
    """Run the window until it is closed."""
    viewer = napari.Viewer(title="napari-perfrecon: research software, not a medical device")
    workbench = open_workbench(viewer)
    make_room(workbench.window())
    if path is not None:
        workbench.load.open_path(path)
    elif demo is not None:
        workbench.load.open_sample(demo)
    napari.run()
