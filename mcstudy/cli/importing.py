"""The command that brings in results computed elsewhere."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mcstudy
from mcstudy.cli import options as o


def _column(what: str, metavar: str = "COL") -> Any:
    return Option(metavar=metavar, help=what)


def import_(
    file: Annotated[Path, Argument(metavar="FILE", help="A CSV, Parquet or Stata file.")],
    out: o.Out = None,
    factors: Annotated[list[str] | None, _column("The columns of the design.", "A,B")] = None,
    method: Annotated[str | None, _column("The column that names the method.")] = None,
    replication: Annotated[str | None, _column("The column that numbers the samples.")] = None,
    estimate: Annotated[str | None, _column("The estimates.")] = None,
    se: Annotated[str | None, _column("Their standard errors.")] = None,
    pvalue: Annotated[str | None, _column("The p-values.")] = None,
    truth: Annotated[str | None, _column("The true value.", "NUMBER|COL")] = None,
    statistic: Annotated[str | None, _column("The test statistics.")] = None,
    lower: Annotated[str | None, _column("The intervals' lower ends.")] = None,
    upper: Annotated[str | None, _column("The intervals' upper ends.")] = None,
    df: Annotated[str | None, _column("Degrees of freedom, for t intervals.", "NUMBER|COL")] = None,
    results: Annotated[list[str] | None, _column("Further columns of numbers to keep.", "A,B")] = None,
    name: Annotated[str | None, _column("The study's name.  [default: the file's]", "TEXT")] = None,
) -> None:
    """Make a run folder from results computed elsewhere, with a row for each replication of each method."""
    cube = mcstudy.import_results(
        file,
        out,
        factors=o.words(factors) or (),
        method=method,
        replication=replication,
        estimate=estimate,
        se=se,
        pvalue=pvalue,
        truth=_number_or_column(truth),
        statistic=statistic,
        lower=lower,
        upper=upper,
        df=_number_or_column(df),
        results=o.words(results) or (),
        name=name,
    )
    print(mcstudy.table(cube).render(), end="")


def _number_or_column(word: str | None) -> float | str | None:
    try:
        return None if word is None else float(word)
    except ValueError:
        return word
