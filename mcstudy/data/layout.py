"""Finding the table in a grid: its dates, its header, and the rows around it that are not data."""

import re
from collections import Counter
from dataclasses import dataclass

from mcstudy.data.blocks import choose_table, side_by_side
from mcstudy.data.cells import SEPARATORS
from mcstudy.data.date_column import IN_ORDER, TIME_NAME, dates_down, fill_right, find_date_column, in_step
from mcstudy.data.dates import is_date, is_part_of_year, parse_date, part_of_year, respell_numeric_dates
from mcstudy.data.numbers import is_missing, is_number
from mcstudy.data.remedies import Doubt, each
from mcstudy.data.rows import Grid, Row
from mcstudy.errors import InputError, unknown

_UNITS = re.compile(
    r"(?i)[(\[].*[)\]]|units?:?|(?:in )?\(?(?:%|per ?cent)\)?|(?:index,? )?\d{4}\S* ?= ?100"
    r"|(?:in )?(?:thousand|million|billion)s?(?: of .*)?"
)
_METADATA = re.compile(
    r"(?i).*(?:updat|publi|releas|revis|download|retriev|source|frequen|multipli|magnitude|decimals|comment|notes?\b"
    r"|\bstart|\bend\b|first|last).*"
)
"""The labels of rows that describe the series, and neither name nor date them."""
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
    title: str = ""
    """What stands above one block of several."""


def find_layouts(grid: Grid, date_column: str | None, table: int | None, notes: list[str]) -> list[Layout]:
    """The table's layout, or one for each of its blocks if they have dates of their own."""
    lines = [row for row in grid.rows if any(row[1])]
    if not any(is_number(cell) for _, cells in lines for cell in cells):
        raise InputError("The file holds no numbers. Check that it is the right file, and complete.")
    if grid.separator:
        _name_row_labels(lines, grid.separator)
    if date_column is None and table is None and (across := _across(_rectangle(lines), notes)):
        return [across]
    rows = _rectangle(choose_table(lines, table, notes))
    if date_column is None:
        if table is not None and (across := _across(rows, notes)):
            return [across]
        blocks = side_by_side(rows, notes)
        if not blocks:
            return [_down(rows, find_date_column(rows), grid, notes, checked=True)]
        if grid.separator == "space":  # Nothing marks the end of a block that is shorter than the others.
            _check_widths(grid, None, [row for row in rows if any(map(is_number, row[1]))], notes)
        return [_down(block, column, None, notes, grouped=True) for column, block in blocks]
    if date_column == "none":
        return [_down(rows, None, grid, notes)]
    titles = {cell.lower(): j for _, cells in reversed(rows[:50]) for j, cell in reversed(list(enumerate(cells)))}
    titles |= {cell: j for _, cells in reversed(rows[:50]) for j, cell in enumerate(cells) if cell == date_column}
    titles |= {str(j + 1): j for j in range(len(rows[0][1]))}
    if date_column not in titles and date_column.lower() not in titles:
        raise unknown("date column", date_column, filter(None, rows[0][1]))
    return [_down(rows, titles.get(date_column, titles.get(date_column.lower())), grid, notes)]


def _down(
    rows: list[Row],
    column: int | None,
    grid: Grid | None,
    notes: list[str],
    checked: bool = False,
    grouped: bool = False,
) -> Layout:
    """Find the rows of data, then the header above them.

    With `checked`, a table without dates must show no sign of any. With `grouped`, it is one block of several,
    whose series' name may stand above its dates.
    """
    first, last = _body(rows, column)
    names, header = _header(rows[:first], rows[first:last], column)
    body = [row for row in rows[first:last] if header is None or row[1] != header[1]]
    _note_skipped([row for row in rows[:first] + rows[last:] if row is not header], notes)
    if grid:
        _check_widths(grid, header, body, notes)
    if column is None:
        if checked:
            _check_undated(names, body)
        return Layout(names, _with_blank_lines(body, notes) if len(names) == 1 else body)
    dates, used = dates_down(names, body, column, notes)
    kept = [j for j in range(len(names)) if j not in used]
    above = [next(filter(None, cells)) for number, cells in rows[:first] if header is None or number < header[0]]
    if kept == list(range(1, len(names))):
        body = [(number, cells[1:]) for number, cells in body]
    else:
        body = [(number, [cells[j] for j in kept]) for number, cells in body]
    return Layout([names[j] for j in kept], body, dates, title=above[-1] if above and grouped else "")


