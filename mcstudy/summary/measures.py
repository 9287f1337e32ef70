"""The measures of Morris, White and Crowther (2019), and rejection rates, for one entry of a table."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.store.cube import Cube
from mcstudy.study.measure import INTERVALS, SPREADS, TESTS, Measure
from mcstudy.summary import estimate as e
from mcstudy.summary.estimate import Array, Estimate
from mcstudy.summary.evidence import evidence, test_subject
from mcstudy.summary.inputs import Position, Reader, companion, has_interval
from mcstudy.summary.rejection import adjusted_rate, attained_level

_FORMULAS: dict[str, Callable[..., Estimate]] = {
    "mean": lambda x: e.mean(x),
    "median": lambda x: e.quantile(x, 0.5),
    "count": lambda x: Estimate(float((x != 0).sum()), ((x != 0) - (x != 0).mean()) * len(x), ddof=0),
    "bias": lambda x, truth: e.mean(x - truth),
    "relative-bias": lambda x, truth: e.mean(x - truth).over(e.mean(truth)),
    "empirical-se": lambda x: e.variance(x).root(),
    "model-se": lambda se: e.mean(np.square(se)).root(),
    "model-se-error": lambda x, se: e.mean(np.square(se)).root().over(e.variance(x).root()).less_one(),
    "precision-gain": lambda x: e.variance(x),
    "mae": lambda x, truth: e.mean(np.abs(x - truth)),
    "mse": lambda x, truth: e.mean(np.square(x - truth)),
    "rmse": lambda x, truth: e.mean(np.square(x - truth)).root(),
    "coverage": lambda lower, upper, truth: e.proportion((lower <= truth) & (truth <= upper)),
    "bias-eliminated-coverage": lambda x, lower, upper: e.proportion((lower <= x.mean()) & (x.mean() <= upper)),
    "width": lambda lower, upper: e.mean(upper - lower),
}
_ROUNDING = 1 + 1e-7
"""A p-value of 1 - 95/100, or of 0.05 in single precision, is at the 5% level."""


@dataclass(frozen=True)
class Summary:
    value: float = math.nan
    mcse: float = math.nan
    n: int = 0


def subject(cube: Cube, measure: Measure, method: str) -> str | None:
    """The result whose axes the measure runs over, or None if this method lacks what the measure needs."""
    of = measure.of or "estimate"
    if measure.kind in TESTS:
        return test_subject(cube, measure, method)
    if measure.kind == "model-se-error" and not cube.returns(method, companion(of, "se")):
        return None
    if measure.kind in INTERVALS:
        names = [of] if measure.kind == "bias-eliminated-coverage" else [of, companion(of, "lower")]
        return next((n for n in names if cube.returns(method, n) and has_interval(cube, of, method)), None)
    name = {"model-se": companion(of, "se"), "skipped": measure.given}.get(str(measure.kind)) or of
    return name if cube.returns(method, name) else None


def needs(measure: Measure) -> str:
    """What a method must return for the measure, in words."""
    of = measure.of or "estimate"
    with_error = f"{of!r} and {companion(of, 'se')!r}"
    if measure.kind == "rejection":
        usual = "a 'pvalue'" if measure.critical == "nominal" else "a 'pvalue' or a 'statistic'"
        wrapped = " and is wrapped in mcstudy.Bootstrapped" if measure.critical == "bootstrap" else ""
        return (repr(of) if measure.of else usual) + wrapped
    if measure.kind in INTERVALS:
        return f"{with_error}, or {companion(of, 'lower')!r} and {companion(of, 'upper')!r}"
    return with_error if measure.kind in ("power", "model-se", "model-se-error") else repr(of)


def lacking(cube: Cube, measure: Measure) -> InputError:
    """The error for a measure that no method has the results for."""
    if measure.of and measure.of not in cube.results and measure.kind not in INTERVALS:
        return unknown("result", measure.of, cube.results)
    return InputError(
        f"The measure {measure.kind!r} needs a method that returns {needs(measure)}. The results here are: "
        f"{', '.join(cube.results) or 'none yet'}."
    )


def summarize(reader: Reader, measure: Measure, level: Any, cell: int, method: str, at: Position) -> Summary:
    """A measure in one cell. A contrast uses the replications that are usable for both methods."""
    methods = [method, *([measure.against] if measure.against else [])]
    if measure.kind == "skipped":
        return _skipped(reader.series(str(measure.given), cell, method, at), measure.first or 0)
    inputs = [_inputs(reader, measure, level, cell, name, at) for name in methods]
    nulls = [columns.pop("null") for columns in inputs if "null" in columns]
    usable = counted(reader, measure, cell, methods, at, [x for columns in inputs for x in columns.values()])
    if nulls:
        usable_null = ~np.any([np.isnan(null) for null in nulls], axis=0)
        rows = np.flatnonzero(usable), np.flatnonzero(usable_null)
        nulls = [null[usable_null] for null in nulls]
        if not usable_null.any():
            return Summary()
    if not usable.any():
        return Summary()
    estimates = []
    with np.errstate(all="ignore"):
        for k, columns in enumerate(inputs):
            kept = {name: x if usable.all() else x[usable] for name, x in columns.items()}
            if nulls:
                estimates.append(adjusted_rate(kept["x"], nulls[k], level, *rows))
                if attained_level(nulls[k], level) < 0.8 * level - 1 / len(nulls[k]):
                    reader.notes["Null values tie at some critical values, whose size is below the level."] = None
            elif measure.kind in TESTS:
                estimates.append(e.proportion(kept["x"] <= level * _ROUNDING))
            elif measure.kind == "quantile":
                estimates.append(e.quantile(kept["x"], level))
            else:
                estimates.append(_FORMULAS[str(measure.kind)](**kept))
        result = estimates[0]
        if measure.kind == "precision-gain":
            result = estimates[1].over(result).less_one()
        elif measure.against:
            result = result.minus(estimates[1]) if measure.contrast == "difference" else result.over(estimates[1])
        if not math.isfinite(result.value) and any(np.isinf(x[usable]).any() for x in inputs[0].values()):
            reader.notes[f"Some replications of method {method} are infinite, and they count."] = None
        return Summary(result.value, result.mcse, int(usable.sum()))


def counted(reader: Reader, measure: Measure, cell: int, methods: list[str], at: Position, columns: list[Array]) -> Any:
    """Which replications a measure counts: those with values that meet `given`, up to `first`."""
    usable = np.ones(len(columns[0]), bool)
    for column in columns:
        usable &= ~np.isnan(column)
    for method in methods if measure.given else ():
        given = reader.series(str(measure.given), cell, method, at)
        usable &= (given != 0) & ~np.isnan(given)
    if measure.first:
        usable &= np.cumsum(usable) <= measure.first
    return usable


def _inputs(reader: Reader, measure: Measure, level: Any, cell: int, method: str, at: Position) -> dict[str, Array]:
    name = subject(reader.cube, measure, method)
    if name is None:
        raise InputError(f"Method {method!r} does not return what the measure {measure.kind!r} needs.")
    if measure.kind in TESTS:
        return evidence(reader, measure, name, level, cell, method, at)
    formula, of = _FORMULAS.get(str(measure.kind)), measure.of or "estimate"
    needed = formula.__code__.co_varnames[: formula.__code__.co_argcount] if formula else ("x",)
    sources = {"x": name, "se": companion(of, "se")}
    columns = {key: reader.series(sources[key], cell, method, at) for key in needed if key in sources}
    if "lower" in needed:
        columns["lower"], columns["upper"] = reader.interval(of, measure.confidence, measure.df, cell, method, at)
    if "truth" in needed:
        columns["truth"] = reader.truth(measure.truth, of, cell, method, at)
    if measure.kind in SPREADS and (truth := _varying_truth(reader, measure, cell, method, at)) is not None:
        reader.notes["The truth varies by replication, so spreads are those of the estimate less the truth."] = None
        columns = {key: x if key == "se" else x - truth for key, x in columns.items()}
    return columns


def _varying_truth(reader: Reader, measure: Measure, cell: int, method: str, at: Position) -> Array | None:
    """The truth if it differs between replications, which would pass for the estimator's own spread."""
    name = reader.default_truth(measure.of or "estimate") if measure.truth is None else measure.truth
    if not isinstance(name, str) or name not in reader.cube.results or len(reader.axes(name)) > len(at):
        return None
    whole = reader.whole(name, cell, method)
    if not len(whole) or not (np.fmax.reduce(whole) > np.fmin.reduce(whole)).any():
        return None
    return reader.truth(measure.truth, measure.of or "estimate", cell, method, at)


def _skipped(given: Array, wanted: int) -> Summary:
    """How many replications fail a condition before `wanted` have met it: a negative binomial count."""
    given = given[~np.isnan(given)]
    met = np.flatnonzero(given)
    if len(met) < wanted:
        return Summary(n=len(given))
    skipped = int(met[wanted - 1]) + 1 - wanted
    return Summary(skipped, math.sqrt(skipped * (1 + skipped / wanted)), skipped + wanted)
