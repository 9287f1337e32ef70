"""A table's numbers: one entry for each cell, method, entry of a result, measure and level."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import unknown
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import CUSTOM, Measure, as_measures, levels, name_of
from mcstudy.study.published import published_rows
from mcstudy.study.table import Table
from mcstudy.summary.custom import Custom
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.inputs import Reader, null_cell
from mcstudy.summary.measures import Summary, lacking, subject, summarize


@dataclass(frozen=True)
class Entry:
    keys: dict[str, Any]
    value: float
    mcse: float
    n: int
    cell: int
    measure: Measure
    level: float | None


@dataclass(frozen=True)
class Entries:
    table: Table
    rows: list[Entry]
    keys: list[str]
    """Every key that an entry has."""
    order: dict[str, list[Any]]
    """Each key's values, in the order of the design."""

    def varying(self) -> list[str]:
        return [key for key in self.keys if len(self.order[key]) > 1]

    def identifying(self, chosen: Sequence[str]) -> list[str]:
        """The further keys that are needed, beside the chosen ones, to tell the entries apart."""

        def count(keys: Sequence[str]) -> int:
            return len({tuple(v.text(row.keys.get(key)) for key in keys) for row in self.rows})

        further: list[str] = []
        for key in self.varying():
            if key not in chosen and count([*chosen, *further, key]) > count([*chosen, *further]):
                further.append(key)
        return further

    def key_columns(self) -> list[str]:
        """The keys of the tidy form: those declared or published, then any more that are needed."""
        chosen = list(self.table.keys) or published_keys(self.table) or self.keys
        return [*chosen, *self.identifying(chosen)]


def published_keys(table: Table) -> list[str]:
    """The key columns of a table's published values, under the table's own names for them."""
    if not table.published:
        return []
    own = {new: old for old, new in table.rename.items()}
    return [own.get(key, key) for key in published_rows(table)[0] if key not in ("value", "mcse")]


def compute_entries(cube: Cube, table: Table) -> Entries:
    reader, measures = Reader(cube), as_measures(table.measures)
    axes = list(dict.fromkeys(axis for result in cube.results for axis in cube.axes(result)))
    known = [*cube.request.factors, "method", *axes, "measure", "level", "table"]
    named = [*table.rows, *table.columns, *table.panels, *table.keys, *table.where, *published_keys(table)]
    for key in (*named, *(key for measure in measures for key in measure.where)):
        if key not in known and cube.results:
            raise unknown("key", key, known[:-1])
    where = _effective_where(cube, table)
    sources = [_Source(reader, table, measure, where) for measure in measures]
    rows = [row for cell in cube.cells for source in sources for row in source.entries(cell)]
    present = {key for row in rows for key in row.keys}
    keys = [key for key in dict.fromkeys([*known[:-1], *sorted(present)]) if key in present and key != "table"]
    designed: dict[str, Any] = {
        **cube.request.factors,
        "method": cube.methods,
        **{axis: cube.labels(axis) for axis in axes},
    }
    designed["measure"] = [source.name for source in sources]
    order = {}
    for key in (*keys, "table"):
        found = {v.text(row.keys.get(key)): row.keys.get(key) for row in rows}
        ranked = [found[word] for word in map(v.text, designed.get(key, ())) if word in found]
        order[key] = v.distinct([*ranked, *found.values()])
    return Entries(table, rows, keys, order)


def largest_errors(cube: Cube, declared: Sequence[Table]) -> dict[int, float]:
    """The main table's largest error in each cell. A null cell answers for the rates that it adjusts."""
    errors: dict[int, float] = {}
    table = tables_of(cube, declared)[0]
    for row in compute_entries(cube, table).rows:
        error = math.inf if row.n == 1 else row.mcse
        if row.n and row.measure.kind in ("rejection", "coverage", "bias-eliminated-coverage"):
            error = max(error, (100 if table.percent else 1) / row.n)  # A rate of 0 so far is not a precise one.
        adjusted = row.measure.kind == "rejection" and row.measure.critical == "size-adjusted"
        for cell in (row.cell, *([null_cell(cube, row.cell, row.measure.null)] if adjusted else [])):
            if error > errors.get(cell, 0.0):
                errors[cell] = error
    return errors


def _effective_where(cube: Cube, table: Table) -> dict[str, Any]:
    """The table's filter, less the factors that it does not show and whose values the run replaced."""
    shown = {*table.rows, *table.columns, *table.panels, *table.keys, *published_keys(table)}
    where = dict(table.where)
    for name in set(where).intersection(cube.request.factors) - shown:
        declared, present = (
            any(v.matches({name: value}, where) for value in values[name])
            for values in (cube.request.declared, cube.request.factors)
        )
        if declared and not present:
            del where[name]
    return where


class _Source:
    """The entries of one measure."""

    def __init__(self, reader: Reader, table: Table, measure: Measure, where: dict[str, Any]) -> None:
        cube = reader.cube
        self._reader, self._table, self._measure, self._where = reader, table, measure, where
        self._custom = Custom(cube, measure) if callable(measure.kind) or measure.kind == CUSTOM else None
        if measure.against and measure.against not in cube.methods:
            raise unknown("method", measure.against, cube.methods)
        subjects = {m: self._custom.subject(m) if self._custom else subject(cube, measure, m) for m in cube.methods}
        idle = [m for m in cube.methods if not any(cube.returns(m, result) for result in cube.results)]
        if not any(subjects.values()) and not idle:
            raise lacking(cube, measure)
        # A method with no result yet is shown as missing, in the shape of the others' results.
        self._like = next(filter(None, subjects.values()), None)
        self._subjects = {m: name for m, name in subjects.items() if (name or m in idle) and m != measure.against}
        self._level_key = "level" if "level" not in cube.request.factors else "measure_level"
        self.name = name_of(measure)

    def _admits(self, keys: dict[str, Any]) -> bool:
        return v.matches(keys, self._where) and v.matches(keys, self._measure.where)

    def entries(self, cell: int) -> Iterator[Entry]:
        reader, measure, scale = self._reader, self._measure, 100 if self._table.percent else 1
        for method, name in self._subjects.items():
            keys = {
                **reader.cube.cells[cell],
                "method": method,
                "measure": self.name,
                "table": self._table.id,
            }
            if not self._admits(keys):
                continue
            shape = name or self._like
            for at, labels in reader.positions(shape, {**self._where, **measure.where}) if shape else [({}, {})]:
                if not self._admits(labels) or (name and reader.is_padding(name, cell, method, at)):
                    continue
                for level in levels(measure):
                    own = {} if level is None else {self._level_key: level}
                    if not self._admits(own):
                        continue
                    found = Summary()
                    if name and self._custom:
                        found = self._custom.summarize(reader, cell, method, at)
                    elif name:
                        found = summarize(reader, measure, level, cell, method, at)
                    yield Entry(
                        keys | labels | own,
                        scale * found.value,
                        scale * found.mcse,
                        found.n,
                        cell,
                        measure,
                        level,
                    )
