"""The command that finds where a measure meets a target."""

from pathlib import Path
from typing import Annotated

from typer import Option

import mcstudy
from mcstudy.cli import options as o
from mcstudy.errors import InputError


def solve(
    source: o.Source,
    vary: Annotated[str, Option("--for", metavar="FACTOR=LOW:HIGH", help="The factor to find, and its range.")],
    target: Annotated[float, Option(metavar="X", help="The measure's wanted value, such as 0.9 for 90% power.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder.  [default: results/runs/NAME-solve-FACTOR]")
    ] = None,
    measure: Annotated[str | None, Option(metavar="KIND", help="The measure.  [default: the table's first]")] = None,
    table: o.TableId = None,
    where: o.Where = None,
    of: o.Of = None,
    level: Annotated[float | None, Option(metavar="A", help="The significance level, such as 0.01.")] = None,
    null: o.Null = None,
    truth: o.Truth = None,
    confidence: Annotated[float, Option(metavar="P", help="The level of the answer's interval.")] = 0.95,
    replications: Annotated[int, Option(metavar="N", help="Replications to spend on each answer.")] = 20_000,
    seed: o.Seed = None,
    sets: o.Set = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    cluster: o.Cluster = None,
    timeout: o.Timeout = None,
    on_change: o.OnChange = "stop",
    format: o.Format = "text",
) -> None:
    """Find the sample size, effect or other factor at which the main measure meets a target."""
    from mcstudy.report.tables import check_format

    check_format(format)
    factor, _, ends = vary.partition("=")
    if ends.count(":") != 1:
        raise InputError(f"--for {vary!r} needs a factor and the ends of its range, as in --for n=10:400.")
    found = mcstudy.solve(
        source,
        out,
        vary={factor.strip(): [o.value(end.strip()) for end in ends.split(":")]},
        target=target,
        measure=measure,
        table=table,
        where=o.assignments("--where", where),
        of=of,
        level=level,
        null=o.one_each("--null", null),
        truth=o.value(truth),
        confidence=confidence,
        replications=replications,
        seed=seed,
        factors=o.factor_values(mcstudy.load(source), sets) if sets else None,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        timeout=timeout,
        on_change=on_change,
    )
    print(found.render(format), end="")
