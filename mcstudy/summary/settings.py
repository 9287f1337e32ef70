"""Checking a table's settings against a run, and naming its measures apart."""

import dataclasses
import difflib
import json
from collections.abc import Sequence
from typing import Any

from mcstudy.errors import InputError, suggest, unknown
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import TESTS, Measure, as_measures, definition, idle_settings, levels, name_of
from mcstudy.study.table import Table
from mcstudy.summary.inputs import known_values

OWN_KEYS = ("measure", "level", "measure_level")


def check_keys(cube: Cube, table: Table) -> None:
    """Refuse a key that places or selects entries and that the run does not have."""
    known = [*known_values(cube), *OWN_KEYS]
    named = [*table.rows, *table.columns, *table.panels, *table.keys, *table.where, *table.sizes]
    for key in (*named, *(key for measure in as_measures(table.measures) for key in measure.where)):
        if key not in (*known, "table") and cube.results and (key not in table.sizes or not _first_release(cube)):
            raise unknown("key", key, known[:-1])


def check_effects(cube: Cube, table: Table) -> list[str]:
    """Refuse a setting that has no effect. Those that the first release let a run store are returned instead."""
    measures, known = as_measures(table.measures), [*known_values(cube), *OWN_KEYS]
    found = [sentence for measure in measures for sentence in idle_settings(measure)]
    shared = [other for other in cube.request.tables if other.id != table.id]
    for setting in ("headings", "labels", "rename") if cube.results else ():
        for key in set(getattr(table, setting)) - {*known, "table"}:
            # Studies share one dict among their tables, and among designs that lack some of its keys.
            reused = any(key in getattr(other, setting) for other in shared)
            if not reused or difflib.get_close_matches(key.lower(), [name.lower() for name in known], cutoff=0.85):
                found.append(f"`{setting}` names {key!r}, which is not a key. {suggest(key, known[:-1])}")
    names = [*names_of(measures), *map(name_of, measures)]
    for setting in ("digits", "percent"):
        given = getattr(table, setting)
        for name in [given] if isinstance(given, str) else given if isinstance(given, dict | list | tuple) else ():
            if name not in names:
                found.append(f"`{setting}` names {name!r}, which is not a measure. {suggest(name, v.distinct(names))}")
    if table.sizes and not any(measure.kind in TESTS for measure in measures):
        found.append("`sizes` marks rejection rates, and this table has none. Remove it.")
    if found and not (_first_release(cube) and any(table.id == stored.id for stored in cube.request.tables)):
        raise InputError(f"Table {table.id!r}: {found[0]}")
    return found


def _first_release(cube: Cube) -> bool:
    """Whether the run's tables were declared under the first release, whose measures had no `df`."""
    tables = json.loads(cube.dataset.attrs["mcstudy_request"])["tables"]
    return any("df" not in measure for table in tables for measure in table["measures"])


def names_of(measures: Sequence[Measure]) -> list[str]:
    """The measures' values of the key ``measure``. Two that would fill the same entries are told apart."""
    names = []
    for k, measure in enumerate(measures):
        own = definition(measure)
        rivals = [j for j, other in enumerate(measures) if _clash(measure, other)]
        differing = [key for key in own if any(definition(measures[j])[key] != own[key] for j in rivals)]
        if not rivals:
            names.append(name_of(measure))
        elif "kind" in differing:
            names.append(f"{name_of(measure)} ({1 + sum(j < k for j in rivals)})")
        else:
            settings = ", ".join(f"{key} {_setting(getattr(measure, key))}" for key in differing)
            names.append(f"{name_of(measure)} ({settings})")
    return names


def _setting(value: Any) -> str:
    return v.describe(value) if isinstance(value, dict) and value else "default" if value in (None, {}) else str(value)


def _clash(first: Measure, second: Measure) -> bool:
    if name_of(first) != name_of(second) or definition(first) == definition(second):
        return False
    for key in set(first.where) & set(second.where):
        if not any(v.matches({key: value}, second.where) for value in v.as_list(first.where[key])):
            return False
    return bool(set(levels(first)) & set(levels(second)))


def scale_of(table: Table, measure: Measure, name: str) -> int:
    """100 for a measure that is shown in percent, and otherwise 1."""
    given: Any = table.percent if measure.percent is None else measure.percent
    if isinstance(given, dict):
        given = given.get(name, given.get(name_of(measure)))
    elif isinstance(given, str | list | tuple):
        given = bool({name, name_of(measure)} & set(v.as_list(given)))
    return 100 if given else 1


def with_run_values(cube: Cube, table: Table) -> Table:
    """The table with the numbers in `where` and `sizes` replaced by the run's own, which may be off by rounding."""
    known = known_values(cube)
    known.setdefault("level", [level for measure in as_measures(table.measures) for level in levels(measure)])
    return dataclasses.replace(table, where=v.snapped(table.where, known), sizes=v.snapped(table.sizes, known))
