"""Finding the value of a factor at which a measure meets a target.

`search` is the statistics, `rounds` runs what it asks for, and `showing` makes the table.
"""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcstudy.base.checks import whole_number
from mcstudy.engine.settings import Settings
from mcstudy.errors import InputError, option, unknown
from mcstudy.report.tables import TableResult
from mcstudy.solving.rounds import Goal, Rounds
from mcstudy.solving.search import Range
from mcstudy.solving.showing import show
from mcstudy.store.folder import default_folder
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment, design
from mcstudy.study.loading import load, stop_if_loading
from mcstudy.study.measure import Measure
from mcstudy.study.request import adjust
from mcstudy.study.table import Table


def solve(
    experiment: Experiment | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    vary: Mapping[str, Sequence[float]],
    target: float,
    measure: Measure | str | Callable[..., float] | None = None,
    table: str | int | Table | None = None,
    where: Mapping[str, Any] | None = None,
    of: str | None = None,
    level: float | None = None,
    null: Mapping[str, Any] | None = None,
    truth: float | str | None = None,
    confidence: float = 0.95,
    replications: int = 20_000,
    seed: int | None = None,
    factors: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    on_change: str = "stop",
    progress: bool = True,
) -> TableResult:
    """Find the value of a factor at which a measure meets a target, such as the sample size for 90% power.

    There is one answer for each method in each cell of the other factors. The search runs in rounds, each nearer to
    the answer than the last. The same call gives the same answer, and resumes if it was stopped.

    Args:
        experiment: An `Experiment`, a registered name, or a file's path.
        out: The run folder; by default ``results/runs/NAME-solve-FACTOR``.
        vary: The factor and the ends of its range, as in ``{"n": (10, 400)}``. If these and the factor's declared
            values are all ints, the answer is the first whole number at which the target has been reached.
        target: The measure's wanted value. A rate is between 0 and 1, even if the table shows percent.
        measure: What must meet the target; by default the first measure of the table.
        table: A declared table's id, or a `Table`; by default the main one.
        where: The methods, or entries of a result, to solve for, such as ``{"method": "t"}``.
        of: The result that the measure summarizes.
        level: A test's significance level.
        null: For size-adjusted power, the factor values that turn a cell into its null cell.
        truth: The true value: a number, or the name of a factor or result.
        confidence: The level of the answer's interval, which allows for Monte Carlo error.
        replications: How many to spend on each answer. Four times as many halve the interval.
        seed: In place of the experiment's.
        factors: New values for the other factors.
        workers, scheduler, cluster, timeout, on_change, progress: As in `run`.

    Returns:
        A table with a row for each answer. Its `to_pandas` has the other factors, ``method``, ``measure``, ``target``,
        the answer under the factor's name, ``lower``, ``upper``, ``replications`` and ``note``. An answer or an end
        of its interval that is outside the range is NaN, and the note says so.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> mean = mcstudy.Experiment("mean", {"n": [10]}, draw, {"mean": lambda x: x.mean()})
        >>> found = mcstudy.solve(mean, vary={"n": (5, 500)}, measure="rmse", target=0.1, workers=1).to_pandas()
        >>> bool(found.lower[0] <= 100 <= found.upper[0])
        True
    """
    stop_if_loading(experiment)
    declared = experiment if isinstance(experiment, Experiment) else load(experiment)
    adjusted = adjust(declared, None, seed, factors)
    factor, span = _range(adjusted, vary)
    if factor in (factors or {}) or factor in (where or {}):
        raise InputError(f"{factor!r} is being solved for. Leave it out of {option('factors')} and {option('where')}.")
    if not v.is_number(target) or not math.isfinite(target):
        raise InputError(f"{option('target')} must be a number; it is {target!r}.")
    if not v.is_number(confidence) or not 0 < confidence < 1:
        raise InputError(f"{option('confidence')} lies between 0 and 1, such as 0.95; {confidence!r} does not.")
    settings = Settings(
        out=default_folder(f"{declared.name}-solve-{factor}") if out is None else out,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        timeout=timeout,
        on_change=on_change,
        progress=progress,
    )
    choices = {
        "measures": measure and [measure],
        "where": where,
        "of": of,
        "level": level,
        "null": null,
        "truth": truth,
    }
    goal = Goal(factor, span, float(target), table, choices)
    rounds = Rounds(adjusted, None if isinstance(experiment, Experiment) else os.fspath(experiment), goal, settings)
    rounds.run(whole_number("replications", replications, 500))
    return show(rounds, goal, adjusted, confidence)


def _range(experiment: Experiment, vary: Any) -> tuple[str, Range]:
    grid = design(experiment)
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError(f"{option('vary')} names one factor and its range, as in {{'n': (10, 400)}}.")
    ((factor, ends),) = vary.items()
    if factor not in grid.names:
        raise unknown("factor", factor, grid.names)
    values, ends = [x for x in grid._values(factor) if x is not None], [v.plain(factor, x) for x in v.as_list(ends)]
    if not values or not all(map(v.is_number, values)):
        raise InputError(f"The factor {factor!r} does not take numbers, so it has no range. Solve for another.")
    if len(ends) != 2 or not all(v.is_number(x) and math.isfinite(x) for x in ends) or not ends[0] < ends[1]:
        raise InputError(f"The range of {factor!r} in {option('vary')} must be two numbers, the lower first.")
    whole = all(isinstance(x, int) for x in (*values, *ends))
    low, high = ends if whole else map(float, ends)
    return factor, Range(low, high, whole)
