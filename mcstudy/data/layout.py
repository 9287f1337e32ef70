"""Finding the table in a grid: its dates, its header, and the rows around it that are not data."""

import re
from collections import Counter
from dataclasses import dataclass

from mcstudy.data.cells import Grid, Row
from mcstudy.data.date_column import TIME_NAME, dates_down, fill_right, find_date_column, in_step
from mcstudy.data.dates import is_date, is_part_of_year
from mcstudy.data.numbers import is_missing, is_number
from mcstudy.errors import InputError, unknown

_UNITS = re.compile(r"(?i)[(\[].*[)\]]|units?:?|%|percent")
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:total|sum|mean|average)s?:?")


@dataclass(frozen=True)
class Layout:
    """The rows that hold data, all as wide as `names`, with time running either down or across."""

    names: list[str]
    rows: list[Row]
    dates_down: list[str] | None = None
    """Each row's date. The columns that it came from are not in `names`."""
    dates_across: dict[int, str] | None = None
    """The date of each column that has one."""


def find_layout(grid: Grid, date_column: str | None, notes: list[str]) -> Layout:
    """Find the dates, then the rows of data, then the header above them."""
    rows = _rectangle(grid)
    if not any(is_number(cell) for _, cells in rows for cell in cells):
        raise InputError("The file holds no numbers. Check that it is the right file, and complete.")
    column = None
    if date_column is None:
        if across := _across(rows, notes):
            return across
        column = find_date_column(rows)
    elif date_column != "none":
        titles = {cell.lower(): j for _, cells in reversed(rows[:50]) for j, cell in enumerate(cells)}
        titles |= {str(j + 1): j for j in range(len(rows[0][1]))}
        if date_column.lower() not in titles:
            raise unknown("date column", date_column, rows[0][1])
        column = titles[date_column.lower()]
    first, last = _body(rows, column)
    names, header = _header(rows[:first], rows[first:last], column)
    body = [row for row in rows[first:last] if header is None or row[1] != header[1]]
    _note_skipped([row for row in rows[:first] + rows[last:] if row is not header], notes)
    _check_widths(grid, header, body, notes)
    if column is None:
        if date_column is None:
            _check_undated(names, body)
        return Layout(names, _with_blank_lines(body, notes) if len(names) == 1 else body)
    dates, used = dates_down(names, body, column, notes)
    kept = [j for j in range(len(names)) if j not in used]
    return Layout([names[j] for j in kept], [(n, [cells[j] for j in kept]) for n, cells in body], dates)


def _rectangle(grid: Grid) -> list[Row]:
    """The rows and columns that hold anything, padded to one width."""
    rows = [row for row in grid.rows if any(row[1])]
    if grid.separator == "space" and len(rows) > 1:
        if rows[0][1][0] == "#":
            del rows[0][1][0]
        elif len(rows[0][1]) + 1 == len(rows[1][1]) and not any(map(is_number, rows[0][1])):
            rows[0][1].insert(0, "")  # R and pandas write no name above the row labels.
    used = sorted({j for _, cells in rows for j, cell in enumerate(cells) if cell})
    return [(n, [cells[j] if j < len(cells) else "" for j in used]) for n, cells in rows]


def _across(rows: list[Row], notes: list[str]) -> Layout | None:
    """The layout if a header row holds dates, perhaps as years above quarters or months."""
    for i, (_, cells) in enumerate(rows[: min(50, len(rows) - 1)]):
        below = rows[i + 1][1]
        if sum(map(is_part_of_year, below)) >= 3 and any(map(is_date, cells)):
            cells = [
                f"{year} {part}" if is_part_of_year(part) else part or own
                for year, part, own in zip(fill_right(cells), below, cells, strict=True)
            ]
            i += 1
        dates = {j: cell for j, cell in enumerate(cells) if is_date(cell)}
        numbers = [cell for cell in dates.values() if is_number(cell)]
        if len(dates) < 3 or (2 * len(numbers) > len(dates) and not in_step(numbers)):
            continue
        body = [row for row in rows[i + 1 :] if any(is_number(row[1][j]) for j in dates)]
        if not body or 2 * sum(is_date(r[j]) and not is_number(r[j]) for _, r in body for j in dates) > len(body):
            continue  # Several date columns, side by side.
        if stray := [c for j, c in enumerate(cells) if j > min(dates) and j not in dates and re.search(r"\d", c)]:
            raise InputError(f"Line {rows[i][0]}: {stray[0]!r} is among the dates but is not one. Correct it.")
        notes.append("time runs across the columns")
        lines = {number for number, _ in body}
        _note_skipped([row for row in rows[i + 1 :] if row[0] not in lines], notes)
        return Layout(cells, body, dates_across=dates)
    return None


