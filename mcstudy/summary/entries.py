"""A table's numbers: one entry for each cell, method, entry of a result, measure and level."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import InputError, option, unknown
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import COVERAGES, CUSTOM, TESTS, Measure, as_measures, levels
from mcstudy.study.published import key_columns
from mcstudy.study.table import Table
from mcstudy.summary.custom import Custom
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.evidence import stand_in
from mcstudy.summary.inputs import UNNAMED_AXIS, Reader, known_values, null_cell
from mcstudy.summary.measures import Summary, lacking, subject, summarize
from mcstudy.summary.settings import OWN_KEYS, check_effects, check_keys, names_of, scale_of, with_run_values


@dataclass(frozen=True)
class Entry:
    keys: dict[str, Any]
    value: float
    mcse: float
    n: int
    cell: int
    measure: Measure
    level: float | None
    scale: int
    """What the value and its error have been multiplied by: 100 for percent, or 1."""


@dataclass(frozen=True)
class Entries:
    table: Table
    declared: Table
    """The table before the choices of one call."""
    rows: list[Entry]
    keys: list[str]
    """Every key that an entry has."""
    order: dict[str, list[Any]]
    """Each key's values, in the order of the design."""
    known: dict[str, list[Any]]
    """The run's values of each factor, method and axis, shown or not."""
    empty: list[dict[str, Any]]
    """The keys of what is left out because an array has no value there in any replication."""
    notes: list[str]
    """How the results were read."""
    cautions: list[str]
    """What casts doubt on the numbers."""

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

    def published_keys(self) -> dict[str, str]:
        """For each column of the published values that is a key, the table's own name for it."""
        return key_columns(self.table, [*self.known, *OWN_KEYS])

    def key_columns(self) -> list[str]:
        """The keys of the tidy form: those declared or published, then any more that are needed."""
        chosen = list(self.table.keys) or list(self.published_keys().values()) or self.keys
        return [*chosen, *self.identifying(chosen)]


def compute_entries(cube: Cube, table: Table, declared: Table | None = None) -> Entries:
    """The entries of `table`, which a call may have adapted from the `declared` one."""
    reader, measures, known = Reader(cube), as_measures(table.measures), known_values(cube)
    check_keys(cube, table)
    idle = check_effects(cube, declared or table)
    table, declared = with_run_values(cube, table), with_run_values(cube, declared or table)
    where = _effective_where(cube, table)
    sources = [_Source(reader, table, m, name, where) for m, name in zip(measures, names_of(measures), strict=True)]
    _join_axes(reader, table, sources)
    found = (row for cell in cube.cells for source in sources for row in source.entries(cell))
    rows = list({tuple((k, v.text(x)) for k, x in row.keys.items()): row for row in found}.values())
    present = {key for row in rows for key in row.keys}
    keys = [key for key in dict.fromkeys([*known, *OWN_KEYS]) if key in present]
    designed = {**known, "measure": [source.name for source in sources]}
    order = {}
    for key in (*keys, "table"):
        values = {v.text(row.keys.get(key)): row.keys.get(key) for row in rows}
        ranked = [values[word] for word in map(v.text, designed.get(key, ())) if word in values]
        order[key] = v.distinct([*ranked, *values.values()])
    empty = [keys for source in sources for keys in source.empty]
    return Entries(table, declared, rows, keys, order, known, empty, list(reader.notes), [*idle, *reader.cautions])


def largest_errors(cube: Cube, declared: Sequence[Table]) -> dict[int, float]:
    """The main table's largest error in each cell. A null cell answers for the rates that it adjusts."""
    errors: dict[int, float] = {}
    for row in compute_entries(cube, tables_of(cube, declared)[0]).rows:
        error = _reducible_error(row)
        adjusted = row.measure.kind in TESTS and row.measure.critical == "size-adjusted"
        for cell in (row.cell, *([null_cell(cube, row.cell, row.measure.null)] if adjusted else [])):
            if error > errors.get(cell, 0.0):
                errors[cell] = error
    return errors


