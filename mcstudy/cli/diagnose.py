"""The command that tests the normality of the shocks in a user's own series."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mcstudy
from mcstudy.cli.options import value, words
from mcstudy.errors import InputError, unknown

Text = str | None


def _flag(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=help)


def _option(text: str) -> tuple[str, Any]:
    key, equals, given = text.partition("=")
    if not equals:
        raise InputError(f"--option takes KEY=VALUE, such as seasonal=4; got {text!r}.")
    key, items = key.strip().replace("-", "_"), words(given) or []
    if key == "regressors":
        return key, items
    values = [{"true": True, "false": False}.get(item.lower(), value(item)) for item in items]
    return key, values[0] if len(values) == 1 else values


def diagnose(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Text tables, workbooks or Stata files, joined on their dates.")
    ],
    model: Annotated[
        str,
        _flag(
            "NAME",
            "local-level, static-factor, multivariate-local-level, common-trend, structural, arima, dynamic-factor "
            "or cointegrated.",
            "--model",
        ),
    ],
    options: Annotated[
        list[str] | None,
        _flag("KEY=VALUE", "An option of the model, such as seasonal=4, order=1,1,1 or regressors=A,B.", "--option"),
    ] = None,
    columns: Annotated[Text, _flag("A,B", "The series to use.  [default: all that hold numbers]", "--columns")] = None,
    start: Annotated[Text, _flag("DATE", "The first period, such as 1984Q3.", "--from")] = None,
    end: Annotated[Text, _flag("DATE", "The last period.", "--to")] = None,
    transform: Annotated[Text, _flag("KIND", "log, log100, diff or dlog100.")] = None,
    bootstrap: Annotated[int, _flag("N", "Add p-values from N parametric bootstrap samples, such as 999.")] = 0,
    seed: Annotated[int, _flag("S", "The bootstrap's seed.")] = 0,
    workers: Annotated[int, _flag("N", "The bootstrap's worker processes.")] = 1,
    plot: Annotated[
        Path | None, _flag("FILE", "Save the shocks and influence functions as .png, .pdf or .svg.")
    ] = None,
    format: Annotated[str, _flag("text|csv", "csv prints only the tests.")] = "text",
    missing: Annotated[Text, _flag("MARK,...", "Further marks of a missing value, or none.")] = None,
    frequency: Annotated[Text, _flag("KIND", "annual, quarterly, monthly, weekly, business or daily.")] = None,
    repeated: Annotated[Text, _flag("KIND", "Of several values in a period: first, last, mean or sum.")] = None,
    date_order: Annotated[Text, _flag("dmy|mdy", "Whether the day or the month comes first.")] = None,
    date_column: Annotated[Text, _flag("COLUMN", "The name or number of the column of dates, or none.")] = None,
    by: Annotated[Text, _flag("COLUMN,...", "The columns that tell a long table's series apart.")] = None,
    decimal: Annotated[Text, _flag("point|comma", "The decimal mark.")] = None,
    separator: Annotated[Text, _flag("KIND", "comma, semicolon, tab, bar, space or none.")] = None,
    encoding: Annotated[Text, _flag("NAME", "The encoding of text that is not UTF-8.")] = None,
    sheet: Annotated[Text, _flag("NAME", "The workbook's sheet.")] = None,
    table: Annotated[int | None, _flag("N", "Which of several tables, one below another.")] = None,
    dash: Annotated[Text, _flag("missing|zero", "What a lone dash stands for.  [default: missing]")] = None,
) -> None:
    """Fit a model to your series, and test whether its shocks are normal."""
    from mcstudy.data import read_series
    from mcstudy.diagnosis.models import NAMES
    from mcstudy.report.output import writing
    from mcstudy.report.plots.files import FORMATS
    from mcstudy.report.plots.style import image

    kind = plot.suffix[1:].lower() if plot else "png"
    for what, chosen, known in (
        ("model", model, NAMES),
        ("format", format, ("text", "csv")),
        ("format of a plot", kind, FORMATS),
    ):
        if chosen not in known:
            raise unknown(what, chosen, known)
    settings = dict(map(_option, options or ()))
    if taken := settings.keys() & {"data", "model", "tests", "bootstrap", "seed", "workers"}:
        raise InputError(f"{taken.pop()} is not an option of a model. Leave it out of --option.")
    data = read_series(
        files,
        columns=columns,
        start=start,
        end=end,
        transform=transform,
        missing=missing,
        frequency=frequency,
        repeated=repeated,
        date_order=date_order,
        date_column=date_column,
        by=by,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        table=table,
        dash=dash,
    )
    if bootstrap > 0:
        print(f"Fitting the data and {bootstrap:,} bootstrap samples.", file=sys.stderr)
    found = mcstudy.diagnose(data, model, bootstrap=bootstrap, seed=seed, workers=workers, **settings)
    if format == "csv":
        print(found.tests.to_csv(float_format="%.6g", lineterminator="\n"), end="")
        for warning in found.warnings:
            print(warning, file=sys.stderr)
    else:
        print(found)
    if plot:
        with writing(plot) as temporary:
            temporary.write_bytes(image(found.plot(), kind))
        print(f"The plot is {plot}", file=sys.stderr)
