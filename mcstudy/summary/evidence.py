"""What a test rejects by: its p-values, its statistic, or an estimate over its standard error."""

import re

import numpy as np

from mcstudy.errors import InputError, option
from mcstudy.store.cube import Cube
from mcstudy.study.measure import Measure
from mcstudy.summary.estimate import Array
from mcstudy.summary.inputs import Position, Reader, companion, null_cell, other_setup

_PVALUE_NAME = re.compile(r"(?i)p[-_. ]?val|^p$|^pv$|^(?:p|pv|prob)[-_. ](?!hat)|[-_. ](?:p|pv|prob)$")
_STATISTIC_NAME = re.compile(r"(?i)statistic|(?:^|[-_. ])[a-z]?stats?(?:$|[-_. ])")
_SLACK = 1e-6
"""How far rounding may take a p-value outside [0, 1]."""
_CELLS_SAMPLED = 50


def test_subject(cube: Cube, measure: Measure, method: str) -> str | None:
    """The result that a method's test is read from, or None if it has none that suits the measure."""
    if _is_wald(cube, measure):
        of = measure.of or "estimate"
        usable = cube.returns(method, of) and cube.returns(method, companion(of, "se"))
        return of if usable and measure.critical != "bootstrap" else None
    usual = ["pvalue"] if measure.critical == "nominal" else ["pvalue", "statistic"]
    names = [measure.of] if measure.of else usual
    return next((name for name in names if _offers(cube, measure, method, name)), None)


def _offers(cube: Cube, measure: Measure, method: str, name: str) -> bool:
    return cube.returns(method, name) and (measure.critical != "bootstrap" or cube.returns(method, f"bootstrap_{name}"))


def _is_wald(cube: Cube, measure: Measure) -> bool:
    """Whether the test is that of an estimate against zero: on request, or where there is no other."""
    if measure.kind == "power":
        return True
    if measure.of:
        return companion(measure.of, "se") in cube.results
    return "pvalue" not in cube.results and (measure.critical == "nominal" or "statistic" not in cube.results)


def stand_in(reader: Reader, measure: Measure, name: str, cell: int, method: str, at: Position) -> str:
    """The statistic, for an entry without p-values whose critical value is simulated; otherwise `name`."""
    if name != "pvalue" or measure.of or measure.kind != "rejection" or measure.critical == "nominal":
        return name
    if not _offers(reader.cube, measure, method, "statistic") or len(reader.axes("statistic")) != len(at):
        return name
    return "statistic" if np.isnan(reader.series(name, cell, method, at)).all() else name


def evidence(
    reader: Reader, measure: Measure, name: str, level: float, cell: int, method: str, at: Position
) -> dict[str, Array]:
    """As ``x``, p-values for nominal critical values. For the others, ``x`` and ``null``, where large values reject.

    The p-value is preferred to the statistic, since it knows which tails reject.
    """
    wald = _is_wald(reader.cube, measure)
    if measure.df is not None and not wald:
        reader.cautions["The methods return their own tests, which df does not change."] = None
    if measure.critical == "nominal":
        if wald:
            return {"x": _wald_pvalues(reader, measure, name, cell, method, at)}
        return {"x": checked_pvalues(reader, name, method, reader.series(name, cell, method, at))}
    prefix, source = _null_source(reader, measure, cell)
    if not reader.cube.applies(source, method):
        reader.cautions[f"Method {method} is not run in a null cell that its critical values need."] = None
    if caution := other_setup(reader.cube, cell, source):
        reader.cautions[caution] = None

    def pair(result: str) -> tuple[Array, Array]:
        return reader.series(result, cell, method, at), reader.series(prefix + result, source, method, at)

    if wald:
        values, null = (np.abs(_wald_ratios(reader, name, c, method, at)) for c in (cell, source))
        return {"x": values, "null": null}
    if (other := stand_in(reader, measure, name, cell, method, at)) != name:
        name = other
        tail = "large" if measure.tail == "upper" else "small"
        reader.notes[f"Where a test has no p-value, it rejects for {tail} values of its statistic."] = None
    values, null = pair(name)
    if not small_values_reject(reader, measure, name, method):
        return {"x": values, "null": null}
    if measure.tail == "upper" or _PVALUE_NAME.search(name):
        values, null = (checked_pvalues(reader, name, method, x) for x in (values, null))
        known = null[~np.isnan(null)]
        if len(known) > 1 / level and np.mean(known == known.min()) > level:
            statistic = re.sub(r"p_?val(?:ue)?", "statistic", name)
            if statistic != name and _offers(reader.cube, measure, method, statistic):
                return _like_pvalues((values, null), pair(statistic), measure.tail)
            reader.cautions[
                f"Under the null, {name} of method {method} takes its smallest value more often than the level, so "
                "no critical value can be met. Return the statistic too, or finer p-values."
            ] = None
    return {"x": -values, "null": -null}


def _null_source(reader: Reader, measure: Measure, cell: int) -> tuple[str, int]:
    """The prefix of the null values' result, and their cell."""
    return ("bootstrap_", cell) if measure.critical == "bootstrap" else ("", null_cell(reader.cube, cell, measure.null))


