"""Commands that show a stored run. None of them simulates, or runs code from the folder."""

from pathlib import Path
from typing import Annotated

from typer import Option

import mcstudy
from mcstudy.cli import options as o

Keys = Annotated[str | None, Option(metavar="KEY,...", help="Keys to place there.")]
Format = Annotated[
    str, Option("--format", metavar="FORMAT", help="text, markdown, latex, latex-document, tabular, html or csv.")
]
CountColumn = Annotated[str, Option(metavar="NAME", help="In CSV, the name of the count of usable replications.")]


def table(
    folder: o.Folder,
    table: o.TableId = None,
    format: Format = "text",
    measures: o.Measures = None,
    rows: Keys = None,
    columns: Keys = None,
    panels: Keys = None,
    where: o.Where = None,
    of: o.Of = None,
    level: Annotated[list[str] | None, Option(metavar="A,...", help="Significance levels, such as 0.01,0.05.")] = None,
    critical: Annotated[
        str | None, Option(metavar="KIND", help="nominal (asymptotic), size-adjusted or bootstrap.")
    ] = None,
    null: o.Null = None,
    truth: o.Truth = None,
    against: Annotated[str | None, Option(metavar="METHOD", help="Compare the other methods with this one.")] = None,
    contrast: Annotated[str | None, Option(metavar="difference|ratio", help="How to compare, for --against.")] = None,
    sizes: Annotated[
        list[str] | None, Option(metavar="FACTOR=V", help="Mark sizes, in these cells, that are off.")
    ] = None,
    digits: Annotated[int | None, Option(metavar="N", min=0, help="Decimals.")] = None,
    errors: Annotated[bool, Option(help="Show Monte Carlo standard errors.")] = True,
    published: Annotated[bool, Option("--published", help="Show published values under the simulated.")] = False,
    confidence: Annotated[float | None, Option(metavar="P", help="The level of intervals from an error.")] = None,
    df: Annotated[str | None, Option(metavar="NUMBER|NAME", help="Degrees of freedom, for t intervals.")] = None,
    percent: Annotated[bool | None, Option(help="Multiply values by 100.  [default: as declared]")] = None,
    count_column: CountColumn = "n",
) -> None:
    """Print a table of a run."""
    levels = o.words(level)
    result = mcstudy.table(
        folder,
        table,
        measures=o.words(measures),
        rows=o.words(rows),
        columns=o.words(columns),
        panels=o.words(panels),
        where=o.assignments("--where", where),
        of=of,
        level=[o.value(word) for word in levels] if levels else None,
        critical=critical,
        null=o.one_each("--null", null),
        truth=o.value(truth),
        against=against,
        contrast=contrast,
        sizes=o.assignments("--sizes", sizes) or None,
        digits=digits,
        errors=errors,
        published=published,
        confidence=confidence,
        df=o.value(df),
        percent=percent,
        count_column=count_column,
    )
    print(result.render(format), end="")


def compare(
    folder: o.Folder, table: o.TableId = None, format: Format = "text", count_column: CountColumn = "n"
) -> None:
    """Set simulated beside published values, cell by cell, with a verdict."""
    print(mcstudy.compare(folder, table, count_column=count_column).render(format), end="")


def plot(
    folder: o.Folder,
    plot: Annotated[
        str | None, Option("--plot", metavar="ID|KIND", help="A declared plot or a kind.  [default: all]")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="A .pdf, .svg or .png.  [default: DIR/plots/ID.pdf]")
    ] = None,
    format: Annotated[str, Option("--format", metavar="pdf|svg|png", help="The format, without --out.")] = "pdf",
    table: o.TableId = None,
    measures: o.Measures = None,
    of: o.Of = None,
    x: Annotated[str | None, Option("--x", metavar="KEY", help="The key along the horizontal axis.")] = None,
    y: Annotated[str | None, Option("--y", metavar="KEY", help="The key down a heat map.")] = None,
    lines: Keys = None,
    where: o.Where = None,
    truth: o.Truth = None,
    null: o.Null = None,
    law: Annotated[str | None, Option(metavar="NAME(ARGS)", help="For qq, a SciPy law such as chi2(2).")] = None,
    log: Annotated[str | None, Option(metavar="x|y|xy", help="Logarithmic axes.")] = None,
    title: Annotated[str | None, Option(metavar="TEXT", help="The title; '' removes it.")] = None,
    width: Annotated[str | None, Option(metavar="column|page|INCHES", help="The figure's width.")] = None,
    panels: Annotated[str | None, Option(metavar="ROWS,COLUMNS", help="The keys of the grid of panels.")] = None,
) -> None:
    """Draw plots of a run. Kinds: curve, lollipop, nested-loop, heatmap, convergence, published, pvalue,
    size-discrepancy, size-power, qq, estimates, zip, fan."""
    from mcstudy.report.plots.files import save_plots

    changes = {
        "table": table,
        "measures": o.words(measures),
        "of": of,
        "x": x,
        "y": y,
        "lines": o.words(lines),
    }
    changes |= {
        "truth": o.value(truth),
        "law": law,
        "log": log,
        "title": title,
        "width": o.value(width),
        "panels": o.words(panels),
    }
    chosen = {"where": o.assignments("--where", where) or None, "null": o.one_each("--null", null)}
    for path in save_plots(folder, plot, out, format, {**changes, **chosen}):
        print(path)


def report(
    folder: o.Folder,
    out: Annotated[Path | None, Option(metavar="FILE", help="Where to write.  [default: DIR/report.html]")] = None,
) -> None:
    """Write one self-contained HTML page about a run."""
    print(mcstudy.write_report(folder, out))


def export(
    folder: o.Folder,
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write.  [default: DIR/export]")] = None,
    format: Annotated[str, Option("--format", metavar="csv|parquet", help="The files' format.")] = "csv",
    count_column: CountColumn = "n",
) -> None:
    """Write the raw replications and the summaries as tidy files."""
    for path in mcstudy.export(folder, out, format=format, count_column=count_column):
        print(path)
