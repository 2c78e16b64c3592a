"""Opens napari with the workbench docked."""

from pathlib import Path

import napari

from .workbench import Workbench


def open_workbench(viewer: "napari.Viewer") -> Workbench:
    """Dock the workbench as the Plugins menu does."""
    _, workbench = viewer.window.add_plugin_dock_widget("napari-perfrecon", "Workbench")
    assert isinstance(workbench, Workbench)
    return workbench


def launch(path: Path | None, demo: str | None) -> None:
    """Run the window until it is closed."""
    viewer = napari.Viewer(title="napari-perfrecon: research software, not a medical device")
    workbench = open_workbench(viewer)
    if path is not None:
        workbench.load.open_path(path)
    elif demo is not None:
        workbench.load.open_sample(demo)
    napari.run()
