"""From a table to named series, whether it is wide, long, transposed, or years by months."""

import functools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mcstudy.data.dates import part_of_year
from mcstudy.data.layout import Layout
from mcstudy.data.numbers import is_missing, is_number
from mcstudy.data.remedies import Doubt
from mcstudy.errors import option, unknown

_COUNTER_NAME = re.compile(r"(?i)|t|n|i|id|no\.?|#|obs|observation|index|row|rownames|time|period|unnamed: 0")
_WHOLE = re.compile(r"\d{1,15}(?:\.0+)?")
_ROW_NAMES = re.compile(r"(?i)|x|v1|row[._ ]?names?|unnamed: 0|\.\.\.1")
_VALUE_NAMES = ("value", "obs_value", "obsvalue", "obs value", "valeur", "valor", "wert")
_CODE_NAME = re.compile(r"(?i)(?:.*[\W_])?(?:id|code|decimals|mult|multiplier|scale|base|status|flags?)(?:[\W_].*)?")


@dataclass(frozen=True, eq=False)
class Column:
    """One series as text: each cell with its line in the file and, if there are dates, its date."""

    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    dates: Sequence[str] | None
    block: int = 0
    """Series side by side may have dates of their own, which are read block by block."""
    usual: bool = True
    """Whether it is read when no columns are named."""

    @functools.cached_property
    def numeric(self) -> bool:
        return _numeric(self.cells)