def _name_row_labels(rows: list[Row], separator: str) -> None:
    """R and pandas write no name above the row labels, which leaves the header a cell short."""
    start = next((k for k, (_, cells) in enumerate(rows[:50]) if any(map(is_number, cells))), 0)
    if not start:
        return
    header, body = rows[start - 1][1], [cells for _, cells in rows[start : start + 200]]
    if separator == "space" and header[0] == "#":
        del header[0]
        return
    longer = [len(cells) == len(header) + 1 and cells[-1] != "" for cells in body]
    split_number = separator == "comma" and all(cells[-1].isdigit() for cells in body)
    names_dates = TIME_NAME.fullmatch(header[0]) and not any(map(is_date, body[0][1:2]))
    if separator == "space":
        unnamed = len(body[0]) == len(header) + 1
    else:
        unnamed = sum(longer) >= 0.8 * len(body) and not (
            split_number or names_dates or is_number(body[0][0]) and not body[0][0].isdigit()
        )
    if unnamed:
        header.insert(0, "")


def _rectangle(rows: list[Row]) -> list[Row]:
    """The columns that hold anything, with the rows padded to one width."""
    widths = {len(cells) for _, cells in rows}
    width = max(widths)
    rows = (
        rows
        if len(widths) == 1
        else [row if len(row[1]) == width else (row[0], row[1] + [""] * (width - len(row[1]))) for row in rows]
    )
    used = [j for j in range(width) if any(cells[j] for _, cells in rows)]
    return rows if len(used) == width else [(number, [cells[j] for j in used]) for number, cells in rows]


def _across(rows: list[Row], notes: list[str]) -> Layout | None:
    """The layout if a header row holds dates, perhaps as years above quarters or months."""
    for i, (_, cells) in enumerate(rows[: min(50, len(rows) - 1)]):
        below = rows[i + 1][1]
        if sum(map(is_part_of_year, below)) >= 3 and any(map(is_date, cells)):
            cells = [
                f"{year} {part_of_year(part)}" if is_part_of_year(part) else part or own
                for year, part, own in zip(fill_right(cells), below, cells, strict=True)
            ]
            i += 1
        elif respelled := respell_numeric_dates(run_on := [cell for cell in cells if re.fullmatch(r"\d{5}", cell)]):
            spelled = dict(zip(run_on, respelled[0], strict=True)) if "Q" in respelled[0][0] else {}
            cells = [spelled.get(cell, cell) for cell in cells]
        dates = {j: cell for j, cell in enumerate(cells) if is_date(cell)}
        numbers = [cell for cell in dates.values() if is_number(cell)]
        if len(dates) < 3 or len(set(dates.values())) < 2 or (2 * len(numbers) > len(dates) and not in_step(numbers)):
            continue
        body = [row for row in rows[i + 1 :] if any(is_number(row[1][j]) for j in dates)]
        if not body or 2 * sum(is_date(r[j]) and not is_number(r[j]) for _, r in body for j in dates) > len(body):
            continue  # Several date columns, side by side.
        if _runs_down(rows, i, dates):
            continue
        if stray := [c for j, c in enumerate(cells) if j > min(dates) and j not in dates and re.search(r"\d", c)]:
            raise InputError(f"Line {rows[i][0]}: {stray[0]!r} is among the dates but is not one. Correct it.")
        notes.append("time runs across the columns")
        lines = {number for number, _ in body}
        _note_skipped([row for row in rows[i + 1 :] if row[0] not in lines], notes)
        return Layout(cells, body, dates_across=dates)
    return None


