"""Keeps one napari layer for each role in step with the study."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.colormaps import CyclicLabelColormap
from qtpy.QtCore import QObject, Signal

from ...perfusion.quantities import QUANTITIES
from ...report.charts import AIF_COLOUR, MASK_COLOURS, ROI_COLOURS
from ...study.results import AifVoxels, Rois
from ...study.steps.enhancement import subtraction, subtraction_limits
from ...study.storage.export import MASK_LABELS
from ..contributions import WRITER_KEY, grey_limits
from ..session import Session
from ..widgets import single_shot
from .layer_saving import save_role
from .tiles import ROLE_KEY, Tile, Tiles, map_look, set_limits, set_look, share_limits

#: From the bottom of the layer list to its top.
ROLES = (
    "series",
    "zero-filled",
    "reconstruction",
    "anatomy",
    "subtraction",
    "map",
    "edges",
    *MASK_COLOURS,
    "tissue",
    "rois",
    "aif",
)
_GREY = ROLES[:3]
#: The masks that cannot be painted.
_FOUND = ("aif", "edges", *MASK_COLOURS)


@dataclass(frozen=True)
class View:
    """What a step shows: roles, a caption, the name of the map, and any tiles instead."""

    roles: tuple[str, ...] = ("series",)
    caption: str = ""
    map_name: str = ""
    tiles: tuple[Tile, ...] = ()


class Layers(QObject):
    """The study owns the data. A layer that the user deletes loses nothing, and comes back."""

    #: A drawing tool was taken up or put down, here or in napari's own controls.
    tool_changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session, self._viewer = session, session.viewer
        self.tiles = Tiles(session)
        self._view: View | None = None
        #: For each role, the result that its layer shows.
        self._shown: dict[str, Any] = {}
        self._limits_for: Any = None
        self._map_name = self._styled = ""
        self._connections: list[tuple[Any, Callable[..., None]]] = []
        self._edited: set[str] = set()
        self._edit_timer = single_shot(self, self.take_edits)

    def get(self, role: str) -> Any:
        """The layer of a role, or None."""
        found = (one for one in self._viewer.layers if one.metadata.get(ROLE_KEY) == role)
        return next(found, None)

    @property
    def intact(self) -> bool:
        """Whether the user has deleted none of the layers."""
        return self.tiles.intact and all(self.get(role) is not None for role in self._shown)

    def grey_window(self) -> tuple[float, float]:
        """The contrast limits of the images."""
        if series := self.get("series"):
            return tuple(series.contrast_limits)
        return grey_limits(self._session.current.series.data)

    def tool_of(self, role: str) -> str:
        """The drawing tool that is in use on a mask layer, or ""."""
        layer = self.get(role)
        in_use = layer is not None and self._viewer.layers.selection.active is layer
        return str(layer.mode) if in_use and layer.mode != "pan_zoom" else ""

    def clear(self) -> None:
        """Remove the layers of the previous series."""
        self.disconnect_layers()
        self.tiles.show(())
        for layer in [one for one in self._viewer.layers if ROLE_KEY in one.metadata]:
            self._viewer.layers.remove(layer)
        self._shown.clear()
        self._edited.clear()
        self._view = self._limits_for = None

    def disconnect_layers(self) -> None:
        for emitter, callback in self._connections:
            emitter.disconnect(callback)
        self._connections.clear()

    def show(self, view: View) -> None:
        """Bring the layers up to date. Visibility is set only when the roles change."""
        created = False
        for role in ROLES:
            content = self._content(role, view)
            layer = self.get(role)
            if layer is None or content is None:
                self._shown.pop(role, None)
            if content is None:
                if layer is not None:
                    self._viewer.layers.remove(layer)
            elif layer is None:
                if role in view.roles or role == "series":
                    self._create(role, *content)
                    created = True
            elif self._shown.get(role) != content[0] and role not in self._edited:
                self._update(layer, role, *content)
        if "map" in view.roles:
            self._style_map(view.map_name)
        if created or self._view is None or view.roles != self._view.roles:
            self._reveal(view.roles)
        n_tiles = len(self.tiles.layers)
        self.tiles.show(view.tiles)
        if len(view.tiles) != n_tiles:
            self._viewer.reset_view(margin=0.02 if view.tiles else 0.1)
            if not view.tiles:
                self._reveal(view.roles)
        self._view = view

    def use_tool(self, role: str, mode: str, label: int = 1) -> None:
        """Select a mask layer with one of napari's tools: "paint", "polygon" or "erase"."""
        if self.get(role) is None and self._view is not None:
            self.show(self._view)
        if (layer := self.get(role)) is not None:
            layer.visible = True
            self._viewer.layers.selection.active = layer
            layer.selected_label = label
            layer.mode = mode

    def deselect_tools(self) -> None:
        for role in ("rois", "tissue"):
            if (layer := self.get(role)) is not None:
                layer.mode = "pan_zoom"

    def take_edits(self) -> None:
        """Copy what was painted into the study."""
        edited, self._edited = self._edited, set()
        study = self._session.study
        changes: dict[str, Any] = {}
        for role in edited:
            if (layer := self.get(role)) is None or study is None:
                continue
            painted = self._session.orientation.from_display(np.asarray(layer.data))
            if role == "tissue":
                changes[role] = painted > 0
            else:
                labels = np.flatnonzero(np.bincount(painted.ravel())[1:]) + 1
                names = {label: f"ROI {label}" for label in labels.tolist()}
                changes[role] = Rois(painted, names | dict(study.rois.names))
            self._shown[role] = _Same(changes[role] if role == "tissue" else painted)
        if changes:
            self._session.update(**changes)

    def _content(self, role: str, view: View) -> tuple[Any, str, np.ndarray] | None:
        """What identifies the role's content, its layer's name, and its array."""
        study = self._session.current
        if role == "series":
            return _Same(study.series), self._session.name, study.series.data
        if role == "zero-filled" and study.zero_filled:
            return _Same(study.zero_filled), "Zero-filled series", study.zero_filled.images
        if role == "reconstruction" and (made := study.reconstruction):
            name = "Reconstruction" + ("" if study.reconstruction_is_current else " (out of date)")
            return (_Same(made), name), name, made.images
        if role == "reconstruction" and role in view.roles:
            # Adding a layer holds napari up, so it is done before the run and not during it.
            images = study.zero_filled.images if study.zero_filled else study.series.data
            return _Same(study.zero_filled), "Reconstruction (not run yet)", images
        if role == "anatomy" and (scan := study.chosen_anatomy) and scan.image is not None:
            return _Same(scan.image), scan.name, scan.image
        if role == "edges" and (scan := study.chosen_anatomy) and scan.edges is not None:
            return _Same(scan.edges), "Edges of the series", scan.edges
        if role == "subtraction" and role in view.roles:
            identity = _Same(study.series), _Same(study.mapped_reconstruction), study.baseline()
            same = self._shown.get(role) == identity and self.get(role) is not None
            return identity, "Subtraction", self.get(role).data if same else subtraction(study)
        if role == "map" and study.maps:
            wanted, names = view.map_name or self._map_name, list(study.maps.values)
            self._map_name = key = wanted if wanted in names else names[0]
            name = QUANTITIES[key].title + (" (out of date)" if study.maps_outdated_by() else "")
            return (_Same(study.maps), name), name, study.maps.values[key]
        if study.maps and role in study.maps.masks:
            return _Same(study.maps.masks[role]), MASK_LABELS[role], study.maps.masks[role]
        if role in MASK_COLOURS and study.maps and not study.maps.complete and role in self._shown:
            # Removing and adding the layer would hold up each recomputation.
            return "pending", MASK_LABELS[role], np.zeros_like(study.tissue)
        if role == "tissue":
            return _Same(study.tissue), "Tissue mask", study.tissue
        if role == "rois" and study.rois.names:
            return _Same(study.rois.labels), "ROIs", study.rois.labels
        if role == "aif" and isinstance(study.aif, AifVoxels):
            return _Same(study.aif), "AIF voxels", study.aif.mask
        return None

    def _displayed(self, role: str, array: np.ndarray) -> np.ndarray:
        shown = self._session.orientation.to_display(array)
        # napari paints in place, so a mask layer gets a copy.
        return (
            shown
            if role in (*_GREY, "anatomy", "subtraction", "map")
            else np.array(shown, dtype=np.uint8, order="C")
        )

    def _create(self, role: str, identity: Any, name: str, array: np.ndarray) -> None:
        options = self._session.orientation.geometry(array.ndim) | {"name": name}
        options["metadata"] = {ROLE_KEY: role, WRITER_KEY: partial(self._save, role)}
        data = self._displayed(role, array)
        if role in _GREY:
            limits = self.grey_window()
            layer = Image(data, rgb=False, contrast_limits=limits, **options)
            layer.contrast_limits_range = (min(0, limits[0]), 3 * limits[1])
            self._connect(layer.events.contrast_limits, self._share_window)
        elif role == "anatomy":
            options |= self._session.orientation.finer_geometry(data.shape)
            layer = Image(data, rgb=False, contrast_limits=grey_limits(array), **options)
            layer.interpolation2d = "linear"
        elif role == "subtraction":
            limits = subtraction_limits(self._session.current)
            layer = Image(data, rgb=False, contrast_limits=limits, **options)
            set_limits(layer, limits)
        elif role == "map":
            layer = Image(data, rgb=False, contrast_limits=(0, 1), colormap="viridis", **options)
            layer.colorbar.position = "bottom_right"
            layer.colorbar.size = (14, 130)
            layer.colorbar.visible = True
            self._limits_for = None
        else:
            layer = self._mask_layer(role, data, options)
        self._shown[role] = identity
        above = [self.get(other) for other in ROLES[ROLES.index(role) + 1 :]]
        places = [self._viewer.layers.index(other) for other in above if other is not None]
        self._viewer.layers.insert(min(places, default=len(self._viewer.layers)), layer)

    def _save(self, role: str, path: Path) -> None:
        self.take_edits()
        save_role(self._session.current, role, self._map_name, path)

    def _mask_layer(self, role: str, data: np.ndarray, options: dict[str, Any]) -> Any:
        single = {"aif": AIF_COLOUR, "tissue": "#3fa9f5", "edges": "#ffb000", **MASK_COLOURS}
        colours = ROI_COLOURS if role == "rois" else (single[role],)
        opacity = {"rois": 0.55, "tissue": 0.35}.get(role, 1.0)
        # A direct colour map would compile a numba kernel on the GUI thread.
        colormap = CyclicLabelColormap(colors=["transparent", *colours])
        layer = Labels(data, colormap=colormap, opacity=opacity, **options)
        layer.brush_size = 4 if role == "rois" else 8
        layer.contour = int(role in MASK_COLOURS)
        if role in _FOUND:
            layer.editable = False
        else:
            # Undo and redo emit neither of the first two, but they do redraw the layer.
            for emitter in (layer.events.paint, layer.events.labels_update, layer.events.set_data):
                self._connect(emitter, self._note_edit)
            self._connect(layer.events.mode, self._note_tool)
        return layer

    def _connect(self, emitter: Any, callback: Callable[..., None]) -> None:
        emitter.connect(callback)
        self._connections.append((emitter, callback))

    def _update(self, layer: Any, role: str, identity: Any, name: str, array: np.ndarray) -> None:
        self._shown[role] = identity
        layer.name = name
        if isinstance(layer.data, np.ndarray) and np.may_share_memory(layer.data, array):
            layer.refresh(extent=False, thumbnail=self._session.jobs.idle)
        else:
            layer.data = self._displayed(role, array)
        if role == "anatomy":
            place = self._session.orientation.finer_geometry(layer.data.shape)
            layer.scale, layer.translate = place["scale"], place["translate"]
            set_limits(layer, grey_limits(array))
        if role in _FOUND:
            layer.editable = False

    def _style_map(self, name: str) -> None:
        """Set robust limits once for each map, and leave the user's own until it changes."""
        layer, maps = self.get("map"), self._session.current.maps
        if layer is None or maps is None or name not in maps.values:
            return
        identity = (_Same(maps.values[name]), maps.complete)
        # While a preview runs, changing limits would hide the change that the user looks for.
        steady = self._styled == name and self._session.step == "reconstruct"
        if self._limits_for is None or (identity != self._limits_for and not steady):
            self._limits_for, self._styled = identity, name
            set_look(layer, *map_look(name, maps.values[name]))
            layer.colorbar.visible = not QUANTITIES[name].categories
            self._dim_anatomy(layer.visible)

    def _reveal(self, roles: tuple[str, ...]) -> None:
        for role in ROLES:
            if (layer := self.get(role)) is not None and layer.visible != (role in roles):
                layer.visible = role in roles
        self._dim_anatomy("map" in roles)
        if (rois := self.get("rois")) is not None:
            # Over a map, filled ROIs would hide what they are drawn to measure.
            rois.contour, rois.opacity = (
                (1, 0.9) if {"map", "subtraction"} & {*roles} else (0, 0.55)
            )
        active = self._viewer.layers.selection.active
        covered = (*_FOUND, *((*_GREY, "anatomy") if "map" in roles else ()))
        if active is None or not active.visible or active.metadata.get(ROLE_KEY) in covered:
            images = [self.get(role) for role in ROLES[:6] if role in roles]
            if shown := [layer for layer in images if layer is not None]:
                self._viewer.layers.selection.active = shown[-1]

    def _dim_anatomy(self, under_map: bool) -> None:
        """A bright vessel that shows through NaN would look like a high value, but no class."""
        dim = under_map and not (self._styled and QUANTITIES[self._styled].categories)
        for layer in filter(None, map(self.get, _GREY)):
            layer.opacity = 0.4 if dim else 1.0

    def _share_window(self, event: Any) -> None:
        """Images that are compared must have the same grey scale."""
        share_limits(event.source, filter(None, map(self.get, _GREY)))

    def _note_tool(self) -> None:
        self.tool_changed.emit()

    def _note_edit(self, event: Any) -> None:
        layer, study = event.source, self._session.study
        role = layer.metadata[ROLE_KEY]
        if study is None or role in self._edited:
            return
        stored = study.tissue if role == "tissue" else study.rois.labels
        painted = layer.data > 0 if role == "tissue" else layer.data
        shown = self._session.orientation.to_display(stored)
        # A paint event comes just before its voxels change.
        if event.type == "paint" or not np.array_equal(painted, shown):
            self._edited.add(role)
            self._edit_timer.start(40)


class _Same:
    """Compares equal only to a wrapper of the very same object."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)
