"""`mcstudy.table` and `mcstudy.compare`."""

import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from mcstudy.errors import InputError, option, unknown
from mcstudy.report.formats import html, latex, markdown, text
from mcstudy.report.formats.tidy import Tidy
from mcstudy.report.layout import lay_out
from mcstudy.report.notes import annotate, cautions
from mcstudy.report.sheet import Sheet
from mcstudy.report.verdicts import lay_out_comparison, summary_of, unmatched
from mcstudy.store.cube import Cube, Source, open_cube
from mcstudy.study.measure import Measure
from mcstudy.study.table import Table
from mcstudy.summary.comparison import compare_published
from mcstudy.summary.defaults import adapt, pick_table, tables_of
from mcstudy.summary.entries import Entries, compute_entries

FORMATS = ("text", "markdown", "latex", "latex-document", "tabular", "html", "csv")


class TableResult:
    """A computed table. It prints as text, shows as a table in a notebook, and renders in any format."""

    def __init__(self, sheets: list[Sheet], tidy: Tidy) -> None:
        self._sheets, self._tidy = sheets, tidy

    def render(self, format: str = "text") -> str:
        """The table as "text", "markdown", "html", "csv", "latex", "latex-document" or "tabular".

        "latex" is a float with its caption, label and notes, "latex-document" a whole file, and "tabular" that
        environment alone. Cautions that "csv" and "tabular" have no room to print go to standard error.
        """
        check_format(format)
        if format in ("csv", "tabular"):
            for caution in self._cautions():
                print(caution, file=sys.stderr)
        if format == "csv":
            return self._tidy.to_csv()
        if format == "latex-document":
            return latex.document("\n".join(latex.render(sheet, own_number=True) for sheet in self._sheets))
        if format == "text":
            width = max(40, shutil.get_terminal_size().columns)
            return "\n".join(text.render(sheet, width) for sheet in self._sheets)
        renderers: dict[str, Callable[[Sheet], str]] = {
            "markdown": markdown.render,
            "latex": latex.render,
            "tabular": latex.tabular,
        }
        return "\n".join(map(renderers.get(format, html.render), self._sheets))

    def to_pandas(self) -> pd.DataFrame:
        """The rows of the CSV form: the keys, then ``value``, ``mcse`` and ``n``, the usable replications.

        ``attrs["cautions"]`` lists what casts doubt on the numbers or is left out of them, if anything does.
        """
        frame = self._tidy.to_pandas()
        frame.attrs |= {"cautions": self._cautions()} if self._cautions() else {}
        return frame

    def _cautions(self) -> list[str]:
        return list(dict.fromkeys(caution for sheet in self._sheets for caution in sheet.cautions))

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
    truth: float | Sequence[float] | str | None = None,
    against: str | None = None,
    contrast: str | None = None,
    sizes: Mapping[str, Any] | None = None,
    digits: int | None = None,
    errors: bool = True,
    published: bool = False,
    confidence: float | None = None,
    df: float | str | None = None,
    percent: bool | None = None,
    count_column: str = "n",
) -> TableResult:
    """A table of a run folder or cube. It simulates nothing and runs no stored code.

    `table` is a declared table's id, or a `Table`; by default the main one. `errors` shows Monte Carlo
    standard errors in brackets, and `published` puts the published values under the simulated ones.
    `count_column` names the tidy form's column of usable replications, for a study with a factor ``n``. The
    other arguments replace the fields of the same name in the `Table` or in its measures.

    Returns:
        A `TableResult`, which prints as text and renders in the other formats.
    """
    layout = {"rows": rows, "columns": columns, "panels": panels, "sizes": sizes, "digits": digits, "percent": percent}
    tests = {"level": level, "critical": critical, "null": null}
    others = {"of": of, "truth": truth, "against": against, "contrast": contrast, "confidence": confidence, "df": df}
    with open_cube(source) as cube:
        declared = pick_table(cube, table)
        chosen = adapt(declared, measures, where, **layout, **tests, **others)
        entries = compute_entries(cube, chosen, adapt(declared, measures) if measures else declared)
        return show(cube, entries, errors, published, count_column)


def show(
    cube: Cube, entries: Entries, errors: bool = True, published: bool = False, count_column: str = "n"
) -> TableResult:
    comparison = compare_published(cube, entries) if published else None
    matches = comparison.matches if comparison else []
    sheet = lay_out(entries, errors, matches)
    annotate(sheet, cube, entries, errors)
    if comparison:
        sheet.cautions += unmatched(comparison)
        sheet.notes += summary_of(entries, comparison)
        sheet.notes += ["! marks a published value that differs."] * any(m.verdict == "differs" for m in matches)
        sheet.notes += dict.fromkeys(match.remark for match in matches if match.remark)
    keys = entries.key_columns()
    rows = [[*(row.keys.get(key) for key in keys), row.value, row.mcse, row.n] for row in entries.rows]
    columns = [*(entries.table.rename.get(key, key) for key in keys), "value", "mcse"]
    return TableResult([sheet], Tidy([*columns, _count_name(count_column, columns)], rows))


def _count_name(name: str, others: Sequence[str]) -> str:
    if name != "n" and (name in others or not name):
        raise InputError(f"{option('count_column')} needs a name that no other column has; {name!r} is not one.")
    return name


def compare(source: Source, table: str | int | Table | None = None, *, count_column: str = "n") -> TableResult:
    """Simulated beside published values, cell by cell with a verdict: for one table, or all that have any.

    A published row that matches no entry is named under the table. `count_column` is as in `table`.

    Returns:
        A `TableResult`, whose tidy form adds ``published``, ``difference``, ``z``, ``verdict`` and ``remark``.
    """
    with open_cube(source) as cube:
        chosen = [t for t in tables_of(cube) if t.published] if table is None else [pick_table(cube, table)]
        return show_comparison(cube, [compute_entries(cube, t) for t in chosen if t.published], count_column)


def show_comparison(cube: Cube, tables: Sequence[Entries], count_column: str = "n") -> TableResult:
    sheets, rows = [], []
    keys: dict[str, None] = {"table": None}
    for entries in tables:
        comparison = compare_published(cube, entries)
        sheets.append(lay_out_comparison(entries, comparison))
        sheets[-1].cautions[:0] = cautions(cube, entries)
        names = {entries.table.rename.get(key, key): key for key in ("table", *entries.key_columns())}
        keys |= dict.fromkeys(names)
        for m in comparison.matches:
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
        sheets = [Sheet("", cube.request.name, [], [], [], [], [note])]
    before, after = [*keys, "value", "mcse"], ["published", "difference", "z", "verdict", "remark"]
    columns = [*before, _count_name(count_column, [*before, *after]), *after]
    return TableResult(sheets, Tidy(columns, [[*map(own.get, keys), *numbers] for own, numbers in rows]))