def _body(rows: list[Row], column: int | None) -> tuple[int, int]:
    """Where the rows of data start and end."""

    def holds_data(cells: list[str]) -> bool:
        others = [cell for j, cell in enumerate(cells) if j != column]
        if column is None:
            values = sum(is_number(cell) or (cell != "" and is_missing(cell)) for cell in cells)
            return values > 0 and 2 * values >= width and not any(map(_SUMMARY.fullmatch, cells))
        dated = is_date(cells[column]) or is_number(cells[column])
        return dated and (any(map(is_number, others)) or all(map(is_missing, others)) and any(others))

    width = sum(map(is_number, rows[len(rows) // 2][1]))
    first = next((i for i, (_, cells) in enumerate(rows) if holds_data(cells)), None)
    if first is None:
        raise InputError("No line holds both a date and a number. See --date-column and --separator.")
    last = next(i for i in range(len(rows), 0, -1) if holds_data(rows[i - 1][1]))
    if column is None:  # A bad first or last value must be reported, and not pass for a title or a note.
        while first > 1 and any(re.search(r"\d|^#|^-?inf", cell) for cell in rows[first - 1][1]):
            if sum(map(bool, rows[first - 1][1])) < width or rows[first - 1][0] != rows[first - 2][0] + 1:
                break
            if not all(rows[first - 2][1]) or rows[first - 2][1][0].startswith("#"):
                break
            first -= 1
        while last < len(rows) and all(re.fullmatch(r"\S*\d\S*|#\S+|-?inf", c) for c in rows[last][1] if c):
            last += 1
        return first, last

    def is_stray(cells: list[str]) -> bool:
        """A line next to the data with a date and no number, or numbers and a mistyped date."""
        numbers = any(is_number(cell) for j, cell in enumerate(cells) if j != column)
        if is_date(cells[column]):
            return True
        return numbers and bool(re.search(r"\d{4}|\d[-/.]\d", cells[column])) and len(cells[column]) < 16

    while first > 0 and is_stray(rows[first - 1][1]):
        first -= 1
    while last < len(rows) and (is_stray(rows[last][1]) or _continues_year(rows[last][1], column)):
        last += 1
    return first, last


def _continues_year(cells: list[str], column: int) -> bool:
    return not cells[column] and column + 1 < len(cells) and is_part_of_year(cells[column + 1])


def _header(above: list[Row], body: list[Row], column: int | None) -> tuple[list[str], Row | None]:
    """The names, from the row above the data that looks most like a header and least like units or codes."""
    width = len(body[0][1])
    filled = [j for j in range(width) if j != column and any(cells[j] for _, cells in body[:200])]

    def merit(row: Row) -> tuple[object, ...]:
        cells = [row[1][j] for j in filled]
        return (
            column is not None and bool(TIME_NAME.fullmatch(row[1][column])) and not all(map(is_date, cells)),
            not all(map(is_number, cells)),
            not any(map(_UNITS.fullmatch, row[1])),
            sum(map(bool, row[1])),
            len(set(cells)),
            row[0],
        )

    candidates = [row for row in above if 2 * sum(bool(row[1][j]) for j in filled) >= max(1, len(filled))]
    header = max(candidates, key=merit, default=None)
    names = list(header[1]) if header else [""] * width
    if header and len({names[j] for j in filled}) < len(filled) and (position := above.index(header)):
        groups = fill_right(above[position - 1][1])
        if len({(groups[j], names[j]) for j in filled}) == len(filled):
            names = [f"{groups[j]} / {name}" if j in filled else name for j, name in enumerate(names)]
    return names, header


def _check_widths(grid: Grid, header: Row | None, body: list[Row], notes: list[str]) -> None:
    """A line with more or fewer cells than the others would put values under the wrong names."""
    if grid.separator is None:
        return
    cells = dict(grid.rows)
    usual = len(cells[header[0]]) if header else Counter(len(cells[n]) for n, _ in body).most_common(1)[0][0]
    short = [number for number, _ in body if len(cells[number]) < usual]
    long = [number for number, _ in body if any(cells[number][usual:])]
    if wrong := long or (short if grid.separator == "space" else []):
        raise InputError(
            f"Line {wrong[0]} has {len(cells[wrong[0]])} cells instead of {usual}. Put quotes around cells "
            "that contain the separator, mark missing values with NA, or see --separator."
        )
    if short:
        notes.append(f"{len(short)} lines end early (first: line {short[0]}); their last values are missing")


def _check_undated(names: list[str], body: list[Row]) -> None:
    """Dates in an unknown spelling must not pass for labels: their order and gaps would be lost."""
    number, cells = body[len(body) // 2]
    for name, cell in zip(names, cells, strict=True):
        if (TIME_NAME.fullmatch(name) or re.search(r"(?:19|20)\d\d", cell)) and not is_number(cell):
            raise InputError(
                f"Line {number}: {cell[:40]!r} is not a known form of date. Write dates as 1952Q1 or "
                "1952-03-31, or give --date-column none to take the lines in their order."
            )


def _with_blank_lines(body: list[Row], notes: list[str]) -> list[Row]:
    """In a lone column, an empty line is an empty cell, unless every other line is empty."""
    cells = dict(body)
    lines = range(body[0][0], body[-1][0] + 1)
    if not len(body) < len(lines) < 2 * len(body) - 1:
        return body
    notes.append("empty lines between the values are read as missing values")
    return [(number, cells.get(number, [""])) for number in lines]


def _note_skipped(rows: list[Row], notes: list[str]) -> None:
    shown = [f"{number} ({next(filter(None, cells))[:24]!r})" for number, cells in rows[:4]]
    if shown:
        more = f" and {len(rows) - 4} more" if len(rows) > 4 else ""
        notes.append(f"skipped as titles, codes or notes: line{'s' * (len(rows) > 1)} {', '.join(shown)}{more}")
