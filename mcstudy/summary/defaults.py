"""The tables of a run: those declared, or else useful ones chosen from what the methods return."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from mcstudy.errors import InputError, option, unknown
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import TESTS, Measure, applies, as_measures, users_of
from mcstudy.study.table import Table
from mcstudy.summary.custom import placed
from mcstudy.summary.inputs import companion, has_interval, has_truth

PLAIN_TITLE = "Monte Carlo results"
"""For a table whose own title may not fit the measures that were asked for."""


def tables_of(cube: Cube, declared: Sequence[Table] | None = None) -> list[Table]:
    chosen = _default_tables(cube)
    declared = list(map(placed, cube.request.tables)) if declared is None else declared
    return [t if t.measures else dataclasses.replace(t, measures=chosen[0].measures) for t in declared] or chosen


def pick_table(cube: Cube, table: str | int | Table | None) -> Table:
    if isinstance(table, Table):
        return tables_of(cube, [table])[0]
    declared = tables_of(cube)
    if table is None:
        return declared[0]
    by_id = {t.id: t for t in declared} | {
        t.id: t for t in _default_tables(cube) if t.id not in [d.id for d in declared]
    }
    if str(table) not in by_id:
        raise unknown("table", str(table), by_id)
    return by_id[str(table)]


def adapt(table: Table, measures: Any = None, where: Mapping[str, Any] | None = None, **changes: Any) -> Table:
    """A table with the choices of one call. Each change is a field of `Table` or of its measures."""
    changes = {name: value for name, value in changes.items() if value is not None}
    layout: dict[str, Any] = {
        name: v.as_list(changes.pop(name)) for name in ("rows", "columns", "panels") if name in changes
    }
    moved = {key for keys in layout.values() for key in keys}
    for name in {"rows", "columns", "panels"} - set(layout):
        layout[name] = [key for key in getattr(table, name) if key not in moved]
    digits, sizes = changes.get("digits", table.digits), changes.pop("sizes", None)
    inherited = table.sizes
    if changes.get("null") and "critical" not in changes:
        changes["critical"] = "size-adjusted"
    if measures:
        table = Table(table.id, title=PLAIN_TITLE, where=table.where, labels=table.labels, headings=table.headings)
        layout = {name: keys if moved & set(keys) else [] for name, keys in layout.items()}
        digits = changes.get("digits")
    chosen = as_measures(measures) if measures else as_measures(table.measures)
    tests = any(measure.kind in TESTS for measure in chosen)
    if sizes and not tests:
        raise InputError(f"{option('sizes')} marks rejection rates, and this table has none. See {option('measures')}.")
    sizes = inherited if sizes is None and tests else sizes or {}
    for name in changes:
        if not any(applies(name, measure) for measure in chosen):
            raise InputError(
                f"{option(name)} is for {users_of(name)}, and this table has none. See {option('measures')}."
            )
    if "contrast" in changes and not ("against" in changes or any(measure.against for measure in chosen)):
        raise InputError(f"{option('contrast')} needs a method to compare with. Name it with {option('against')}.")
    if changes.get("null") and changes["critical"] != "size-adjusted":
        raise InputError(
            f"{option('null')} is for size-adjusted critical values. Leave it out, or {option('critical')}."
        )
    if not isinstance(digits, int):
        changes.pop("digits", None)
    adapted = [dataclasses.replace(m, **{k: x for k, x in changes.items() if applies(k, m)}) for m in chosen]
    return dataclasses.replace(
        table, measures=adapted, where={**table.where, **(where or {})}, digits=digits, sizes=sizes, **layout
    )


def _default_tables(cube: Cube) -> list[Table]:
    tables, results = [], cube.results
    tests = [Measure("rejection")] if "pvalue" in results else []
    if {"bootstrap_pvalue", "bootstrap_statistic"}.intersection(results):
        tests.append(Measure("rejection", critical="bootstrap"))
    if tests:
        tables.append(Table("rejection", tests, title="Rejection rates"))
    estimands = [name.removeprefix("true_") for name in results if name.startswith("true_")]
    estimands = [name for name in ("estimate", *estimands) if has_truth(cube, name) and name in results]
    if performance := [m for name in v.distinct(estimands) for m in _performance(cube, name)]:
        tables.append(Table("performance", performance, title="Performance of the estimators"))
    elif has_truth(cube, "estimate") and any(has_interval(cube, "estimate", m) for m in cube.methods):
        tables.append(Table("performance", ["coverage", "width"], title="Performance of the intervals"))
    own = [name for name in results if not name.startswith(("bootstrap_", "true_")) and name != "truth"]
    if "statistic" in own and not tests:
        tables.append(Table("quantiles", [Measure("quantile", "statistic")], title="Quantiles of the statistic"))
    # Results with the axes of the first keep the table of means rectangular.
    alike = [name for name in own if cube.axes(name) == min(map(cube.axes, own), key=len)]
    return [
        *tables,
        Table("means", [Measure("mean", name, label=f"mean of {name}") for name in alike], title="Means"),
    ]


def _performance(cube: Cube, of: str) -> list[Measure]:
    kinds = ["bias", "empirical-se", *(["model-se"] if companion(of, "se") in cube.results else []), "rmse"]
    kinds += ["coverage", "width"] if any(has_interval(cube, of, method) for method in cube.methods) else []
    return [Measure(kind, of) for kind in kinds]
