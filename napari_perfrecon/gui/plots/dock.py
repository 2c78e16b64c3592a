"""The dock that shows the plot of the current step."""

from collections.abc import Callable
from contextlib import suppress

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QMainWindow, QStackedWidget

from ..session import Session
from ..widgets import button
from .base import Plot


class PlotDock(QStackedWidget):
    def __init__(
        self, session: Session, plots: dict[str, Plot], on_save: Callable[[], None]
    ) -> None:
        super().__init__()
        self._session, self._viewer = session, session.viewer
        self.plots = plots
        self._hidden = False
        #: Beside the image if the window is ours, and else below it, clear of the layer panels.
        self._area = "bottom"
        for plot in plots.values():
            self.addWidget(plot)
        self.setMinimumSize(240, 150)
        # It floats in the corner, where it takes no height from the plots.
        self.save = button("Save…", "Save these plots as PNG, SVG or CSV.", on_save)
        self.save.setParent(self)
        self.save.setStyleSheet("font-size: 8pt; padding: 1px 4px;")
        self.save.hide()

    def show_plot(self, name: str) -> None:
        self.setCurrentWidget(self.plots[name])
        self.save.setVisible(name != "mask")
        self.save.raise_()

    def resizeEvent(self, event: object) -> None:
        super().resizeEvent(event)
        for plot in self.plots.values():
            plot.stack(self.height() > self.width())
        self.save.adjustSize()
        self.save.move(0, self.height() - self.save.height())

    def sizeHint(self) -> QSize:
        return QSize(400, 190)

    @property
    def plot(self) -> Plot:
        plot: Plot = self.currentWidget()
        return plot

    def hide_dock(self) -> None:
        """Leave the room to napari's welcome screen, until `attach` is called again."""
        self.parent().hide()
        self._hidden = True

    def attach(self) -> None:
        """Dock the plots, also after the user has closed them."""
        if self.parent() is not None:
            if self._hidden:
                self.parent().show()
                self._make_room()
                # The canvas must have its final size before the image is fitted to it.
                self.window().layout().activate()
            self._hidden = False
            return
        window = self._viewer.window
        window.add_dock_widget(
            self, name="Perfusion plots", area=self._area, add_vertical_stretch=False
        )
        self._make_room()

    def move_left(self) -> None:
        """A screen is wider than an image, so plots cost it least at its side."""
        self._area, hidden = "left", self._hidden
        self._viewer.window.remove_dock_widget(self)
        self.attach()
        if hidden:
            self.hide_dock()

    def _make_room(self) -> None:
        dock = self.parent()
        main = dock.parent()
        if isinstance(main, QMainWindow) and self._area == "left":
            docks = [dock, self._session.parent().parent()]
            widths = [max(240, main.width() // 3 - 215), min(400, main.width() // 5)]
            main.resizeDocks(docks, widths, Qt.Orientation.Horizontal)
        elif isinstance(main, QMainWindow):
            # The side docks keep their full height, which a small screen needs.
            main.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            main.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            main.resizeDocks([dock], [max(200, main.height() // 4)], Qt.Orientation.Vertical)

    def detach(self) -> None:
        if self.parent() is not None:
            with suppress(LookupError):
                self._viewer.window.remove_dock_widget(self)
        self.deleteLater()
