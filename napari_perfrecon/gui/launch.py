"""Opens napari with the workbench docked."""

from pathlib import Path

import napari
from qtpy.QtCore import QSize
from qtpy.QtWidgets import QAction, QWidget

from .viewer.help_page import HelpPage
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


def take_window(workbench: Workbench) -> QAction:
    """Give a window of our own to the image. Returns the menu item for napari's panels."""
    window = workbench.viewer.window
    main, inner = window._qt_window, window._qt_viewer
    panels = inner.dockLayerControls, inner.dockLayerList, main.statusBar()

    def show_panels(shown: bool) -> None:
        for panel in panels:
            panel.setVisible(shown)

    show_panels(False)
    main.centralWidget().layout().setContentsMargins(0, 0, 0, 0)
    # napari would open its own next window like this one.
    main._save_current_window_settings = lambda: None
    workbench.plots.move_left()
    # napari rebuilds its own menus, and would drop these items.
    menu = window.main_menu.addMenu("Pe&rfusion")
    item = menu.addAction("Show napari's layer panels")
    item.setCheckable(True)
    item.toggled.connect(show_panels)
    menu.addAction("Mouse and keys").triggered.connect(lambda: HelpPage(main).exec())
    return item


def launch(path: Path | None, demo: str | None) -> None:
    """Run the window until it is closed."""
    viewer = napari.Viewer(title="napari-perfrecon: research software, not a medical device")
    workbench = open_workbench(viewer)
    make_room(workbench.window())
    take_window(workbench)
    if path is not None:
        workbench.load.open_path(path)
    elif demo is not None:
        workbench.load.open_sample(demo)
    napari.run()
