"""Placing a table's entries in rows, columns and panels."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from mcstudy.report.sheet import MISSING, Field, Label, Panel, Row, Sheet
from mcstudy.study import values as v
from mcstudy.study.measure import COVERAGES, TESTS, name_of
from mcstudy.study.table import label_of
from mcstudy.summary.comparison import Match
from mcstudy.summary.defaults import PLAIN_TITLE
from mcstudy.summary.entries import Entries, Entry
from mcstudy.summary.inputs import UNNAMED_AXIS

OFF_LEVEL = "*"
_MOST_COLUMNS = 8
_BARE_WORDS = ("yes", "no", "true", "false", "on", "off", "none", "all", "low", "medium", "high", "small", "large")
"""Values that say nothing as a panel's title without their key."""


class Wording:
    """The labels of keys and their values."""

    def __init__(
        self,
        labels: Mapping[str, Any],
        headings: Mapping[str, Label],
        entries: Entries | None = None,
        known: Mapping[str, list[Any]] | None = None,
    ) -> None:
        self._known = entries.known if entries else known or {}
        self._labels, self._headings = labels, headings
        self._rename = entries.table.rename if entries else {}
        self._levels: dict[str, dict[float, None]] = {}
        for row in entries.rows if entries else ():
            if row.level is not None:
                self._levels.setdefault(row.keys["measure"], {})[row.level] = None
        self._level_key = "measure_level" if entries and "measure_level" in entries.keys else "level"

    def heading(self, key: str) -> Label:
        unnamed = "coefficient" if key == "estimate_axis0" else "entry" if key.endswith("_axis0") else key
        return self._headings.get(key, self._rename.get(key, unnamed if UNNAMED_AXIS.fullmatch(key) else key))

    def value(self, key: str, keys: Mapping[str, Any]) -> Label:
        value = keys.get(key)
        label = label_of(self._labels, key, value)
        levels = self._levels.get(keys.get("measure", ""), {})
        if key == "measure" and isinstance(label or value, str):
            return str(value if label is None else label).replace("{level}", ", ".join(map(_percent, levels)))
        if label is not None:
            return label
        if key == self._level_key and levels:
            named = str(label_of(self._labels, "measure", keys["measure"]) or keys["measure"])
            return "" if len(levels) == 1 and "{level}" in named else _percent(keys[key])
        return "" if key not in keys else v.shown(value, self._known.get(key, ()))

    def needs_heading(self, key: str, keys: Mapping[str, Any]) -> bool:
        """Whether a heading is declared for the key, or its value would mean nothing without the key's name."""
        if key in self._headings and key in keys:
            return self._headings[key] != ""
        bare = key in keys and not isinstance(keys[key], str) and label_of(self._labels, key, keys[key]) is None
        return bare and not (key == self._level_key and self._levels)

    def phrase(self, names: Sequence[str], keys: Mapping[str, Any], always: bool = False) -> list[Label]:
        """Pieces that read "n = 20, Student t". With `always`, words without a label get their key's name too."""
        pieces: list[Label] = []
        for key in names:
            if (value := self.value(key, keys)) != "":
                unlabelled = key != "measure" and label_of(self._labels, key, keys.get(key)) is None
                bare = key != "method" and (len(str(value)) < 2 or str(value).lower() in _BARE_WORDS)
                headed = self.needs_heading(key, keys) or (unlabelled and (always or bare or key == self._level_key))
                pieces += (
                    [", "] * bool(pieces)
                    + ([self.heading(key), " = "] if headed and self.heading(key) else [])
                    + [value]
                )
        return pieces


def place(entries: Entries) -> tuple[list[str], list[str], list[str]]:
    """The keys of the panels, rows and columns: the declared ones, and places for the others."""
    table = entries.table
    panels, rows, columns = (
        [k for k in keys if k in entries.keys] for keys in (table.panels, table.rows, table.columns)
    )
    free = entries.identifying([*panels, *rows, *columns])
    if table.rows and table.columns:
        return [*panels, *free], rows, columns
    if table.columns:
        return panels, [*rows, *free], columns
    if table.rows:
        return panels, rows, [*columns, *free]
    free = [key for key in entries.varying() if key not in panels]
    across = [key for key in free if key in ("measure", "level", "measure_level") and key not in _factors(entries)]
    candidates = [key for key in free if key == "method"] or free[1:][-1:]
    if not across and candidates and len(entries.order[candidates[0]]) <= _MOST_COLUMNS:
        across = candidates
    return panels, [key for key in free if key not in across], across


def _factors(entries: Entries) -> list[str]:
    return entries.keys[: entries.keys.index("method")] if "method" in entries.keys else []


