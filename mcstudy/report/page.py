"""`mcstudy.write_report`: one HTML page with everything in it."""

import base64
import os
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from mcstudy.base.units import duration
from mcstudy.errors import InputError
from mcstudy.report.formats import html
from mcstudy.report.notes import cautions, partial_notice
from mcstudy.report.output import beside, writing
from mcstudy.report.plots import draw, plots_of
from mcstudy.report.plots.style import image
from mcstudy.report.tables import TableResult, show, show_comparison
from mcstudy.report.verdicts import summary_of, unmatched
from mcstudy.store.cube import Cube, Source, open_cube
from mcstudy.study import values as v
from mcstudy.summary.comparison import compare_published
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.entries import compute_entries
from mcstudy.summary.failures import group_failures

_MOST_PAGES = 3
"""The pages of each plot that a report holds. It names the command that writes the others."""


def write_report(source: Source, out: str | os.PathLike[str] | None = None) -> Path:
    """Write one self-contained HTML page about a run: its tables, plots, failures, timings and source.

    Args:
        source: A run folder, a cube's file, or what `run` returned.
        out: The file to write; by default ``report.html`` in the run folder, or in this folder for a Dataset.

    Returns:
        The page's path.
    """
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "duration": duration,
        "value": v.shown,
        "cell": v.describe,
        "count": "{:,}".format,
    }
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    with open_cube(source) as cube:
        page = template.render(
            request=cube.request,
            partial=partial_notice(cube),
            cautions=cautions(cube),
            style=Markup(html.STYLE),
            plots=_plots(cube),
            groups=group_failures(cube),
            provenance=cube.provenance,
            seconds=cube.seconds,
            **_tables(cube),
        )
    path = beside(source, out, "report.html")
    with writing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path


def _markup(result: TableResult) -> Markup:
    return Markup("".join(html.render(sheet, styled=False) for sheet in result._sheets))


def _tables(cube: Cube) -> dict[str, list[Any]]:
    tables: list[Any] = []
    comparisons = []
    for table in tables_of(cube):
        try:
            entries = compute_entries(cube, table)
            comparison = compare_published(cube, entries)
        except InputError as error:
            tables.append(f"The table {table.id!r} cannot be shown. {error}")
            continue
        tables.append(_markup(show(cube, entries)))
        if table.published:
            listing = _markup(show_comparison(cube, [entries])) if comparison.matches else ""
            summary = [*summary_of(entries, comparison), *unmatched(comparison)]
            comparisons.append({"id": table.id, "summary": summary, "listing": listing})
    return {"tables": tables, "comparisons": comparisons}


def _plots(cube: Cube) -> list[dict[str, Any]]:
    plots = []
    for plot in plots_of(cube):
        about: dict[str, Any] = {
            "id": plot.id,
            "title": plot.title or f"The {plot.kind} plot",
            "images": [],
            "problem": "",
            "more": 0,
        }
        try:
            figure = draw(cube, plot, _MOST_PAGES)
            about["images"] = [base64.b64encode(image(page, "svg")).decode() for page in figure.pages]
            about["more"] = figure.undrawn
        except InputError as error:
            about["problem"] = str(error)
        plots.append(about)
    return plots
