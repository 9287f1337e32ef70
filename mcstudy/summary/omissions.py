"""What a run holds and a table does not show, so that nothing is left out in silence."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from mcstudy.base.units import counted
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import CUSTOM, as_measures
from mcstudy.study.table import Table
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.entries import Entries
from mcstudy.summary.measures import needs, subject

_MOST_LISTED = 12


class Omission(NamedTuple):
    sentence: str
    elsewhere: bool
    """Whether the study's other tables show it, so that the omission is plainly meant."""


def omissions(cube: Cube, entries: Entries) -> list[Omission]:
    """What the declared table leaves out. What a call selects away is the caller's own choice."""
    declared, table = entries.declared, entries.table
    chosen = {k: x for k, x in table.where.items() if repr(x) != repr(declared.where.get(k))}
    siblings = [other for other in tables_of(cube) if other.id != table.id]
    found = [Omission(sentence, False) for sentence in _unmatched_values(cube, entries)]
    if not entries.rows:
        return found
    cells = {index: cell for index, cell in cube.cells.items() if v.matches(cell, chosen)}
    absent: dict[str, list[Any]] = {}
    parts: dict[bool, list[str]] = {False: [], True: []}
    for key in (key for key in entries.keys if key in entries.known):
        held = v.distinct(cell[key] for cell in cells.values()) if key in cube.request.factors else entries.known[key]
        held = cube.methods if key == "method" else held
        seen = [*entries.order[key], *(m.against for m in as_measures(table.measures) if key == "method")]
        absent[key] = [x for x in held if not v.matches({key: x}, {key: seen}) and v.matches({key: x}, chosen)]
        groups: dict[tuple[bool, str], list[Any]] = {}
        for value in absent[key]:
            homes = [other.id for other in siblings if _shows(cube, other, table, {key: value})]
            reason = f"see table {homes[0]}" if homes else _reason(cube, table, key, value)
            groups.setdefault((bool(homes), reason), []).append(value)
        for (elsewhere, reason), values in groups.items():
            words = [v.shown(value, entries.known[key]) for value in values]
            parts[elsewhere].append(f"{key} = {_listed(words)}" + (f" ({reason})" if reason else ""))
    shown = {row.cell for row in entries.rows}
    for elsewhere in parts:
        rest = [
            v.describe({key: x for key, x in cell.items() if len(entries.known[key]) > 1})
            for index, cell in cells.items()
            if index not in shown and not any(v.matches({key: x}, {key: absent[key]}) for key, x in cell.items())
            if any(_shows(cube, other, table, cell) for other in siblings) == elsewhere
        ]
        parts[elsewhere] += [f"{counted(len(rest), 'other cell')} ({_listed(rest, 3, '; ')})"] if rest else []
    starts = {False: "The run also holds, and this table leaves out:", True: "In other tables:"}
    found += [Omission(f"{starts[key]} {'; '.join(words)}.", key) for key, words in parts.items() if words]
    return found + list(_without_values(entries, absent))


def _listed(words: Sequence[str], most: int = _MOST_LISTED, separator: str = ", ") -> str:
    return separator.join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def _shows(cube: Cube, other: Table, table: Table, keys: Mapping[str, Any]) -> bool:
    """Whether another table has entries with these keys. One of other measures must have chosen its cells."""
    own = [(measure.kind, measure.of, measure.critical) for measure in as_measures(table.measures)]
    whole = set(cube.request.factors) <= set(keys)
    cells = [keys] if whole else [{**cell, **keys} for cell in cube.cells.values() if v.matches(cell, keys)]
    for measure in as_measures(other.measures):
        if "method" in keys and keys["method"] == measure.against:
            return True
        if not any(v.matches(cell, other.where) and v.matches(cell, measure.where) for cell in cells):
            continue
        if "method" in keys and measure.kind != CUSTOM and subject(cube, measure, keys["method"]):
            return bool(cube.request.tables)
        chosen = set(keys) <= set(cube.request.factors) and set(other.where) & set(cube.request.factors)
        if "method" not in keys and (chosen or (measure.kind, measure.of, measure.critical) in own):
            return True
    return False


def _reason(cube: Cube, table: Table, key: str, value: Any) -> str:
    measures = [m for m in as_measures(table.measures) if m.kind != CUSTOM and not callable(m.kind)]
    cells = [index for index, cell in cube.cells.items() if v.matches(cell, table.where)]
    if key == "method" and not any(cube.applies(cell, value) for cell in cells):
        return "not run in these cells"
    if key == "method" and measures and not any(subject(cube, measure, value) for measure in measures):
        return f"the table needs a method that returns {needs(measures[0])}"
    return ""


def _without_values(entries: Entries, absent: Mapping[str, list[Any]]) -> Iterator[Omission]:
    """Entries of arrays that are NaN throughout, such as a test without a p-value."""
    keys = [key for key in entries.varying() if key in entries.known]

    def words(found: Mapping[str, Any], names: Sequence[str]) -> str:
        return v.describe({key: found[key] for key in names if key in found})

    axes = keys[keys.index("method") :] if "method" in keys else [k for k in keys if k not in _factors(entries)]
    places = {words(row.keys, axes) for row in entries.rows}
    filled = {words(row.keys, keys) for row in entries.rows}
    gaps = [
        words(found, axes) if words(found, axes) not in places else words(found, keys)
        for found in entries.empty
        if words(found, keys) not in filled and not any(found.get(key) in x for key, x in absent.items() if x)
    ]
    if gaps:
        yield Omission(f"No replication has a value at: {_listed(list(dict.fromkeys(gaps)), 4, '; ')}.", False)


def _factors(entries: Entries) -> list[str]:
    return list(entries.known)[: list(entries.known).index("method")]


def _unmatched_values(cube: Cube, entries: Entries) -> Iterator[str]:
    """Values that a table selects or marks and that the study does not have."""
    table = entries.table
    selections = [("where", table.where), ("sizes", table.sizes)]
    selections += [("where", measure.where) for measure in as_measures(table.measures)]
    said = set()
    for setting, selection in selections:
        for key in (key for key in selection if key in entries.known):
            known = entries.known[key]
            stored = any(table.id == other.id for other in cube.request.tables)
            planned = stored and (setting == "sizes" or selection is not table.where or _as_declared(entries, key))
            held = [*known, *(cube.request.declared.get(key, ()) if planned else ())]
            for value in v.as_list(selection[key]):
                if not v.matches({key: v.snap(value, held)}, {key: held}) and (key, v.text(value)) not in said:
                    said.add((key, v.text(value)))
                    near = v.shown(v.nearest(value, known), known)
                    yield f"{setting} names {key} = {v.text(value)}, which this run lacks; the nearest is {near}."


def _as_declared(entries: Entries, key: str) -> bool:
    return repr(entries.table.where[key]) == repr(entries.declared.where.get(key))
