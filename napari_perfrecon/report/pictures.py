"""Maps in colour on the anatomy, as the window shows them, for the report and the PACS."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, to_rgb
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from ..perfusion.quantities import DIVERGING_COLOURS, QUANTITIES, Category
from ..spatial.orientation import Orientation
from ..study.evaluation.tables import scale_of
from ..study.state import Study
from ..study.steps.anatomy import anatomy_warnings
from ..study.steps.enhancement import early_frame, has_enhancement, subtraction, subtraction_limits
from ..study.steps.mapping import current_maps
from ..wording import readable
from .charts import MASK_COLOURS, roi_colour

SUBTRACTION = "subtraction"
_MASK_NAMES = {"hypoperfusion": "Tmax > 6 s", "reference_mask": "Reference tissue"}
_SIDES = "#e08a00"


@dataclass(frozen=True, eq=False)
class Overlay:
    """A (z, y, x) map with its colours. `outlines` holds names, colours and flat voxel indices."""

    title: str
    unit: str
    values: np.ndarray
    limits: tuple[float, float]
    colours: Colormap
    outlines: Sequence[tuple[str, str, np.ndarray]]
    categories: Sequence[Category] = ()
    opacity: float = 1.0
    #: The share of its brightness that the image underneath keeps.
    light: float = 1.0
    note: str = ""


def can_show(study: Study, name: str) -> bool:
    return has_enhancement(study) if name == SUBTRACTION else name in current_maps(study).values


def main_maps(study: Study) -> list[str]:
    """Those of the window's panes, and those of the key images."""
    shown = study.display.shown_maps(current_maps(study))
    names = [*study.display.panes[:1], *shown, *dict(study.key_images)]
    return [name for name in dict.fromkeys(names) if can_show(study, name)]


def warnings_of(study: Study) -> list[str]:
    """Why the maps, or their place on the anatomy, may be wrong."""
    changed = study.maps_outdated_by()
    lines = [f"The {one} were changed after these maps were made." for one in changed]
    lines += current_maps(study).warnings
    if anatomy := study.chosen_anatomy:
        lines += anatomy_warnings(anatomy)
    return lines


def overlay_of(study: Study, name: str) -> Overlay:
    """A map, the subtraction, or the outline of one of the maps' masks alone."""
    maps, display, rois = current_maps(study), study.display, study.rois
    outlines = [(text, roi_colour(label), rois.voxels(label)) for label, text in rois.names.items()]
    found = "hypoperfusion" if name == "tmax" else name
    if found in maps.masks:
        mask = _MASK_NAMES[found], MASK_COLOURS[found], np.flatnonzero(maps.masks[found])
        outlines = [mask] if found == name else [mask, *outlines]
    outlines, grey = [one for one in outlines if one[2].size], matplotlib.colormaps["gray"]
    if name in maps.masks:
        nothing = np.full(study.tissue.shape, np.nan, dtype=np.float32)
        return Overlay(
            f"The {_MASK_NAMES[name].lower()}, outlined", "", nothing, (0, 1), grey, outlines
        )
    if name == SUBTRACTION:
        frame, limits = early_frame(study), subtraction_limits(study)
        title, values = f"Subtraction, frame {frame}", np.asarray(subtraction(study)[frame])
        return Overlay(title, "signal", values, limits, grey, outlines, light=0)
    about, values = QUANTITIES[name], maps.values[name]
    colours: Colormap = matplotlib.colormaps[display.colour_map]
    if about.categories:
        colours = ListedColormap([one.colour for one in about.categories])
    elif about.signed:
        colours = LinearSegmentedColormap.from_list("signed", DIVERGING_COLOURS)
    notes = [scale_of(maps, name)]
    if name in display.thresholds:
        size = "±" if about.signed else ""
        notes.append(f"not drawn below {size}{readable(display.thresholds[name])}")
    dim = study.backdrop is None and not about.categories and name not in display.thresholds
    return Overlay(
        about.title,
        about.unit,
        display.drawn(name, values),
        display.limits(name, values),
        colours,
        outlines,
        about.categories,
        display.opacity,
        # A bright vessel of the series would look like a high value.
        0.6 if dim else 1.0,
        ", ".join(filter(None, notes)),
    )


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), size)


