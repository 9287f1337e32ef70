"""Finding the entry that each published row stands for, as a reader of the file would."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcstudy.errors import unknown
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import as_measures, definition, levels
from mcstudy.study.published import PLACE, check_repeat, loosely, other_columns, published_rows, ungrouped
from mcstudy.study.values import Math
from mcstudy.summary.entries import Entries, Entry
from mcstudy.summary.settings import names_of, scale_of

_DITTO = ('"', "''", "〃", "”")


class Stray(NamedTuple):
    """A published row without an entry."""

    place: str
    keys: str
    reason: str
    nearest: str


@dataclass
class Pairing:
    pairs: list[tuple[Entry, dict[str, str]]] = field(default_factory=list)
    strays: list[Stray] = field(default_factory=list)
    elsewhere: list[str] = field(default_factory=list)
    """The places of the rows for cells that the study has, and that this run or this call leaves out."""
    notes: list[str] = field(default_factory=list)


def pair_published(cube: Cube, entries: Entries) -> Pairing:
    """The entries with a published counterpart: the same keys and measure, under the design as declared."""
    table, declared, found = entries.table, entries.declared, Pairing()
    if not table.published:
        return found
    columns = entries.published_keys()
    keys = [key for key in columns.values() if key != "table"]
    extra = other_columns(table, columns)
    design = {name: values for name, values in cube.request.declared.items() if name not in keys}
    design |= {name: values for name, values in {**table.where, **declared.where}.items() if name in design}
    design = v.snapped(design, entries.known)
    candidates: dict[tuple[str, ...], list[Entry]] = {}
    comparable = [entry for entry in entries.rows if _as_declared(entries, entry, keys)]
    for entry in (entry for entry in comparable if v.matches(entry.keys, design)):
        candidates.setdefault(_words(entry.keys, keys), []).append(entry)
    if len(comparable) < len(entries.rows):
        found.notes.append("Entries of another measure or level than the published table's are not compared.")
    if extra and (loose := [key for key in entries.identifying(keys) if key not in keys]):
        raise unknown("key", extra[0], [*loose, *keys])  # It is more likely a misspelt key than a remark.
    if extra:
        found.notes.append(f"Published columns that are not keys, and are not read: {', '.join(extra)}.")
    known = _study_values(cube, entries)
    seen: dict[tuple[str, ...], dict[str, str]] = {}
    for row, wanted in _resolved(entries, {c: k for c, k in columns.items() if k != "table"}, known):
        words = _words(wanted, keys)
        if seen.setdefault(words, row) is not row:
            check_repeat(table, seen[words], row, wanted)
            continue
        fitting = candidates.get(words, [])
        kinds = {(entry.keys["measure"], entry.level) for entry in fitting}
        unheld = [key for key in keys if not v.matches({key: wanted[key]}, {key: known.get(key, [None])})]
        if len(kinds) == 1:
            found.pairs += [(entry, row) for entry in fitting]
        elif kinds:
            lacks = "measure" if len({name for name, _ in kinds}) > 1 else "level"
            found.strays.append(Stray(row[PLACE], v.describe(wanted), f"it does not say which {lacks} it is", ""))
        elif not unheld and (_selected_away(cube, entries, wanted) or not candidates):
            found.elsewhere.append(row[PLACE])
        else:
            lacking = v.describe({key: wanted[key] for key in unheld})
            reason = f"the study has no {lacking}" if unheld else "the table has no such entry"
            found.strays.append(Stray(row[PLACE], v.describe(wanted), reason, _nearest(entries, wanted)))
    position = {id(entry): k for k, entry in enumerate(entries.rows)}
    found.pairs.sort(key=lambda pair: position[id(pair[0])])
    return found


def _words(found: Mapping[str, Any], keys: Sequence[str]) -> tuple[str, ...]:
    return tuple(v.text(found.get(key)) for key in keys)


def _as_declared(entries: Entries, entry: Entry, keys: Sequence[str]) -> bool:
    """Whether a call has left an entry's measure and units as they were, and its level unless the rows name theirs."""
    declared, levelled = entries.declared, "measure_level" if "level" in entries.known else "level"
    return any(
        definition(measure) == definition(entry.measure)
        and (levelled in keys or entry.level in levels(measure))
        and scale_of(declared, measure, entry.keys["measure"]) == entry.scale
        for measure in as_measures(declared.measures)
    )


