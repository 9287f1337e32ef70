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
    """A computed table. It prints as text, shows as a table in a notebook, and renders in any format.

    It is made by `table`, `compare` and `solve`.
    """

    def __init__(self, sheets: list[Sheet], tidy: Tidy) -> None:
        self._sheets, self._tidy = sheets, tidy

    def render(self, format: str = "text") -> str:
        """The table as "text", "markdown", "html", "csv", "latex", "latex-document" or "tabular".

        "latex" is a float with its caption, label and notes, "latex-document" a whole file, and "tabular" that
        environment alone. Cautions that "csv" and "tabular" have no room to print go to standard error.

        Returns:
            The text, to print or to write to a file.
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
    """A table of a run, with Monte Carlo standard errors. It simulates nothing and runs no stored code.

    The arguments replace the settings of the same name in the `Table` or in its measures. A key is a factor,
    ``method``, an axis of a result, ``measure`` or ``level``.

    Args:
        source: A run folder, a cube's file, or what `run` returned.
        table: A declared table's id, or a `Table`; by default the main one.
        measures: What to show: kinds such as "bias", `Measure` declarations, or functions.
        rows: Keys down the side, outermost first.
        columns: Keys across the top.
        panels: Keys that split the table into panels.
        where: The values of keys to show, such as ``{"n": [20, 80]}``.
        of: The result to summarize.
        level: One or more significance levels, or the probabilities of quantiles.
        critical: Which critical values a test uses: "nominal", "size-adjusted" or "bootstrap".
        null: For size adjustment, the factor values that turn a cell into its null cell.
        truth: A number, one for each coefficient, or the name of a factor or result.
        against: A method to compare the others with, on the same samples.
        contrast: "difference" or "ratio", for `against`.
        sizes: The values of keys at which rejection rates are sizes. Those off their level are marked.
        digits: Decimals shown; by default they follow the errors.
        errors: Whether to show Monte Carlo standard errors, in brackets.
        published: Whether to put the published values under the simulated ones.
        confidence: The level of intervals that are built from a standard error.
        df: The degrees of freedom of t intervals: a number, or the name of a factor or result.
        percent: Whether to multiply values by 100.
        count_column: In the tidy form, the name of the count of usable replications, for a study with a factor ``n``.

    Returns:
        A `TableResult`, which prints as text and renders in the other formats.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> experiment = mcstudy.Experiment("mean", {"n": [10, 40]}, draw, {"mean": lambda x: x.mean()}, 2000)
        >>> cube = mcstudy.run(experiment, "mean", workers=1)
        >>> mcstudy.table(cube, measures=["rmse"]).to_pandas().value.round(1).tolist()
        [0.3, 0.2]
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
    """Simulated beside published values, cell by cell, with a verdict.

    A published row that matches no entry is named under the table.

    Args:
        source: A run folder, a cube's file, or what `run` returned.
        table: A declared table's id, or a `Table`; by default all that have `Published` values.
        count_column: As in `table`.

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