def _reducible_error(row: Entry) -> float:
    """The error that more replications can reduce. A count is judged as a share, since its own error grows."""
    if not row.n or (row.measure.first and row.n >= row.measure.first):
        return 0.0
    if row.n == 1:
        return math.inf
    error = row.mcse / row.n if row.measure.kind == "count" else row.mcse
    unseen = row.mcse == 0 and (row.value in (0, row.scale) or row.measure.kind == "count")
    if unseen or row.measure.kind in (*TESTS, *COVERAGES):
        return max(error, row.scale / row.n)  # An event that has not happened yet is not known to be impossible.
    return error


def _effective_where(cube: Cube, table: Table) -> dict[str, Any]:
    """The table's filter, less the factors that it does not show and whose values the run replaced."""
    published = key_columns(table, [*known_values(cube), *OWN_KEYS]).values()
    shown = {*table.rows, *table.columns, *table.panels, *table.keys, *published}
    where = dict(table.where)
    for name in set(where).intersection(cube.request.factors) - shown:
        declared, present = (
            any(v.matches({name: value}, v.snapped(where, values)) for value in values[name])
            for values in (cube.request.declared, cube.request.factors)
        )
        if declared and not present:
            del where[name]
    return where


def _join_axes(reader: Reader, table: Table, sources: list["_Source"]) -> None:
    """Put the unnamed axes of an estimate and of its error or p-value, which have the same labels, under one key."""
    named = {*table.rows, *table.columns, *table.panels, *table.keys}
    first: dict[Any, str] = {}
    for source in sources:
        for k, axis in enumerate(reader.axes(source.like) if source.like else ()):
            if UNNAMED_AXIS.fullmatch(axis):
                key = first.setdefault((k, *reader.labels(axis)), axis)
                source.axis_keys[axis] = axis if axis in named else key


class _Source:
    """The entries of one measure."""

    def __init__(self, reader: Reader, table: Table, measure: Measure, name: str, where: dict[str, Any]) -> None:
        cube = reader.cube
        self._reader, self._table, self._measure, self._where = reader, table, measure, where
        self._own_where = v.snapped(measure.where, known_values(cube))
        self._custom = Custom(cube, measure) if callable(measure.kind) or measure.kind == CUSTOM else None
        if measure.against and measure.against not in cube.methods:
            raise unknown("method", measure.against, cube.methods)
        if measure.kind == "precision-gain" and not measure.against:
            raise InputError(f"A gain in precision is over another method. Name that one with {option('against')}.")
        subjects = {m: self._custom.subject(m) if self._custom else subject(cube, measure, m) for m in cube.methods}
        idle = [m for m in cube.methods if not any(cube.returns(m, result) for result in cube.results)]
        if not any(subjects.values()) and not idle:
            raise lacking(cube, measure)
        # A method with no result yet is shown as missing, in the shape of the others' results.
        self.like = next(filter(None, subjects.values()), None)
        self._subjects = {m: name for m, name in subjects.items() if (name or m in idle) and m != measure.against}
        self._level_key = "level" if "level" not in cube.request.factors else "measure_level"
        self.name, self._scale = name, scale_of(table, measure, name)
        self.axis_keys: dict[str, str] = {}
        self.empty: list[dict[str, Any]] = []

    def _admits(self, keys: dict[str, Any]) -> bool:
        return v.matches(keys, self._where) and v.matches(keys, self._own_where)

    def entries(self, cell: int) -> Iterator[Entry]:
        reader, measure, scale = self._reader, self._measure, self._scale
        for method, name in self._subjects.items():
            keys = {**reader.cube.cells[cell], "method": method, "measure": self.name, "table": self._table.id}
            if not self._admits(keys):
                continue
            if absent := [m for m in (method, measure.against) if m and not reader.cube.applies(cell, m)]:
                reader.notes[f"Method {absent[0]} is not run in every cell, and has no entry where it is not."] = None
                continue
            shape = name or self.like
            for at, labels in reader.positions(shape, {**self._where, **self._own_where}) if shape else [({}, {})]:
                labels = {self.axis_keys.get(axis, axis): label for axis, label in labels.items()}
                if not self._admits(labels):
                    continue
                if name and reader.is_padding(stand_in(reader, measure, name, cell, method, at), cell, method, at):
                    self.empty.append(keys | labels)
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
                    numbers = (scale * found.value, scale * found.mcse, found.n)
                    yield Entry(keys | labels | own, *numbers, cell, measure, level, scale)