def _study_values(cube: Cube, entries: Entries) -> dict[str, list[Any]]:
    """Each key's values in the study as declared, or in this run."""
    measures = as_measures(entries.declared.measures)
    known = {key: v.distinct([*x, *cube.request.declared.get(key, ())]) for key, x in entries.known.items()}
    known["measure"] = names_of(measures)
    known["measure_level" if "level" in known else "level"] = [x for measure in measures for x in levels(measure)]
    return {key: v.distinct([*values, *entries.order.get(key, ())]) for key, values in known.items()}


def _selected_away(cube: Cube, entries: Entries, wanted: Mapping[str, Any]) -> bool:
    """Whether a row's entry is absent through the choices of this run or call."""
    held = {**entries.known, "method": cube.methods}
    held |= {name: [cell[name] for cell in cube.cells.values()] for name in cube.request.factors}
    own = as_measures(entries.table.measures)
    held |= {
        "measure": names_of(own),
        "measure_level" if "level" in held else "level": [x for m in own for x in levels(m)],
    }
    chosen = {key: x for key, x in entries.table.where.items() if repr(x) != repr(entries.declared.where.get(key))}
    return not (v.matches(wanted, held) and v.matches(wanted, chosen))


def _resolved(
    entries: Entries, columns: Mapping[str, str], known: Mapping[str, list[Any]]
) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    """Each row that has a value, with its keys as the study's own values."""
    above: dict[str, Any] = {}
    meanings: dict[tuple[str, str], Any] = {}
    for row in published_rows(entries.table):
        wanted, leading = {}, True
        for column, key in columns.items():
            word, values = row.get(column, ""), known.get(key, [None])
            blank = word == "" and None not in values and leading
            if (blank or word in _DITTO) and key in above:
                wanted[key] = above[key]
                continue
            if (key, word) not in meanings:
                meanings[key, word] = _meaning(word, key, values, entries.table.labels.get(key, {}))
            wanted[key], leading = meanings[key, word], False
        above = wanted
        if row["value"]:
            yield row, wanted


def _meaning(word: str, key: str, values: list[Any], labels: Mapping[Any, Any]) -> Any:
    """The value that a word stands for: as it is, as a number, in another letter case, or by its label."""
    by_text = {v.text(value): value for value in values}
    if word in by_text:
        return by_text[word]
    if word.lower() in ("", "nan", "na", "-", "–") and None in values:
        return None
    number = v.parse(ungrouped(word.removesuffix("%").strip()))
    readings: list[Any] = [number, v.parse(word.replace(",", "."))]
    if isinstance(number, int | float):
        readings = [number / 100, number] if word.endswith("%") else readings
        readings += [number / 100] if key.endswith("level") else []
        readings += [v.parse(word.replace(".", ""))] if word[0] != "0" and word[-4:-3] == "." else []
    for reading in readings:
        if (text := v.text(v.snap(reading, values))) in by_text:
            return by_text[text]
    names = {text: [text] for text in by_text}
    for value, label in labels.items():
        names.get(v.text(value), []).append(label.text if isinstance(label, Math) else label)
    alike = [text for text, spellings in names.items() if loosely(word) in map(loosely, spellings)]
    return by_text[alike[0]] if len(alike) == 1 else readings[0]


def _nearest(entries: Entries, wanted: Mapping[str, Any]) -> str:
    """The keys of the entry that is most like a row."""
    rows = entries.rows
    exact = [key for key, x in wanted.items() if v.matches({key: x}, {key: entries.order.get(key, [None])})]
    for key in dict.fromkeys([*exact, *wanted]):
        near = v.nearest(wanted[key], v.distinct(row.keys.get(key) for row in rows))
        rows = [row for row in rows if row.keys.get(key) == near]
    found = {key: v.shown(rows[0].keys.get(key), entries.known.get(key, ())) for key in wanted if rows}
    return v.describe(found) if found else ""