def lay_out(entries: Entries, errors: bool, beside: Sequence[Match] = ()) -> Sheet:
    table = entries.table
    wording = Wording(table.labels, table.headings, entries)
    panel_keys, row_keys, column_keys = place(entries)
    rank = {key: {v.text(x): k for k, x in enumerate(values)} for key, values in entries.order.items()}

    def index(entry: Entry, keys: list[str]) -> tuple[int, ...]:
        return tuple(rank[key][v.text(entry.keys.get(key))] for key in keys)

    grid: dict[Any, dict[Any, dict[Any, Entry]]] = {}
    examples: dict[Any, Entry] = {}
    for entry in entries.rows:
        column = index(entry, column_keys)
        examples.setdefault(column, entry)
        grid.setdefault(index(entry, panel_keys), {}).setdefault(index(entry, row_keys), {})[column] = entry
    columns = sorted(examples)
    digits, published = Decimals(entries), {id(match.entry): match for match in beside}
    panels = []
    for _, panel in sorted(grid.items()):
        rows: list[Row] = []
        previous: tuple[int, ...] = ()
        for at, found in sorted(panel.items()):
            keys = next(iter(found.values())).keys
            same = next((k for k, (a, b) in enumerate(zip(at, previous, strict=False)) if a != b), 0)
            labels = ["" if k < same else wording.value(key, keys) for k, key in enumerate(row_keys)]
            fields = [_field(entries, found.get(column), digits, errors) for column in columns]
            rows.append(Row(labels or [""] * bool(beside), fields, bool(rows) and same == 0 and len(at) > 1))
            matches = [published.get(id(found.get(column))) for column in columns]
            if any(matches):
                fields = [
                    Field(m.printed, mark="!" if m.verdict == "differs" else "") if m else Field() for m in matches
                ]
                rows.append(Row([*[""] * (len(labels) - 1), "paper"], fields, continues=True))
            previous = at
        panels.append(Panel(wording.phrase(panel_keys, keys), rows))
    placed = {*panel_keys, *row_keys, *column_keys}
    constant = [key for key in entries.keys if key not in placed and len(entries.order[key]) == 1]
    constant = [key for key in constant if key != "measure" and entries.rows[0].keys.get(key) is not None]
    return Sheet(
        id=table.id,
        caption=table.title,
        design=wording.phrase(constant, entries.rows[0].keys, always=True) if entries.rows else [],
        stub=[*map(wording.heading, row_keys)] or [""] * bool(beside),
        columns=[_path(wording, column_keys, examples[column], "measure" in placed, entries) for column in columns],
        panels=panels,
    )


def _path(wording: Wording, keys: list[str], entry: Entry, measure_shown: bool, entries: Entries) -> tuple[Label, ...]:
    titled = entries.table.title not in ("", PLAIN_TITLE)
    path = [] if measure_shown or (keys and titled) else [wording.value("measure", entry.keys)]
    for key in keys:
        path += [wording.heading(key)] if wording.needs_heading(key, entry.keys) else []
        path.append(wording.value(key, entry.keys))
    return tuple(label for label in path if label != "") or ("",)


class Decimals:
    """Each entry's decimals: those declared, or as many as its error leaves meaningful.

    A measure's entries share those of its typical error, unless their own is of another order.
    """

    def __init__(self, entries: Entries) -> None:
        self._declared, self._typical = entries.table.digits, {}
        for name in entries.order.get("measure", ()):
            rows = [row for row in entries.rows if row.keys["measure"] == name]
            errors = [row.mcse for row in rows if _has_error(row)]
            errors = errors or [abs(row.value) / 300 for row in rows if 0 < abs(row.value) < math.inf] or [0.003]
            self._typical[name] = _places(statistics.median(errors))

    def of(self, entry: Entry) -> int:
        name, declared = entry.keys["measure"], self._declared
        if isinstance(declared, Mapping):
            declared = declared.get(name, declared.get(name_of(entry.measure)))
        declared = declared if entry.measure.digits is None else entry.measure.digits
        if declared is not None:
            return declared
        if entry.measure.kind in ("count", "skipped") and not entry.measure.against:
            return 0
        typical = self._typical[name]
        if not _has_error(entry) or entry.measure.kind in (*TESTS, *COVERAGES):
            return typical
        return typical if 0.5 <= entry.mcse * 10.0**typical < 100 else _places(entry.mcse)


def _has_error(entry: Entry) -> bool:
    return 1e-12 * abs(entry.value) < entry.mcse < math.inf


def _places(error: float) -> int:
    """The decimals that show an error of 0.05 as 0.05, and one of 0.04 as 0.040."""
    return max(0, math.ceil(0.65 - math.log10(error)))


def format_number(value: float, digits: int) -> str:
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return str(value)
    if digits > 8 or abs(value) >= 1e9:
        return f"{value:.2e}"
    return f"{round(value, digits) + 0.0:.{digits}f}"  # Adding zero removes the sign of -0.0.


def is_off_level(entries: Entries, entry: Entry) -> bool:
    """Whether an entry is a size that differs from its level at the 5% significance level."""
    measure, level, sizes = entry.measure, entry.level, entries.table.sizes
    if not (sizes and level and entry.n and measure.kind in TESTS and v.matches(entry.keys, sizes)):
        return False
    scale = entry.scale
    error = math.sqrt(level * (1 - level) / entry.n)
    error = error if measure.critical == "nominal" else max(error, entry.mcse / scale)
    return not measure.against and abs(entry.value / scale - level) > 1.96 * error


def _field(entries: Entries, entry: Entry | None, digits: Decimals, errors: bool) -> Field:
    if entry is None:
        return Field()
    places = digits.of(entry)
    error = f"({format_number(entry.mcse, places)})" if errors and math.isfinite(entry.value) else ""
    return Field(format_number(entry.value, places), error, OFF_LEVEL if is_off_level(entries, entry) else "")


def _percent(level: float) -> str:
    return f"{100 * level:.6g}%"
