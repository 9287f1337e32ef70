"""`mcstudy.table` and `mcstudy.compare`."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from mcstudy.errors import unknown
from mcstudy.report.formats import html, latex, markdown, text
from mcstudy.report.formats.tidy import Tidy
from mcstudy.report.layout import lay_out
from mcstudy.report.notes import notes_for, partial_notice
from mcstudy.report.sheet import Sheet
from mcstudy.report.verdicts import lay_out_comparison, summary_of
from mcstudy.store.cube import Cube, Source, open_cube
from mcstudy.study.measure import Measure
from mcstudy.study.table import Table
from mcstudy.summary.comparison import match_published
from mcstudy.summary.defaults import adapt, pick_table, tables_of
from mcstudy.summary.entries import Entries, compute_entries

FORMATS = ("text", "markdown", "latex", "latex-document", "html", "csv")


class TableResult:
    """A computed table. It prints as text, shows as a table in a notebook, and renders in any format."""

    def __init__(self, sheets: list[Sheet], tidy: Tidy) -> None:
        self._sheets, self._tidy = sheets, tidy

    def render(self, format: str = "text") -> str:
        """The table as "text", "markdown", "latex", "latex-document" (a whole file), "html" or "csv"."""
        check_format(format)
        if format == "csv":
            return self._tidy.to_csv()
        if format == "latex-document":
            return latex.document(self.render("latex"))
        if format == "text":
            width = max(40, shutil.get_terminal_size().columns)
            return "\n".join(text.render(sheet, width) for sheet in self._sheets)
        renderers: dict[str, Callable[[Sheet], str]] = {"markdown": markdown.render, "latex": latex.render}
        return "\n".join(map(renderers.get(format, html.render), self._sheets))

    def to_pandas(self) -> pd.DataFrame:
        """The rows of the CSV form: the keys, then ``value``, ``mcse`` and ``n``, the usable replications."""
        return self._tidy.to_pandas()

    def __repr__(self) -> str:
        return self.render().rstrip("\n")

    def _repr_html_(self) -> str:
        return self.render("html")


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)


def table(
    source: Source,
    table: str | int | Table | None = None,
    *,
    measures: Sequence[Measure | str | Callable[..., float]] | None = None,
    rows: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    panels: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    of: str | None = None,
    level: float | Sequence[float] | None = None,
    critical: str | None = None,
    null: Mapping[str, Any] | None = None,
    truth: float | str | None = None,
    against: str | None = None,
    contrast: str | None = None,
    sizes: Mapping[str, Any] | None = None,
    digits: int | None = None,
    errors: bool = True,
    published: bool = False,
) -> TableResult:
    """A table of a run folder or cube. It simulates nothing and runs no stored code.

    `table` is a declared table's id, or a `Table`; by default the main one. `errors` shows Monte Carlo
    standard errors in brackets, and `published` puts the published values under the simulated ones. The
    other arguments replace the fields of the same name in the `Table` or in its measures.
    """
    layout = {"rows": rows, "columns": columns, "panels": panels, "sizes": sizes, "digits": digits}
    tests = {"level": level, "critical": critical, "null": null}
    others = {"of": of, "truth": truth, "against": against, "contrast": contrast}
    with open_cube(source) as cube:
        chosen = adapt(pick_table(cube, table), measures, where, **layout, **tests, **others)
        return show(cube, compute_entries(cube, chosen), errors, published)


def show(cube: Cube, entries: Entries, errors: bool = True, published: bool = False) -> TableResult:
    matches = match_published(cube, entries) if published else []
    sheet = lay_out(entries, errors, matches)
    sheet.notes = notes_for(cube, entries, errors)
    if published:
        sheet.notes += summary_of(entries, matches)
        sheet.notes += ["! marks a published value that differs."] * any(m.verdict == "differs" for m in matches)
        sheet.notes += dict.fromkeys(match.remark for match in matches if match.remark)
    keys = entries.key_columns()
    rows = [[*(row.keys.get(key) for key in keys), row.value, row.mcse, row.n] for row in entries.rows]
    return TableResult([sheet], Tidy([*(entries.table.rename.get(k, k) for k in keys), "value", "mcse", "n"], rows))


def compare(source: Source, table: str | int | Table | None = None) -> TableResult:
    """Simulated beside published values, cell by cell with a verdict: for one table, or all that have any."""
    with open_cube(source) as cube:
        chosen = [t for t in tables_of(cube) if t.published] if table is None else [pick_table(cube, table)]
        return show_comparison(cube, [compute_entries(cube, t) for t in chosen if t.published])


def show_comparison(cube: Cube, tables: Sequence[Entries]) -> TableResult:
    sheets, rows = [], []
    keys: dict[str, None] = {"table": None}
    for entries in tables:
        matches = match_published(cube, entries)
        sheets.append(lay_out_comparison(entries, matches))
        sheets[-1].notes[:0] = partial_notice(cube)
        names = {entries.table.rename.get(key, key): key for key in ("table", *entries.key_columns())}
        keys |= dict.fromkeys(names)
        for m in matches:
            numbers = [
                m.entry.value,
                m.entry.mcse,
                m.entry.n,
                m.published,
                m.difference,
                m.z,
                m.verdict,
                m.remark,
            ]
            rows.append(({name: m.entry.keys.get(key) for name, key in names.items()}, numbers))
    if not sheets:
        note = "Nothing was published for this table. Attach values with Table(published=mcstudy.Published(...))."
        sheets = [Sheet(cube.request.name, [], [], [], [], [note])]
    columns = [*keys, "value", "mcse", "n", "published", "difference", "z", "verdict", "remark"]
    return TableResult(sheets, Tidy(columns, [[*map(own.get, keys), *numbers] for own, numbers in rows]))