def checked_pvalues(reader: Reader, name: str, method: str, values: Array) -> Array:
    """The values, unless they cannot be p-values."""
    known = values[~np.isnan(values)]
    if not len(known):
        return values
    low, high, named = known.min(), known.max(), bool(_PVALUE_NAME.search(name))
    doubled = named and 1 + _SLACK < high <= 2 and np.mean(known > 1 + _SLACK) < 0.75
    start = f"The result {name!r} of method {method!r} is not a p-value"
    if low < -_SLACK or (high > 1 + _SLACK and not doubled) or (_STATISTIC_NAME.search(name) and not named):
        remedy = (
            "Return a number from 0 to 1, or NaN where there is none."
            if named
            else f"A statistic needs critical values: name the null cell, as in {option('null', {'shift': 0})}."
        )
        raise InputError(f"{start}: it runs from {low:.3g} to {high:.3g}. {remedy}")
    if doubled:
        reader.notes[f"Some values of {name} of method {method} exceed 1, as doubled tail areas can."] = None
    if (low, high) == (0, 1) and len(known) >= 20 and np.isin(known, (0, 1)).all():
        if not named:
            raise InputError(f"{start}: it is true or false. Its share of true values is the measure 'mean'.")
        reader.cautions[
            f"{name} of method {method} is always 0 or 1. If 1 means that the test rejects, these rates are "
            "inverted: take its mean."
        ] = None
    return values


def small_values_reject(reader: Reader, measure: Measure, name: str, method: str) -> bool:
    """Whether a result is a p-value or a lower-tail statistic: by its name, or else by how it behaves."""
    if measure.tail == "lower" or re.search(r"(?i)p[-_. ]?val", name):
        return True
    if _STATISTIC_NAME.search(name) and not _PVALUE_NAME.search(name):
        return False
    key = ("small values reject", name, method, measure.critical, repr(measure.null))
    if key not in reader.decisions:
        reader.decisions[key] = _behaves_as_pvalue(reader, measure, name, method)
    if reader.decisions[key]:
        note = f"{name} is read as a p-value: small values reject."
    else:
        note = f"{name} is read as a statistic: large values reject."
    reader.notes[note] = None
    return bool(reader.decisions[key])


def _behaves_as_pvalue(reader: Reader, measure: Measure, name: str, method: str) -> bool:
    """P-values lie in [0, 1]. Unless they are named so, they also fill it, or fall away from the null."""
    cells = list(reader.cube.cells)
    fills, shifts = False, [0.0]
    for cell in cells[:: max(1, len(cells) // _CELLS_SAMPLED)]:
        try:
            prefix, source = _null_source(reader, measure, cell)
        except InputError:  # A cell that the table need not show.
            continue
        values, null = (
            x[~np.isnan(x)] for x in (reader.whole(name, cell, method), reader.whole(prefix + name, source, method))
        )
        if not (len(values) and len(null)):
            continue
        if min(values.min(), null.min()) < -_SLACK or max(values.max(), null.max()) > 1 + _SLACK:
            return False
        fills |= bool(null.min() < 0.2 and null.max() > 0.8)
        error = np.sqrt(values.var() / len(values) + null.var() / len(null))
        shifts.append(float((values.mean() - null.mean()) / error) if error else 0.0)
    return bool(_PVALUE_NAME.search(name)) or (fills and (min(shifts) < -4 or max(shifts) < 4))


def _like_pvalues(pvalues: tuple[Array, Array], statistics: tuple[Array, Array], tail: str) -> dict[str, Array]:
    """The statistics, signed or folded so that they order the replications as the p-values do.

    They take over where so many null p-values tie at their smallest that no critical value lies among them.
    """
    from scipy import stats

    p, s = np.concatenate(pvalues), np.concatenate(statistics)
    kept = ~(np.isnan(p) | np.isnan(s))
    forms = [np.abs, np.positive, np.negative] if tail == "upper" else [np.negative, np.abs, np.positive]
    order = stats.rankdata(-p[kept]) - (kept.sum() + 1) / 2
    best = max(forms, key=lambda form: float(order @ stats.rankdata(form(s[kept]))))
    return {"x": best(statistics[0]), "null": best(statistics[1])}


def _wald_ratios(reader: Reader, of: str, cell: int, method: str, at: Position) -> Array:
    reader.notes[f"The test is two-sided, of {of} = 0, from its standard error."] = None
    estimates, errors = (reader.series(name, cell, method, at) for name in (of, companion(of, "se")))
    with np.errstate(all="ignore"):
        return np.where((estimates == 0) & (errors == 0), 0.0, estimates / errors)


def _wald_pvalues(reader: Reader, measure: Measure, of: str, cell: int, method: str, at: Position) -> Array:
    from scipy import special

    below = -np.abs(_wald_ratios(reader, of, cell, method, at))
    df = reader.degrees_of_freedom(measure.df, of, cell, method, at)
    return 2 * (special.ndtr(below) if df is None else special.stdtr(df, below))
