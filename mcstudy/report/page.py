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
from mcstudy.report.layout import number_text
from mcstudy.report.notes import partial_notice
from mcstudy.report.output import beside, writing
from mcstudy.report.plots import draw, plots_of
from mcstudy.report.plots.style import image
from mcstudy.report.tables import TableResult, show, show_comparison
from mcstudy.report.verdicts import summary_of
from mcstudy.store.cube import Cube, Source, open_cube
from mcstudy.study import values as v
from mcstudy.summary.comparison import match_published
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.entries import compute_entries
from mcstudy.summary.failures import group_failures


def write_report(source: Source, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a self-contained page about a run, by default to ``report.html`` in its folder."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "duration": duration,
        "value": number_text,
        "cell": v.describe,
        "count": "{:,}".format,
    }
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    with open_cube(source) as cube:
        page = template.render(
            request=cube.request,
            partial=partial_notice(cube),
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
        except InputError as error:
            tables.append(f"The table {table.id!r} cannot be shown. {error}")
            continue
        tables.append(_markup(show(cube, entries)))
        if table.published:
            matches = match_published(cube, entries)
            listing = _markup(show_comparison(cube, [entries])) if matches else ""
            comparisons.append({"id": table.id, "summary": summary_of(entries, matches), "listing": listing})
    return {"tables": tables, "comparisons": comparisons}


def _plots(cube: Cube) -> list[dict[str, str]]:
    plots = []
    for plot in plots_of(cube):
        about = {"title": plot.title or f"The {plot.kind} plot", "image": "", "problem": ""}
        try:
            about["image"] = base64.b64encode(image(draw(cube, plot), "svg")).decode()
        except InputError as error:
            about["problem"] = str(error)
        plots.append(about)
    return plots
