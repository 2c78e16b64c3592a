"""Images side by side, in napari's grid, which links their zoom, slice and time."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.colormaps import Colormap

from ...perfusion.quantities import DIVERGING_COLOURS, QUANTITIES
from ...study.display import Display
from ..session import Session

ROLE_KEY = "perfrecon_role"
_LOCKED = "perfrecon_locked_limits"
DIVERGING = Colormap(list(DIVERGING_COLOURS), name="blue-black-orange")


@dataclass(frozen=True, eq=False)
class Tile:
    """A (t, z, y, x) or (z, y, x) array, whose lowest slice is the slice `first` of the series.

    Tiles with the same `colours` share their window.
    """

    title: str
    values: np.ndarray
    limits: tuple[float, float]
    colours: str = "gray"
    first: int = 0


def colours_of(name: str, display: Display) -> str:
    """The name of a map's colours, for `colour_map`."""
    about = QUANTITIES[name]
    return name if about.categories else "signed" if about.signed else display.colour_map


def colour_map(colours: str) -> Colormap | str:
    """What napari takes as the colour map of that name."""
    if colours not in QUANTITIES:
        return DIVERGING if colours == "signed" else colours
    listed = [one.colour for one in QUANTITIES[colours].categories]
    edges = np.linspace(0, 1, len(listed) + 1)
    return Colormap(listed, controls=edges, interpolation="zero", name=colours)


def map_look(name: str, values: np.ndarray, display: Display) -> tuple[tuple[float, float], str]:
    """The limits and the colours for tiles of the map `name` that are to match these values."""
    return display.limits(name, values), colours_of(name, display)


def set_look(layer: Any, limits: tuple[float, float], colours: str) -> None:
    """Apply the result of `map_look`. The limits of categories are locked to their legend."""
    layer.metadata.pop(_LOCKED, None)
    layer.colormap = colour_map(colours)
    if colours in QUANTITIES:
        layer.interpolation2d = layer.interpolation3d = "nearest"
        layer.gamma, layer.metadata[_LOCKED] = 1.0, limits
        layer.events.contrast_limits.connect(_restore_limits)
    set_limits(layer, limits)


def _restore_limits(event: Any) -> None:
    limits = event.source.metadata.get(_LOCKED)
    if limits and tuple(event.source.contrast_limits) != limits:
        event.source.contrast_limits = limits


def set_limits(layer: Any, limits: tuple[float, float]) -> None:
    """Set the contrast limits, and leave their slider room to go further."""
    layer.contrast_limits_range = (3 * min(limits[0], 0), 3 * max(limits[1], 0))
    layer.contrast_limits = limits


def share_limits(source: Any, layers: Iterable[Any]) -> None:
    for layer in layers:
        if list(layer.contrast_limits) != list(source.contrast_limits):
            layer.contrast_limits = source.contrast_limits


class Tiles:
    """The tiles are layers only for as long as they are shown."""

    def __init__(self, session: Session) -> None:
        self._session, self._viewer = session, session.viewer
        self._shown: list[tuple[Any, Tile]] = []

    @property
    def layers(self) -> list[Any]:
        return [layer for layer, _ in self._shown]

    @property
    def intact(self) -> bool:
        return all(layer in self._viewer.layers for layer in self.layers)

    def clicked(self) -> int | None:
        """The index of the tile under the pointer."""
        place, grid = self._viewer.cursor.viewbox, self._viewer.canvas.grid
        found = grid.contents_at(tuple(place), self._viewer.layers) if place is not None else ()
        under = (self._viewer.layers[index] for index in found)
        return next((self.layers.index(layer) for layer in under if layer in self.layers), None)

    def show(self, tiles: tuple[Tile, ...]) -> None:
        before = len(self._shown)
        keep = len(tiles) if self.intact else 0
        for layer, _ in self._shown[keep:]:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
        del self._shown[keep:]
        for index, tile in enumerate(tiles):
            if index == len(self._shown):
                self._shown.append((self._create(tile), tile))
            else:
                self._update(*self._shown[index], tile)
                self._shown[index] = self._shown[index][0], tile
        # One colour bar serves all tiles that share a window, and leaves the others uncovered.
        lasts = {
            tile.colours: layer
            for layer, tile in self._shown
            if tile.colours not in ("gray", *QUANTITIES)
        }
        for layer in self.layers:
            layer.colorbar.visible = layer in lasts.values()
        if len(tiles) != before:
            grid = self._viewer.canvas.grid
            grid.stride, grid.shape = 1, (1 if len(tiles) <= 3 else 2, -1) if tiles else (-1, -1)
            grid.enabled = bool(tiles)

    def reset_windows(self) -> None:
        for layer, tile in self._shown:
            self._style(layer, tile)

    def _placed(self, tile: Tile) -> tuple[np.ndarray, tuple[float, ...]]:
        orientation, n_frames = self._session.orientation, len(self._session.current.series.data)
        shape = (n_frames, tile.values.shape[-3], *orientation.shape[1:])
        data = np.broadcast_to(orientation.to_display(tile.values), shape)
        return data, (0, tile.first * orientation.scale[0], 0, 0)

    def _create(self, tile: Tile) -> Any:
        data, translate = self._placed(tile)
        options = self._session.orientation.geometry(4) | {"translate": translate}
        options["metadata"] = {ROLE_KEY: "tile"}
        layer = Image(data, rgb=False, name=tile.title, contrast_limits=tile.limits, **options)
        layer.name_overlay.font_size = layer.colorbar.font_size = 8
        layer.name_overlay.visible = True
        layer.colorbar.position, layer.colorbar.size = "bottom_right", (8, 80)
        self._style(layer, tile)
        layer.events.contrast_limits.connect(self._share_window)
        self._viewer.layers.append(layer)
        return layer

    def _update(self, layer: Any, old: Tile, new: Tile) -> None:
        if new.values is not old.values:
            layer.data, layer.translate = self._placed(new)
        if new.title != old.title:
            layer.name = new.title
        if (new.limits, new.colours) != (old.limits, old.colours):
            self._style(layer, new)

    @staticmethod
    def _style(layer: Any, tile: Tile) -> None:
        layer.metadata["window"] = tile.colours
        set_look(layer, tile.limits, tile.colours)

    def _share_window(self, event: Any) -> None:
        window = event.source.metadata["window"]
        share_limits(event.source, (one for one in self.layers if one.metadata["window"] == window))
