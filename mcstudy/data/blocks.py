"""Files that hold several tables: one below another, or side by side, each with its own dates."""

import itertools
import re
from collections.abc import Sequence

from mcstudy.data.date_column import date_columns
from mcstudy.data.dates import is_date
from mcstudy.data.numbers import is_missing, is_number
from mcstudy.data.rows import Row
from mcstudy.errors import InputError, option

_ATTRIBUTE = re.compile(
    r"(?i)releas|publi|vintage|revis|updat|realtime|matur|expir|settle|base|referen|(?:^|[\W_])(?:end|start|to)(?:$|[\W_])"
)
"""In a header, what shows that a column of dates describes the rows, and does not date the series after it."""


def choose_table(rows: list[Row], wanted: int | None, notes: list[str]) -> list[Row]:
    """One of the tables that stand one below another: by default the first that is not far shorter than the rest."""
    tables = _stacked(rows)
    if wanted is None:
        wanted = next(k for k, table in enumerate(tables, 1) if 4 * len(table) >= max(map(len, tables)))
    if not 1 <= wanted <= len(tables):
        raise InputError(f"The file's tables are numbered 1 to {len(tables)}. Give {option('table', 1)}.")
    for k, table in enumerate(tables[:6], 1):
        if k != wanted:
            start = next(row for row in table if k == 1 or row[0] > tables[k - 2][-1][0])
            title = next(filter(None, start[1]))[:30]
            notes.append(
                f"skipped the table in lines {start[0]} to {table[-1][0]} ({title!r}); {option('table', k)} reads it"
            )
    notes += [f"skipped more tables, of {len(tables)} in all"] * (len(tables) > 6)
    return tables[wanted - 1]


def _stacked(rows: list[Row]) -> list[list[Row]]:
    worded = [k for k, (_, cells) in enumerate(rows) if not is_number(cells[-1]) and _is_text(cells)]
    starts, borrows = [0], [False]
    header: list[Row] = []
    for _, run in itertools.groupby(enumerate(worded), key=lambda pair: pair[1] - pair[0]):
        gap = [k for _, k in run]
        first, stop = gap[0], gap[-1] + 1
        above, below = rows[max(starts[-1], first - 3) : first], rows[stop : stop + 2]
        if not below or not all(_is_data(cells) for _, cells in below):
            continue
        filled = sum(map(bool, below[0][1]))
        names = [row for row in rows[first:stop] if sum(map(bool, row[1])) >= max(2 - any(row[1][1:]), filled / 2)]
        if len(above) < 3 or not all(_is_data(cells) for _, cells in above):
            header = names[-1:] or header
            continue
        label = below[0][1][0]
        again = is_date(label) and any(cells[0] == label for _, cells in rows[starts[-1] : first])
        apart = rows[first][0] > rows[first - 1][0] + 1
        if header and all(cells == header[0][1] for _, cells in rows[first:stop]):  # The header of each printed page.
            new = again
        else:
            new = bool(names and (apart or stop - first > 1 or is_date(label))) or again or (apart and filled > 1)
        if new:
            starts.append(first)
            borrows.append(not names)
    bounds = itertools.pairwise([*starts, len(rows)])
    return [header * borrowed + rows[start:stop] for (start, stop), borrowed in zip(bounds, borrows, strict=True)]


def _is_text(cells: list[str]) -> bool:
    return not any(map(is_date, cells[:2])) and not any(map(is_number, cells)) and not all(map(is_missing, cells))


def _is_data(cells: list[str]) -> bool:
    if not any(map(is_number, cells)):
        return False
    return any(map(is_date, cells[:3])) or all(is_number(cell) or is_missing(cell) for cell in cells)


def side_by_side(rows: list[Row], notes: list[str]) -> list[tuple[int, list[Row]]]:
    """If several columns of dates each have series of their own, each block's rows and its column of dates."""
    sample = rows[:300]
    found: list[int] = []
    for j in date_columns(rows):
        cells = [row[j] for _, row in sample]
        first = next((i for i, cell in enumerate(cells) if is_date(cell) or is_number(cell)), 0)
        dates = [cell for cell in cells[first:] if cell]
        if 2 * len(set(dates)) > len(dates) > 1 and not (found and _ATTRIBUTE.search(" ".join(cells[:first][-1:]))):
            found.append(j)
    width = len(rows[0][1])
    if len(found) < 2:
        return []

    def holds_series(columns: Sequence[int]) -> bool:
        return any(sum(is_number(row[j]) for _, row in sample) > 1 for j in columns if j not in found)

    leading = [j for j, stop in itertools.pairwise([*found, width]) if holds_series(range(j, stop))]
    trailing = [j for start, j in itertools.pairwise([-1, *found]) if holds_series(range(start + 1, j))]
    if len(leading) > 1 and len(leading) >= len(trailing):
        dating, edges = leading, [0, *(_with_year(found, j) for j in leading[1:]), width]
    elif len(trailing) > 1:
        dating, edges = trailing, [0, *(j + 1 for j in trailing[:-1]), width]
    else:
        return []
    notes.append(f"columns {', '.join(str(j + 1) for j in dating)} hold dates, each for the series beside it")
    return [
        (j - start, [(number, cells[start:stop]) for number, cells in rows if any(cells[start:stop])])
        for j, (start, stop) in zip(dating, itertools.pairwise(edges), strict=True)
    ]


def _with_year(found: list[int], column: int) -> int:
    """Where a block starts: at its dates, or at another spelling of them just before."""
    return _with_year(found, column - 1) if column - 1 in found else column