class Painter:
    """Draws slices in the radiological view, with square pixels and `side` of them at most."""

    def __init__(self, study: Study, side: int) -> None:
        self.view, self._smooth = Orientation.of(study.series), study.display.smooth
        self._mapped = [one.any() for one in study.mapped_voxels]
        extent = np.multiply(self.view.shape, self.view.scale)[1:]
        self.height, self.width = np.maximum(np.rint(extent * side / extent.max()), 1).astype(int)
        self._text = max(12, side // 30)
        image = study.backdrop
        if image is None:
            image = study.series.data[0 if study.kind == "dsc" else study.bolus_frame()]
        top = float(np.percentile(image.ravel()[:: (image.size // 200_000) | 1], 99.8))
        self._grey = self.view.to_display(image), top if top > 0 else 1.0

    def _resized(self, plane: np.ndarray, smooth: bool = False) -> np.ndarray:
        how = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST
        image = Image.fromarray(np.ascontiguousarray(plane, dtype=np.float32))
        return np.array(image.resize((self.width, self.height), how))

    def slice(self, overlay: Overlay, z: int) -> Image.Image:
        """One slice without any text."""
        grey = np.clip(self._resized(self._grey[0][z], self._smooth) / self._grey[1], 0, 1)
        rgb = np.repeat(overlay.light * grey[..., None], 3, axis=2)
        plane, (low, high) = self.view.to_display(overlay.values[z]), overlay.limits
        known, smooth = np.isfinite(plane), self._smooth and not overlay.categories
        drawn = self._resized(known) > 0
        # Voxels without a value lend nothing to their neighbours, and a vessel does not spread.
        share = np.clip((np.where(known, plane, low) - low) / (high - low), 0, 1)
        share = self._resized(share, smooth)[drawn] / self._resized(known, smooth)[drawn]
        rgb[drawn] += overlay.opacity * (overlay.colours(share)[:, :3] - rgb[drawn])
        for _, colour, voxels in overlay.outlines:
            if (here := voxels[voxels // plane.size == z] % plane.size).size:
                mask = np.zeros(overlay.values.shape[1:], dtype=bool)
                mask.flat[here] = True
                inside = self._resized(self.view.to_display(mask)) > 0
                # The dark rim sets the outline off from a map of the same colour.
                ring = ndimage.binary_dilation(inside, iterations=self._text // 6)
                rgb[ndimage.binary_dilation(ring) & ~inside] = 0
                rgb[ring & ~inside] = to_rgb(colour)
        return Image.fromarray(np.rint(255 * rgb).astype(np.uint8))

    def sheet(
        self, overlay: Overlay, slices: Sequence[int], columns: int = 1, text: int = 0
    ) -> Image.Image:
        """Slices from the top left corner on, the colour bar to their right, and words below."""
        text = text or self._text
        across, down = columns * self.width, -(-len(slices) // columns) * self.height
        size, line = max(across + 7 * text, 28 * text), round(1.4 * text)
        words = [(overlay.title, "white"), *([(overlay.note, "white")] if overlay.note else [])]
        words += [
            (f"□ {' '.join(name.split())[:40]}", colour) for name, colour, _ in overlay.outlines
        ]
        places, x, y = [], 4, max(down, 8 * text) + 2
        for word, _ in words:
            length = round(_font(text).getlength(word))
            x, y = (4, y + line) if x > 4 and x + length > size else (x, y)
            places.append((x, y))
            x += length + text
        sheet = Image.new("RGB", (size, y + line))
        pen = ImageDraw.Draw(sheet)
        pen.font = _font(text)
        for index, z in enumerate(slices):
            x, y = index % columns * self.width, index // columns * self.height
            sheet.paste(self.slice(overlay, z), (x, y))
            label = f"Slice {z}" if len(slices) == 1 else str(z)
            label += "" if self._mapped[z] else ", not mapped"
            pen.text((x + 3, y + 2), label, "white", stroke_width=1, stroke_fill="black")
        self._mark_sides(pen)
        for place, (word, colour) in zip(places, words, strict=True):
            pen.text(place, word, colour)
        _draw_scale(pen, overlay, across + text // 2, min(max(down, 8 * text), 24 * text), text)
        return sheet

    def _mark_sides(self, pen: Any) -> None:
        places = (0.5, 0, "ma"), (0.5, 1, "md"), (0.01, 0.5, "lm"), (0.99, 0.5, "rm")
        for letter, (x, y, anchor) in zip("".join(self.view.ends[1:]), places, strict=False):
            look = {"anchor": anchor, "stroke_width": 1, "stroke_fill": "black"}
            pen.text((x * self.width, y * self.height), letter, _SIDES, **look)


def _draw_scale(pen: Any, overlay: Overlay, left: int, height: int, text: int) -> None:
    """The names of the categories, or a colour bar with its values."""
    for row, one in enumerate(overlay.categories):
        name = one.name.replace(" ", "\n")
        pen.text((left, (1 + 2.5 * row) * text), name, one.colour)
    if overlay.categories or not overlay.unit:
        return
    top, bottom = text, height - text
    for y, colour in enumerate(overlay.colours(np.linspace(1, 0, bottom - top + 1), bytes=True)):
        pen.line((left, top + y, left + text, top + y), tuple(colour[:3]))
    low, high = overlay.limits
    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
    # The ends are always named, and round values where they have room.
    room = (high - low) * 1.2 * text / (bottom - top)
    for value in (low, high, *(one for one in ticks if low + room < one < high - room)):
        place = bottom - (bottom - top) * (value - low) / (high - low)
        pen.text((left + text, place), f" {readable(round(value, 9))}", "white", anchor="lm")