def _runs_down(rows: list[Row], header: int, dates: dict[int, str]) -> bool:
    """Whether a row's dates only describe its series, or are one observation's, while time runs down a column."""
    column = find_date_column(rows)
    if column is None:
        return False
    below = [cells[column] for _, cells in rows[header + 1 : header + 300] if is_date(cells[column])]
    if len(set(below)) < 2:
        return False
    if len(set(dates.values())) < 0.7 * len(dates) or _METADATA.fullmatch(rows[header][1][0]):
        return True
    stamps = [parse_date(cell) or parse_date(cell, day_first=True) for cell in below]
    years = [stamp.year for stamp in stamps if stamp]
    ordered = years in (sorted(years), sorted(years, reverse=True))
    return (
        column not in dates
        and not _METADATA.fullmatch(rows[header][1][column])
        and ordered
        and len(set(below)) == len(below) > 2
    )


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
        raise Doubt("No line holds both a date and a number.", [IN_ORDER, *each("separator", SEPARATORS)])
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
            not all(is_number(cell) or is_date(cell) or not cell for cell in cells),
            column is None or not _METADATA.fullmatch(row[1][column]),
            not any(map(_UNITS.fullmatch, row[1])),
            sum(map(bool, row[1])),
            len(set(cells)),
            row[0],
        )

    candidates = [row for row in above if 2 * sum(bool(row[1][j]) for j in filled) >= max(1, len(filled))]
    if column is None and len(filled) == 2:  # One cell above two columns is a title.
        candidates = [row for row in candidates if row[1][filled[1]]]
    header = max(candidates, key=merit, default=None)
    names = list(header[1]) if header else [""] * width
    if header:
        names = _told_apart(names, filled, above, above.index(header), column)
    return names, header


def _told_apart(names: list[str], filled: list[int], above: list[Row], position: int, column: int | None) -> list[str]:
    """Names that repeat or are merged, joined with those in the rows next to them, such as a field and a ticker."""
    tiers = {position: fill_right(names)}

    def distinct(chosen: dict[int, list[str]]) -> int:
        return len({tuple(tier[j] for tier in chosen.values()) for j in filled})

    if len({names[j] for j in filled}) == len(filled):
        return names
    for k in (position - 1, position + 1, position - 2, position + 2):
        if 0 <= k < len(above) and (column is None or not _METADATA.fullmatch(above[k][1][column])):
            more = {**tiers, k: fill_right(above[k][1]) if k < position else above[k][1]}
            tiers = more if distinct(more) > distinct(tiers) else tiers
    if distinct(tiers) < len(filled):
        return names
    joined = (" / ".join(filter(None, (tiers[k][j] for k in sorted(tiers)))) for j in range(len(names)))
    return [long if j in filled else name for j, (name, long) in enumerate(zip(names, joined, strict=True))]


def _check_widths(grid: Grid, header: Row | None, body: list[Row], notes: list[str]) -> None:
    """A line with more or fewer cells than the others would put values under the wrong names."""
    if grid.separator is None:
        return
    cells = dict(grid.rows)
    usual = len(cells[header[0]]) if header else Counter(len(cells[n]) for n, _ in body).most_common(1)[0][0]
    short = [number for number, _ in body if len(cells[number]) < usual]
    long = [number for number, _ in body if any(cells[number][usual:])]
    if wrong := long or (short if grid.separator == "space" else []):
        raise Doubt(
            f"Line {wrong[0]} has {len(cells[wrong[0]])} cells instead of {usual}.",
            each("separator", (name for name in SEPARATORS if name not in (grid.separator, "none"))),
            "Put quotes around cells that contain the separator, and mark missing values with NA.",
        )
    if short:
        notes.append(f"{len(short)} lines end early (first: line {short[0]}); their last values are missing")


def _check_undated(names: list[str], body: list[Row]) -> None:
    """Dates in an unknown spelling must not pass for labels: their order and gaps would be lost."""
    number, cells = body[len(body) // 2]
    for name, cell in zip(names, cells, strict=True):
        worded = (TIME_NAME.fullmatch(name) or re.search(r"(?:19|20)\d\d", cell)) and not is_number(cell)
        if worded or (re.fullmatch(r"(?i)year|date|yyyy\w*", name) and re.fullmatch(r"\d+[,. ]\d{3}|.*e\+\d+", cell)):
            cause = f"Line {number}: {cell[:40]!r} is not a known form of date."
            raise Doubt(cause, [IN_ORDER], "Write dates as 1952Q1 or 1952-03-31.")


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
