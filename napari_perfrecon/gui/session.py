"""What the steps, the layers and the plots share: the study, the jobs and the viewer's position."""

from dataclasses import replace
from typing import Any, Literal

from qtpy.QtCore import QObject, Signal

from ..spatial.orientation import Orientation
from ..study.history import History
from ..study.state import Study
from .jobs import Jobs

StepId = Literal["load", "sample", "reconstruct", "curves", "maps", "compare"]


class Session(QObject):
    """Holds the current study, and announces every change of it."""

    #: How the series lies on the screen. It is set together with the study.
    orientation: Orientation

    #: The study changed in some way.
    changed = Signal()
    #: Another series was opened. `changed` follows.
    opened = Signal()
    #: Asks the workbench to show the step with this id.
    step_wanted = Signal(str)
    #: Only the study's `display` changed, so nothing needs to be computed.
    display_changed = Signal()
    #: Asks for the page of the mouse and the keys.
    help_wanted = Signal()

    def __init__(self, viewer: Any, parent: QObject) -> None:
        super().__init__(parent)
        self.viewer = viewer
        self.jobs = Jobs(self)
        self.study: Study | None = None
        self.name = ""
        self.history = History()
        #: The label of the selected ROI.
        self.roi = 0
        #: The step that is shown.
        self.step: StepId = "load"

    @property
    def current(self) -> Study:
        """The study, for code that runs only when there is one."""
        assert self.study is not None
        return self.study

    def open(self, study: Study, name: str) -> None:
        """Replace the study, and drop all work on the old one."""
        self.jobs.cancel_all(but=("load", "keep", "save study"))
        self.study, self.name, self.orientation = study, name, Orientation.of(study.series)
        self.history = History()
        self.opened.emit()
        self.changed.emit()

    def update(self, **values: Any) -> None:
        """Change some attributes of the study."""
        before, self.study = self.current, self.current.change(**values)
        # An AIF that comes with maps was found for them, and is no edit.
        if "maps" not in values:
            self.history.record(before, self.study)
        self.changed.emit()

    def undo(self, back: bool = True) -> None:
        """Take back the last edit of ROIs, masks or the AIF, or restore it."""
        self.study = self.history.step(self.current, back)
        self.changed.emit()

    def show(self, **values: Any) -> None:
        """Change some attributes of the study's `display`."""
        self.study = self.current.change(display=replace(self.current.display, **values))
        self.display_changed.emit()

    @property
    def frame(self) -> int:
        """The frame that is shown."""
        return self._index(0, 1.0)

    @property
    def z(self) -> int:
        """The slice that is shown."""
        return self._index(1, self.orientation.scale[0] if self.study else 1.0)

    def go_to(self, frame: int | None = None, z: int | None = None) -> None:
        """Move the viewer's sliders."""
        dims = self.viewer.dims
        if frame is not None and dims.ndim >= 4:
            dims.set_point(dims.ndim - 4, frame)
        if z is not None and dims.ndim >= 3 and self.study:
            dims.set_point(dims.ndim - 3, z * self.orientation.scale[0])

    def _index(self, axis: int, scale: float) -> int:
        point = self.viewer.dims.point
        if self.study is None or len(point) < 4 - axis:
            return 0
        last = self.study.series.data.shape[axis] - 1
        return int(min(max(round(point[axis - 4] / scale), 0), last))