def _numeric(cells: Sequence[str]) -> bool:
    """Whether cells are meant as numbers. A few words among them are mistakes, to be reported."""
    sample = [cell for cell in cells[:: max(1, len(cells) // 100)] if not is_missing(cell)]
    if len(sample) < 20:
        filled = [cell for cell in cells if not is_missing(cell)]
        sample = filled[:: max(1, len(filled) // 100)]
    return 4 * sum(map(is_number, sample)) > len(sample)


def find_columns(layouts: Sequence[Layout], by: Sequence[str], notes: list[str]) -> list[Column]:
    """The table's series, under distinct names. `by` names the columns that tell a long table's apart."""
    blocks = [_columns(layout, by, notes) for layout in layouts]
    repeats = Counter(column.name for block in blocks for column in block)
    columns = [
        replace(column, block=k, name=f"{layout.title} / {column.name}")
        if layout.title and repeats[column.name] > 1
        else replace(column, block=k)
        if k
        else column
        for k, (layout, block) in enumerate(zip(layouts, blocks, strict=True))
        for column in block
    ]
    repeats = Counter(column.name for column in columns)
    return [
        replace(column, name=f"{column.name} ({position})") if repeats[column.name] > 1 else column
        for position, column in enumerate(columns, 1)
    ]


def _columns(layout: Layout, by: Sequence[str], notes: list[str]) -> list[Column]:
    lines = [number for number, _ in layout.rows]
    cells = list(zip(*(row for _, row in layout.rows), strict=True))
    if layout.dates_across:
        return _transposed(layout, layout.dates_across, cells)
    columns = [
        Column(name or f"column {j + 1}", cells[j], lines, layout.dates_down)
        for j, name in enumerate(layout.names)
        if name in by or not _counts_rows(layout, j, cells[j], notes)
    ]
    if not layout.dates_down:
        return columns
    columns = _years_by_parts(columns, notes) or columns
    return _long(columns, by, notes) or _without_codes(columns, notes)


def _counts_rows(layout: Layout, j: int, cells: Sequence[str], notes: list[str]) -> bool:
    """Whether the column only numbers the observations. After a subset or a sort, R's row names skip and jump."""
    name = layout.names[j]
    named = _COUNTER_NAME.fullmatch(name)
    row_names = j == 0 and _ROW_NAMES.fullmatch(name) and any(layout.names)
    if len(layout.names) == 1 or not (named or row_names) or not all(map(_WHOLE.fullmatch, cells)):
        return False
    cells = [cell.partition(".")[0] for cell in cells]
    counts = all(int(cell) == i for i, cell in enumerate(cells, int(cells[0])))
    starts = cells[0] in ("0", "1")
    if name.lower() in ("x", "v1"):  # Also the name of many a real series.
        numbered = counts and name.isupper()
    else:
        numbered = (counts and (starts or any(layout.names))) or (bool(row_names) and len(set(cells)) == len(cells))
    if numbered:
        skips = "" if counts or layout.dates_down else "; they skip or jump, and the lines are taken in their order"
        notes.append(f"left out the column that numbers the rows{f' ({name})' if name else ''}{skips}")
    return bool(numbered)


def _without_codes(columns: list[Column], notes: list[str]) -> list[Column]:
    """Set aside what describes the series in each row: its dates again, or a constant such as its unit's code."""
    constant = [column for column in columns if column.cells[0] == column.cells[-1] and len(set(column.cells)) == 1]
    long_form = any(column.name.lower() in _VALUE_NAMES for column in columns)
    long_form |= any(not column.numeric and column.cells[0] for column in constant)
    codes = [column for column in constant if column.numeric and (long_form or _CODE_NAME.fullmatch(column.name))]
    codes += [column for column in columns if _repeats_dates(column) and column.numeric and column not in codes]
    if not codes or all(column in codes for column in columns if column.numeric):
        return columns
    notes.append(f"left out, as codes or dates: {', '.join(column.name for column in codes)}")
    return [replace(column, usual=column not in codes) for column in columns]


def _repeats_dates(column: Column) -> bool:
    """Whether a column holds each row's year, or its date in other words."""
    return all(
        len(cell) >= 4 and date.startswith(cell) for cell, date in zip(column.cells, column.dates or (), strict=True)
    )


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
    """One series and its labels, if each row is a year and the columns are its quarters or months."""
    parts = {part_of_year(column.name): column for column in columns}
    years = columns[0].dates if columns else None
    letter, count = ("M", 12) if "M12" in parts else ("Q", 4)  # M1 to M4 are money stocks.
    wanted = [f"{letter}{k + 1}" for k in range(count)]
    if not years or not set(wanted) <= set(parts) or not all(len(year) == 4 for year in years):
        return []
    others = [column for column in columns if column not in map(parts.get, wanted)]
    if any(re.fullmatch(r"(?i)q ?5|v", column.name) for column in others):  # Quintiles.
        return []
    notes.append(f"a row for each year, and columns {parts[wanted[0]].name} to {parts[wanted[-1]].name}")
    if totals := [column.name for column in others if column.numeric]:
        notes.append(f"left out, being no part of the year: {', '.join(totals)}")
    entries = [(parts[p].cells[i], parts[p].lines[i], f"{year} {p}") for i, year in enumerate(years) for p in wanted]
    cells, lines, dates = zip(*entries, strict=True)
    labels = [column for column in others if not column.numeric]
    repeated = [Column(c.name, [cell for cell in c.cells for _ in wanted], lines, dates) for c in labels]
    return [Column("value", cells, lines, dates), *repeated]


def _long(columns: list[Column], by: Sequence[str], notes: list[str]) -> list[Column]:
    """A series for each group of rows, if dates repeat and some columns tell the groups apart."""
    dates = (columns[0].dates if columns else None) or ()
    if by:
        named = {column.name: column for column in columns}
        if absent := [name for name in by if name not in named]:
            raise unknown("column", absent[0], named)
        keys = [named[name] for name in by]
    elif 4 * len(set(dates)) <= 3 * len(dates):
        labels = [column for column in columns if not column.numeric]
        keys = [labels[j] for j in _keys([label.cells for label in labels], dates)]
    else:
        keys = []
    if not keys:
        return []
    groups = defaultdict(list)
    for i, key in enumerate(zip(*(column.cells for column in keys), strict=True)):
        groups[" / ".join(key)].append(i)
    numbers = [column for column in columns if column.numeric and column not in keys]
    if not numbers:
        raise Doubt("No column of numbers is left beside the dates and labels.")
    codes = [
        column
        for column in numbers
        if _repeats_dates(column) or all(len({column.cells[i] for i in rows}) == 1 for rows in groups.values())
    ]
    values = [column for column in numbers if column not in codes] or numbers
    usual = [column for column in values if column.name.lower() in _VALUE_NAMES] or values
    notes.append(f"long form: {', '.join(c.name for c in usual)} by {', '.join(c.name for c in keys)}")
    if codes := [column for column in numbers if column not in values]:
        notes.append(f"left out, as codes or dates: {', '.join(column.name for column in codes)}")
    if others := [column.name for column in values if column not in usual]:
        example = option("columns", [f"{next(iter(groups))} / {others[0]}"])
        notes.append(f"left out, beside {usual[0].name}: {', '.join(others)}; {example} reads one")
    return [
        Column(
            group if [column] == usual else f"{group} / {column.name}",
            [column.cells[i] for i in rows],
            [column.lines[i] for i in rows],
            [dates[i] for i in rows],
            usual=column in usual,
        )
        for group, rows in groups.items()
        for column in values
    ]
