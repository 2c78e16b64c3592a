"""The report: one HTML file that needs nothing else. It names neither the patient nor any file."""

import base64
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from html import escape
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import __version__
from ..io.atomic import write_text
from ..perfusion.quantities import QUANTITIES
from ..series import Acquisition
from ..study.evaluation.comparison import CAVEAT, cautions, compare
from ..study.evaluation.sweeps import Point, highest_factors
from ..study.evaluation.tables import roi_statistics
from ..study.state import Study
from ..study.steps.mapping import current_maps, describe_failures
from . import charts
from .figures import chart_figure, map_figure, rendered, telling_slices

_STYLE = """
body { font: 10pt/1.4 system-ui, sans-serif; max-width: 190mm; margin: 2em auto; }
body { color: #111; background: #fff; }
h1 { margin-bottom: 0; }
h2 { border-bottom: 1px solid #bbb; margin-top: 1.4em; break-after: avoid; }
figure, tr, .group { break-inside: avoid; }
figure { margin: 0.6em 0; }
figcaption { font-weight: 600; }
img { max-width: 100%; max-height: 62mm; }
.maps { display: flex; flex-wrap: wrap; column-gap: 4mm; }
.maps img { max-height: 44mm; }
table { border-collapse: collapse; width: 100%; }
td, th { text-align: left; padding: 1px 8px 1px 0; }
td { border-top: 1px solid #e3e3e3; overflow-wrap: anywhere; }
.group td:first-child { width: 40%; }
.warning { border-left: 4px solid #e69f00; padding-left: 8px; }
@page { size: A4; margin: 14mm; }
@media print { body { margin: 0; } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _paragraphs(lines: Iterable[str], kind: str = "note") -> str:
    return "".join(f'<p class="{kind}">{escape(line)}</p>' for line in lines)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.4g}" if np.isfinite(value) else "–"
        return escape(str(value))

    head = "".join(f"<th>{escape(name)}</th>" for name in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{text(cell)}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _figure(figure: Figure, description: str, captioned: bool = False) -> str:
    data = base64.b64encode(rendered(figure, "png")).decode()
    caption = f"<figcaption>{escape(description)}</figcaption>" if captioned else ""
    image = f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'
    return f"<figure>{caption}{image}</figure>"


def _results(study: Study) -> Iterator[str]:
    maps = current_maps(study)
    stale = [
        f"The {reason} were changed after these maps were made."
        for reason in study.maps_outdated_by()
    ]
    yield "<h2>Warnings</h2>" + (_paragraphs([*stale, *maps.warnings], "warning") or "<p>None.</p>")
    yield "<h2>Maps</h2>" + _paragraphs([describe_failures(maps)])
    slices = telling_slices(study)
    yield '<div class="maps">'
    for name in maps.values:
        caption = ". ".join(filter(None, (QUANTITIES[name].title, maps.normalisation.get(name))))
        yield _figure(map_figure(study, name, slices), caption, captioned=True)
    yield "</div>"
    both = [charts.curves_chart(study), charts.aif_chart(study, maps.aif)]
    yield "<h2>Curves and AIF</h2>" + _figure(chart_figure(both), "Mean curves and the AIF")
    if study.rois.names:
        header = ("ROI", "Map", "Unit", "Mean", "SD", "Median", "ml", "Voxels", "Valid")
        yield "<h2>Regions of interest</h2>" + _table(header, roi_statistics(study))


def _agreement(study: Study, points: Sequence[Point], threshold: float) -> Iterator[str]:
    if study.mapped_reconstruction is not None and study.has_reference:
        comparison = compare(study)
        results = {name: comparison.agreement(name) for name in comparison.names}
        rows = [
            (QUANTITIES[name].title, one.ccc, *one.limits, f"{one.lost:.1%}")
            for name, one in results.items()
        ]
        yield "<h2>Agreement with the fully sampled series</h2>"
        yield _table(("Map", "CCC", "Bias", "Lower limit", "Upper limit", "Voxels lost"), rows)
        if np.isfinite(error := comparison.aif_peak_error):
            yield _paragraphs([f"Error of the AIF's peak: {error:+.1%}."])
        yield _paragraphs([*cautions(results), CAVEAT])
        plots = [charts.bland_altman_chart(comparison, name) for name in comparison.names]
        plots.append(charts.frame_psnr_chart(comparison))
        for first in range(0, len(plots), 2):
            yield _figure(chart_figure(plots[first : first + 2]), "Bland-Altman plots and PSNR")
    if points:
        yield "<h2>How far can the scan be accelerated?</h2>" + _paragraphs(
            highest_factors(points, threshold)
        )
        yield _figure(
            chart_figure(charts.acceleration_charts(points, threshold)),
            "Agreement against the factor",
        )


def _method(study: Study) -> Iterator[str]:
    notes = [*study.series.notes, *current_maps(study).notes]
    yield (
        "<h2>How the maps were made</h2><ul>"
        + "".join(f"<li>{escape(one)}</li>" for one in notes)
        + "</ul>"
    )
    read = {}
    for entry in Acquisition.entries():
        value = entry.description.show(getattr(study.acquisition, entry.name))
        read[entry.description.label] = f"{value}, {study.source_of(entry.name)}"
    groups = {"Acquisition": read, "Preparation": study.preparation.summary()}
    if made := study.mapped_reconstruction:
        groups |= {"Sampling": made.sampling.summary()} if study.has_reference else {}
        groups |= {"Reconstruction": made.settings.summary()}
    groups |= {"Curves": study.curves.summary(), "Model": getattr(study, study.kind).summary()}
    if study.kind == "dce" and study.t1 is not None:
        groups["Model"][study.dce.entry("fixed_t1").description.label] = "not used"
    yield "<h2>Settings</h2>"
    for title, values in groups.items():
        yield f'<div class="group">{_table((title, ""), values.items())}</div><br>'


def write_report(
    study: Study, path: Path, points: Sequence[Point] = (), threshold: float = 0.9
) -> None:
    """Report the maps, and the points of a search for the highest factor if there was one."""
    title = f"{study.kind.upper()} perfusion report"
    n_frames, *grid = study.series.data.shape
    lead = (
        f"{n_frames} frames of {'×'.join(map(str, grid[::-1]))} voxels. Made on "
        f"{datetime.now():%Y-%m-%d %H:%M} with napari-perfrecon {__version__}, which is research "
        "software and not a medical device."
    )
    parts = [*_results(study), *_agreement(study, points, threshold), *_method(study)]
    write_text(
        path,
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{title}</h1>{_paragraphs([lead])}\n" + "\n".join(parts) + "\n</body></html>\n",
    )
