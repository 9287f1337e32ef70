"""The measures of Morris, White and Crowther (2019), and rejection rates, for one entry of a table."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.store.cube import Cube
from mcstudy.study.measure import Measure
from mcstudy.summary import estimate as e
from mcstudy.summary.estimate import Array, Estimate
from mcstudy.summary.inputs import Position, Reader, companion, has_interval, null_cell
from mcstudy.summary.rejection import adjusted_rate

_FORMULAS: dict[str, Callable[..., Estimate]] = {
    "mean": lambda x: e.mean(x),
    "median": lambda x: e.quantile(x, 0.5),
    "count": lambda x: Estimate(float((x != 0).sum()), ((x != 0) - (x != 0).mean()) * len(x), ddof=0),
    "bias": lambda x, truth: e.mean(x - truth),
    "relative-bias": lambda x, truth: e.mean(x - truth).over(e.mean(truth)),
    "empirical-se": lambda x: e.variance(x).root(),
    "model-se": lambda se: e.mean(np.square(se)).root(),
    "mse": lambda x, truth: e.mean(np.square(x - truth)),
    "rmse": lambda x, truth: e.mean(np.square(x - truth)).root(),
    "coverage": lambda lower, upper, truth: e.proportion((lower <= truth) & (truth <= upper)),
    "bias-eliminated-coverage": lambda x, lower, upper: e.proportion((lower <= x.mean()) & (x.mean() <= upper)),
    "width": lambda lower, upper: e.mean(upper - lower),
}
_INTERVAL_KINDS = ("coverage", "bias-eliminated-coverage", "width")


@dataclass(frozen=True)
class Summary:
    value: float = math.nan
    mcse: float = math.nan
    n: int = 0


def subject(cube: Cube, measure: Measure, method: str) -> str | None:
    """The result whose axes the measure runs over, or None if this method lacks what the measure needs."""
    of = measure.of or "estimate"
    if measure.kind == "rejection":
        usual = ["pvalue"] if measure.critical == "nominal" else ["pvalue", "statistic"]
        prefixes = ["", "bootstrap_"] if measure.critical == "bootstrap" else [""]
        names = [measure.of] if measure.of else usual
        return next((name for name in names if all(cube.returns(method, p + name) for p in prefixes)), None)
    if measure.kind in _INTERVAL_KINDS:
        names = [of] if measure.kind == "bias-eliminated-coverage" else [of, companion(of, "lower")]
        return next((n for n in names if cube.returns(method, n) and has_interval(cube, of, method)), None)
    name = {"model-se": companion(of, "se"), "skipped": measure.given}.get(str(measure.kind)) or of
    return name if cube.returns(method, name) else None


def lacking(cube: Cube, measure: Measure) -> InputError:
    """The error for a measure that no method has the results for."""
    of = measure.of or "estimate"
    if measure.of and measure.of not in cube.results and measure.kind not in _INTERVAL_KINDS:
        return unknown("result", measure.of, cube.results)
    needs = repr(of)
    if measure.kind == "rejection":
        needs = "a 'pvalue'" if measure.critical == "nominal" else "a 'pvalue' or a 'statistic'"
        needs += " and is wrapped in mcstudy.Bootstrapped" if measure.critical == "bootstrap" else ""
    elif measure.kind in (*_INTERVAL_KINDS, "model-se"):
        needs = f"{of!r} and {companion(of, 'se')!r}, or {companion(of, 'lower')!r} and {companion(of, 'upper')!r}"
    return InputError(
        f"The measure {measure.kind!r} needs a method that returns {needs}. The results here are: "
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
            elif measure.kind == "rejection":
                estimates.append(e.proportion(kept["x"] <= level))
            elif measure.kind == "quantile":
                estimates.append(e.quantile(kept["x"], level))
            else:
                estimates.append(_FORMULAS[str(measure.kind)](**kept))
        result = estimates[0]
        if measure.against:
            result = result.minus(estimates[1]) if measure.contrast == "difference" else result.over(estimates[1])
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
    if measure.kind == "rejection" and measure.critical != "nominal":
        return _test_inputs(reader, measure, name, level, cell, method, at)
    formula = _FORMULAS.get(str(measure.kind))
    needed = formula.__code__.co_varnames[: formula.__code__.co_argcount] if formula else ("x",)
    columns = {key: reader.series(name, cell, method, at) for key in needed if key in ("x", "se")}
    if "lower" in needed:
        bounds = reader.interval(measure.of or "estimate", measure.confidence, cell, method, at)
        columns["lower"], columns["upper"] = bounds
    if "truth" in needed:
        columns["truth"] = reader.truth(measure.truth, measure.of or "estimate", cell, method, at)
    return columns


def _test_inputs(
    reader: Reader, measure: Measure, name: str, level: float, cell: int, method: str, at: Position
) -> dict[str, Array]:
    """A test's values and their null counterparts, signed so that large ones reject.

    The p-value is preferred, since it knows which tails reject.
    """
    prefix, source = ("bootstrap_", cell) if measure.critical == "bootstrap" else ("", None)
    source = null_cell(reader.cube, cell, measure.null) if source is None else source
    values, null = reader.series(name, cell, method, at), reader.series(prefix + name, source, method, at)
    is_pvalue = name.endswith("pvalue")
    if is_pvalue and np.mean(null == 0) > level and reader.cube.returns(method, f"{prefix}statistic"):
        # These p-values have underflowed, so only the statistics can still be told apart.
        values = np.abs(reader.series("statistic", cell, method, at))
        return {"x": values, "null": np.abs(reader.series(f"{prefix}statistic", source, method, at))}
    sign = -1.0 if is_pvalue or measure.tail == "lower" else 1.0
    return {"x": sign * values, "null": sign * null}


def _skipped(given: Array, wanted: int) -> Summary:
    """How many replications fail a condition before `wanted` have met it: a negative binomial count."""
    given = given[~np.isnan(given)]
    met = np.flatnonzero(given)
    if len(met) < wanted:
        return Summary(n=len(given))
    skipped = int(met[wanted - 1]) + 1 - wanted
    return Summary(skipped, math.sqrt(skipped * (1 + skipped / wanted)), skipped + wanted)
