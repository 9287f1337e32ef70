"""From a table to named series, whether it is wide, long, transposed, or years by months."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mcstudy.data.dates import is_part_of_year
from mcstudy.data.layout import Layout
from mcstudy.data.numbers import is_missing, is_number
from mcstudy.errors import InputError, unknown

_COUNTER_NAME = re.compile(r"(?i)|t|n|i|id|no\.?|#|obs|observation|index|row|rownames|time|period|unnamed: 0")
_VALUE_NAMES = ("value", "obs_value")


@dataclass(frozen=True)
class Column:
    """One series as text: each cell with its line in the file and, if there are dates, its date."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    dates: Sequence[str] | None

    @property
    def numeric(self) -> bool:
        return _numeric(self.cells)


def _numeric(cells: Sequence[str]) -> bool:
    """Whether cells are meant as numbers. A few words among them are mistakes, to be reported."""
    filled = [cell for cell in cells if not is_missing(cell)]
    sample = filled[:: max(1, len(filled) // 100)]
    return 4 * sum(map(is_number, sample)) > len(sample)


def find_columns(layout: Layout, by: Sequence[str], notes: list[str]) -> list[Column]:
    """The table's series, under distinct names. `by` names the columns that tell a long table's apart."""
    lines = [number for number, _ in layout.rows]
    cells = list(zip(*(row for _, row in layout.rows), strict=True))
    if layout.dates_across:
        columns = _transposed(layout, layout.dates_across, cells)
    else:
        columns = [
            Column(name or f"column {j + 1}", cells[j], lines, layout.dates_down)
            for j, name in enumerate(layout.names)
            if not _counts_rows(name, cells[j], len(cells), notes)
        ]
        if layout.dates_down:
            columns = _years_by_parts(columns, notes) or _long(columns, layout.dates_down, by, notes)
    repeats = Counter(column.name for column in columns)
    return [
        replace(column, name=f"{column.name} ({position})") if repeats[column.name] > 1 else column
        for position, column in enumerate(columns, 1)
    ]


def _counts_rows(name: str, cells: Sequence[str], width: int, notes: list[str]) -> bool:
    """Whether the column only numbers the observations. Their order is then checked, not assumed."""
    if width == 1 or not _COUNTER_NAME.fullmatch(name) or not all(map(str.isdecimal, cells)):
        return False
    if cells[0] not in ("0", "1") or any(int(c) != i for i, c in enumerate(cells, int(cells[0]))):
        return False
    notes.append(f"left out the column that numbers the rows{f' ({name})' if name else ''}")
    return True


def _keys(labels: Sequence[Sequence[str]], base: Sequence[str]) -> list[int]:
    """The label columns, from the left, that each tell more rows apart than `base` and those before."""
    chosen = []
    rows: list[object] = list(base)
    for j, label in enumerate(labels):
        finer: list[object] = list(zip(rows, label, strict=True))
        if len(set(finer)) > len(set(rows)):
            chosen.append(j)
            rows = finer
    return chosen


def _transposed(layout: Layout, dates: dict[int, str], cells: Sequence[Sequence[str]]) -> list[Column]:
    labels = [column for j, column in enumerate(cells) if j not in dates and not _numeric(column)]
    keys = _keys(labels, [""] * len(layout.rows)) or range(len(labels))[:1]
    spelled = list(dates.values())
    return [
        Column(
            " / ".join(labels[j][i] for j in keys) or f"line {number}",
            [row[j] for j in dates],
            [number] * len(dates),
            spelled,
        )
        for i, (number, row) in enumerate(layout.rows)
    ]


def _years_by_parts(columns: list[Column], notes: list[str]) -> list[Column]:
    """One series, if each row is a year and the columns are its quarters or months."""
    parts = [column for column in columns if is_part_of_year(column.name)]
    years = columns[0].dates if columns else None
    if not years or len(parts) not in (4, 12) or not all(len(year) == 4 for year in years):
        return []
    if len(parts) == 4 and parts[0].name.upper() not in ("Q1", "T1", "I"):  # M1 to M4 are money stocks.
        return []
    notes.append(f"one series, with a row for each year and columns {parts[0].name} to {parts[-1].name}")
    entries = [(c.cells[i], c.lines[i], f"{year} {c.name}") for i, year in enumerate(years) for c in parts]
    return [Column("value", *zip(*entries, strict=True))]


def _long(columns: list[Column], dates: Sequence[str], by: Sequence[str], notes: list[str]) -> list[Column]:
    """A series for each group of rows, if dates repeat and some columns tell the groups apart."""
    if by:
        named = {column.name: column for column in columns}
        if absent := [name for name in by if name not in named]:
            raise unknown("--by column", absent[0], named)
        keys = [named[name] for name in by]
    elif 4 * len(set(dates)) <= 3 * len(dates):
        labels = [column for column in columns if not column.numeric]
        keys = [labels[j] for j in _keys([label.cells for label in labels], dates)]
    else:
        keys = []
    if not keys:
        return columns
    values = [column for column in columns if column.numeric and column not in keys]
    values = [column for column in values if column.name.lower() in _VALUE_NAMES] or values
    if not values:
        raise InputError("No column of numbers is left beside the dates and labels. See --by.")
    groups = defaultdict(list)
    for i, key in enumerate(zip(*(column.cells for column in keys), strict=True)):
        groups[" / ".join(key)].append(i)
    notes.append(f"long form: {', '.join(c.name for c in values)} by {', '.join(c.name for c in keys)} (see --by)")
    return [
        Column(
            group if len(values) == 1 else f"{group} / {column.name}",
            [column.cells[i] for i in rows],
            [column.lines[i] for i in rows],
            [dates[i] for i in rows],
        )
        for group, rows in groups.items()
        for column in values
    ]
