"""Options that several commands share, and the parsing of their values."""

import dataclasses
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from mcstudy.errors import InputError

if TYPE_CHECKING:
    from mcstudy.engine.session import Session
    from mcstudy.engine.settings import Settings
    from mcstudy.study.experiment import Experiment

RENAMED = {"factors": "--set", "measures": "--measure", "start": "--from", "end": "--to"}
"""The library's keywords whose flags have other names."""

Source = Annotated[str, Argument(metavar="NAME|FILE.py", help="A name from `mcstudy list`, or a Python file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A run folder.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The run folder.  [default: results/runs/NAME]")]
Replications = Annotated[int | None, Option(metavar="N", help="Replications per cell.")]
Seed = Annotated[int | None, Option(metavar="S", help="In place of the experiment's seed.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="FACTOR=V1,V2",
        help="Replace a factor's values; on a list of cells, pick those that match.",
    ),
]
Workers = Annotated[int | None, Option(metavar="N", help="Local workers.  [default: one per core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use a running Dask scheduler.")]
Cluster = Annotated[str | None, Option(metavar="PROFILE", help="Start workers as batch jobs.")]
TargetMcse = Annotated[
    float | None, Option(metavar="X", help="Add replications until the main table's errors are below X.")
]
MaxReplications = Annotated[
    int | None, Option(metavar="N", help="The cap per cell for --target-mcse.  [default: 1000000]")
]
Timeout = Annotated[float | None, Option(metavar="SECONDS", help="Record a call that takes longer as failed.")]
OnChange = Annotated[
    str,
    Option(metavar="stop|recompute|recheck|keep", help="What to do with stored results if code, seed or data changed."),
]
RetryFailed = Annotated[
    bool, Option("--retry-failed", help="Compute the failed replications again, from their own streams.")
]
TableId = Annotated[str | None, Option("--table", metavar="ID", help="Which table.")]
Format = Annotated[
    str, Option("--format", metavar="FORMAT", help="text, markdown, latex, latex-document, html or csv.")
]
Where = Annotated[list[str] | None, Option(metavar="KEY=V1,V2", help="Show only these values of a key.")]
Measures = Annotated[
    list[str] | None,
    Option("--measure", metavar="KIND,...", help="Measures, such as rejection, bias, rmse, coverage."),
]
Of = Annotated[str | None, Option(metavar="RESULT", help="The result to summarize.")]
Null = Annotated[list[str] | None, Option(metavar="FACTOR=V", help="The null cell, for size adjustment.")]
Truth = Annotated[str | None, Option(metavar="NUMBER|NAME", help="The true value: a number, a factor or a result.")]


def flags_of(command: Any) -> dict[str, str]:
    """A command's flags, by the keywords that they stand for."""
    named = {p.name: p.opts[0] for p in command.params if p.opts[0].startswith("--")}
    renamed = {keyword: flag for keyword, flag in RENAMED.items() if flag in named.values()}
    return renamed | named | {flag[2:].replace("-", "_"): flag for flag in named.values()}


def words(given: list[str] | str | None) -> list[str] | None:
    """The items of an option that may be repeated, or hold a list with commas."""
    if given is None or given == []:
        return None
    return [
        word.strip()
        for text in ([given] if isinstance(given, str) else given)
        for word in text.split(",")
        if word.strip()
    ]


def assignments(flag: str, given: list[str] | None, known: dict[str, list[Any]] | None = None) -> dict[str, list[Any]]:
    """The values of options such as ``--set n=20,80``. A known label may hold commas itself."""
    from mcstudy.study.values import parse, text

    found: dict[str, list[Any]] = {}
    for assignment in given or ():
        name, equals, listed = assignment.partition("=")
        if not equals or not name.strip() or not listed.strip():
            raise InputError(f"{flag} {assignment!r} needs a name and values, as in {flag} n=20,80.")
        declared = (known or {}).get(name.strip(), [])
        pieces, values = listed.split(","), found.setdefault(name.strip(), [])
        while pieces:
            joins = [k for k in range(2, len(pieces) + 1) if ",".join(pieces[:k]).strip() in map(text, declared)]
            count = max(joins, default=1)
            if not (word := ",".join(pieces[:count]).strip()):
                raise InputError(f"{flag} {assignment!r} has an empty value. Remove the extra comma.")
            values.append(parse(word, declared))
            del pieces[:count]
    return found


def one_each(flag: str, given: list[str] | None) -> dict[str, Any] | None:
    found = assignments(flag, given)
    for name, values in found.items():
        if len(values) > 1:
            raise InputError(f"{flag} takes one value of {name}. For several factors, repeat {flag}.")
    return {name: values[0] for name, values in found.items()} or None


def value(word: str | None) -> Any:
    from mcstudy.study.values import parse

    return None if word is None else parse(word)


def session(source: str, sets: list[str] | None, settings: "Settings") -> "Session":
    """The checked run that a command line asks for."""
    began = time.time()
    from mcstudy.engine.session import Session
    from mcstudy.study.loading import load

    experiment = load(source)
    return Session(experiment, dataclasses.replace(settings, factors=factor_values(experiment, sets)), source, began)


def factor_values(experiment: "Experiment", sets: list[str] | None) -> dict[str, list[Any]]:
    from mcstudy.study.experiment import design

    grid = design(experiment)
    return assignments("--set", sets, {name: grid._values(name) for name in grid.names})
