"""Smooth display of maps, in which a voxel without a value keeps exactly its square.

Plain linear interpolation would spread NaN to its neighbours. Here each point is the bilinear
mean of those of its four nearest voxels that have a value.
"""

from typing import Any

import numpy as np
from vispy.visuals.shaders import Function

_LOOKUP = """
vec4 texture_lookup(vec2 texcoord) {
    if (texcoord.x < 0.0 || texcoord.x > 1.0 || texcoord.y < 0.0 || texcoord.y > 1.0) discard;
    vec4 own = texture2D($texture, texcoord);
    if ($smoothed < 0.5 || !(own.r <= 0.0 || 0.0 <= own.r)) return own;
    vec2 place = texcoord * $shape - 0.5;
    vec4 total = vec4(0.0);
    float weights = 0.0;
    for (int y = 0; y < 2; y++) for (int x = 0; x < 2; x++) {
        vec2 voxel = floor(place) + vec2(x, y);
        vec2 nearness = 1.0 - abs(place - voxel);
        vec4 value = texture2D($texture, (voxel + 0.5) / $shape);
        if (value.r <= 0.0 || 0.0 <= value.r) {
            total += nearness.x * nearness.y * value;
            weights += nearness.x * nearness.y;
        }
    }
    return total / weights;
}"""


class Smoothing:
    """Smooths an image layer on the graphics card, so that its data stay the true voxels."""

    def __init__(self, viewer: Any, layer: Any) -> None:
        node = viewer.window._qt_viewer.layer_to_visual[layer]._layer_node.get_node(2)
        self._lookup = node._interpolation_fun["nearest"] = Function(_LOOKUP)
        node._need_interpolation_update = True
        self._layer, self._node = layer, node
        self.switch(False)
        self._follow_shape()
        layer.events.set_data.connect(self._follow_shape, position="last")

    def switch(self, on: bool) -> None:
        self._lookup["smoothed"] = float(on)
        self._node.update()

    def _follow_shape(self) -> None:
        rows, columns = (self._layer.data.shape[k] for k in self._layer._slice_input.displayed[-2:])
        self._lookup["shape"] = float(columns), float(rows)


def smoothed(plane: np.ndarray, factor: int) -> np.ndarray:
    """The same for a (row, column) array, with `factor` times the points along each axis."""
    known = np.isfinite(plane)
    both = np.stack([np.where(known, plane, 0), known]).astype(np.float32)
    for axis in (2, 1):
        count = both.shape[axis]
        place = np.clip((np.arange(count * factor) + 0.5) / factor - 0.5, 0, count - 1)
        first = place.astype(int)
        share = (place - first).astype(np.float32).reshape(-1, *[1] * (2 - axis))
        near, far = both.take(first, axis), both.take(first + 1, axis, mode="clip")
        both = near + share * (far - near)
    inside = known.repeat(factor, 0).repeat(factor, 1)
    result = np.full(inside.shape, np.nan, dtype=np.float32)
    return np.asarray(np.divide(both[0], both[1], out=result, where=inside))
