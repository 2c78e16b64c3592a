"""The report: one HTML file that needs nothing else. It names neither the patient nor any file."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import Literal, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from .. import __version__
from ..io.atomic import write_text
from ..perfusion.quantities import QUANTITIES
from ..series import Acquisition
from ..study.evaluation.comparison import CAVEAT, cautions, compare
from ..study.evaluation.sweeps import Point, highest_factors
from ..study.evaluation.tables import (
    category_table,
    roi_statistics,
    scale_of,
    share_table,
    volume_caveats,
)
from ..study.state import Study
from ..study.steps.enhancement import early_frame, has_enhancement
from ..study.steps.mapping import current_maps, describe_failures
from ..wording import readable
from . import charts
from .figures import (
    chart_figure,
    map_figure,
    reference_figure,
    rendered,
    slices_to_show,
    subtraction_figure,
)


class Section(NamedTuple):
    """Plain values, which `page.html` escapes and shows in this order."""

    title: str
    tables: Sequence[tuple[Sequence[str], Iterable[Sequence[object]]]] = ()  # Header and rows
    paragraphs: Sequence[str] = ()
    bullets: Sequence[str] = ()
    figures: Sequence[tuple[str, Figure]] = ()  # Each after its description
    style: Literal["", "warnings", "maps", "settings"] = ""


def _cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        return readable(value, 4) if np.isfinite(value) else "–"
    return value


def _results(study: Study) -> Iterator[Section]:
    maps, slices = current_maps(study), slices_to_show(study)
    lines = [
        f"The {one} were changed after these maps were made." for one in study.maps_outdated_by()
    ]
    lines += maps.warnings
    yield Section("Warnings", paragraphs=lines or ["None."], style="warnings" if lines else "")
    if maps.tmax_volumes:
        limits = [f"Tmax > {readable(limit, 4)} s" for limit in maps.tmax_volumes]
        volumes = [f"{ml:.0f} ml" for ml in maps.tmax_volumes.values()]
        lines = ["Ventricles and specks are left out.", *volume_caveats(study)]
        yield Section("Tissue with a long Tmax", [(limits, [volumes])], lines)
    figures = []
    for name in maps.values:
        words = [QUANTITIES[name].title, maps.normalisation.get(name)]
        if name == "tmax" and maps.tmax_volumes.get(6.0):
            words.append("outlined above 6 s")
        figures.append((", ".join(filter(None, words)), map_figure(study, name, slices)))
    if has_enhancement(study):
        caption = f"Subtraction, frame {early_frame(study)}"
        figures.insert(
            len(figures) if maps.aif else 0, (caption, subtraction_figure(study, slices))
        )
    if "reference_mask" in maps.masks:
        figures.append(("The reference tissue, outlined", reference_figure(study)))
    lines = [one for one in (maps.omitted, describe_failures(maps)) if one and one not in lines]
    yield Section("Maps", paragraphs=lines, figures=figures, style="maps")
    if maps.aif:
        both = [charts.curves_chart(study), charts.aif_chart(study, maps.aif)]
        yield Section("Curves and AIF", figures=[("Mean curves and the AIF", chart_figure(both))])
    if has_enhancement(study):
        figure = chart_figure([charts.curves_chart(study, converted=False)])
        yield Section("Enhancement", figures=[("Mean enhancement curves", figure)])
    if study.rois.names:
        header = ("ROI", "Map", "Unit", "Mean", "SD", "Median", "ml", "Voxels", "Valid")
        scales = {QUANTITIES[name].label: scale_of(maps, name) for name in maps.values}
        rows = [
            one._replace(unit=", ".join(filter(None, [one.unit, scales[one.map]])))[: len(header)]
            for one in roi_statistics(study)
        ]
        shares = share_table(study)
        tables = [
            category_table(study, name) for name in maps.values if QUANTITIES[name].categories
        ]
        tables += [shares] if shares[1] else []
        yield Section("Regions of interest", [*tables, (header, rows)])


def _agreement(study: Study, points: Sequence[Point], threshold: float) -> Iterator[Section]:
    if study.mapped_reconstruction is not None and study.has_reference:
        comparison = compare(study)
        results = {name: comparison.agreement(name) for name in comparison.names}
        rows = []
        for name, one in results.items():
            words = QUANTITIES[name].title, scale_of(comparison.maps["reference"], name)
            rows.append((", ".join(filter(None, words)), one.ccc, *one.limits, f"{one.lost:.1%}"))
        lines = [*cautions(results), CAVEAT]
        if np.isfinite(error := comparison.aif_peak_error):
            lines.insert(0, f"Error of the AIF's peak: {error:+.1%}.")
        plots = [charts.bland_altman_chart(comparison, name) for name in comparison.names]
        plots.append(charts.frame_psnr_chart(comparison))
        pairs = [plots[first : first + 2] for first in range(0, len(plots), 2)]
        yield Section(
            "Agreement with the fully sampled series",
            [(("Map", "CCC", "Bias", "Lower limit", "Upper limit", "Voxels lost"), rows)],
            paragraphs=lines,
            figures=[("Bland-Altman plots and PSNR", chart_figure(pair)) for pair in pairs],
        )
    if points:
        figure = chart_figure(charts.acceleration_charts(points, threshold))
        yield Section(
            "How far can the scan be accelerated?",
            paragraphs=highest_factors(points, threshold),
            figures=[("Agreement against the factor", figure)],
        )


def _method(study: Study) -> Iterator[Section]:
    notes = [*study.series.notes, *current_maps(study).notes]
    yield Section("How the maps were made", bullets=notes)
    read = {}
    for entry in Acquisition.entries():
        value = entry.show(getattr(study.acquisition, entry.name))
        read[entry.label] = f"{value}, {study.source_of(entry.name)}"
    groups = {"Acquisition": read, "Preparation": study.preparation.summary()}
    if made := study.mapped_reconstruction:
        groups |= {"Sampling": made.sampling.summary()} if study.has_reference else {}
        groups |= {"Reconstruction": made.settings.summary()}
    groups |= {"Curves": study.curves.summary(), "Model": study.technique.settings.summary()}
    if "t1" in study.technique.uses and study.t1 is not None:
        groups["Model"][study.dce.entry("fixed_t1").label] = "not used"
    tables = [((title, ""), values.items()) for title, values in groups.items()]
    yield Section("Settings", tables, style="settings")


def write_report(
    study: Study, path: Path, points: Sequence[Point] = (), threshold: float = 0.9
) -> None:
    """Report the maps, and the points of a search for the highest factor if there was one."""
    title = f"{study.kind.upper()} perfusion report"
    sections = [*_results(study), *_agreement(study, points, threshold), *_method(study)]
    jinja = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    jinja.filters.update(
        cell=_cell, png=lambda one: base64.b64encode(rendered(one, "png")).decode()
    )
    page = jinja.from_string((files(__package__) / "page.html").read_text("utf-8"))
    about = {"shape": study.series.data.shape, "now": datetime.now(), "version": __version__}
    write_text(path, page.render(about, title=title, sections=sections))
