"""Which column holds the dates, and what they are when they are plain numbers or take several columns."""

import re
from collections.abc import Sequence

import numpy as np

from mcstudy.data.dates import (
    is_date,
    is_part_of_year,
    iso_days,
    parse_date,
    part_of_year,
    readings,
    respell_numeric_dates,
)
from mcstudy.data.numbers import is_number
from mcstudy.data.remedies import Doubt
from mcstudy.data.rows import Row

TIME_NAME = re.compile(
    r"(?i)(?:.*[ _.]|sas|cal|obs)?(?:date|datetime|time|timestamp|period|year|quarter|month|week|day)"
    r"|yyyy\w*|yr|fecha|per[ií]odo|période|año|année|anno|jahr|datum|zeit|cdid|series id"
    r"|(?:date|year|time|period)[ _.]?\d{1,2}"
)
_PART_NAMES = {"quarter": "Q", "qtr": "Q", "q": "Q", "month": "M", "mon": "M", "mes": "M", "monat": "M"}
IN_ORDER = {"date_column": "none", "": "to take the lines in their order, without dates"}


def find_date_column(rows: list[Row]) -> int | None:
    """The column with the most distinct dates, and above all one with a name for time."""
    found = date_columns(rows)
    return max(found, key=found.__getitem__, default=None)


def date_columns(rows: list[Row]) -> dict[int, int]:
    """The columns of dates, each with its merit. Plain numbers count under a name for time, or in step."""
    sample = rows if len(rows) <= 400 else rows[:200] + rows[200 :: len(rows) // 200]
    found = {}
    for j in range(len(rows[0][1])):
        cells = [row[j] for _, row in sample]
        if (
            j > 20
            and all(map(is_number, cells[len(cells) // 2 :][:3]))
            and not any(map(TIME_NAME.fullmatch, cells[:20]))
        ):
            continue  # A wide table's series, at speed.
        start = next((i for i, cell in enumerate(cells) if is_number(cell) or is_date(cell)), len(cells))
        named = any(TIME_NAME.fullmatch(cell) for cell in cells[:start])
        numbers = [cell for cell in cells if is_number(cell)]
        unheaded = 0 < start < len(cells) and not any(cells[:start][-1:])
        if j > 0 and not (named or unheaded) and 2 * len(numbers) > len(cells):
            continue
        dates = [cell for cell in cells if is_date(cell)]
        if respelled := respell_numeric_dates(numbers):
            dates = respelled[0]
        if 2 * len(dates) <= len(numbers) or 3 * len(dates) < sum(map(bool, cells[start:])) - 10:
            continue
        if 2 * len(numbers) > len(dates) and not (_one_way(numbers) if named else in_step(numbers[:150])):
            continue
        if len(dates) > 1 or named:
            found[j] = len(set(dates)) * (1000 if named else 1)
    return found


def _one_way(numbers: Sequence[str]) -> bool:
    """Whether numbers under a name for time mostly run one way, as dates do and "1 year" yields do not."""
    if all(map(is_date, numbers)):
        return True
    plain = [float(n.replace(",", ".")) for n in numbers[:150] if re.fullmatch(r"\d+(?:[.,]\d+)?", n)]
    steps = np.sign(np.diff(plain))
    return bool(abs(steps.sum()) >= 0.5 * np.abs(steps).sum())


def in_step(numbers: Sequence[str]) -> bool:
    """Whether unnamed numbers are dates: nearly all one period apart (yyyymmdd need only exist)."""
    respelled = respell_numeric_dates(numbers)
    stamps = [parse_date(cell) for cell in (respelled[0] if respelled else numbers)]
    known = [stamp for stamp in stamps if stamp]
    if len(known) < max(3, len(stamps) - 2) or (respelled and known[0].kind == "daily"):
        return False
    period = {"annual": 12, "quarterly": 3, "monthly": 1}.get(known[0].kind)
    steps = np.abs(np.diff([12 * stamp.year + stamp.month for stamp in known]))
    return period is None or bool(steps.any() and np.mean(steps[steps > 0] == period) > 0.8)


def dates_down(names: list[str], body: list[Row], column: int, notes: list[str]) -> tuple[list[str], set[int]]:
    """Each row's date, and the columns that it takes: one, or a year's and those of its parts."""
    dates = [cells[column] for _, cells in body]
    used = {column}
    if iso_days(dates) is not None:
        return dates, used
    if respelled := respell_numeric_dates(dates):
        dates = respelled[0]
        notes.append(f"dates are {respelled[1]}")
    if all(re.fullmatch(r"\d{4}|", date) for date in dates):
        lowered = [name.lower() for name in names]
        for j, name in enumerate(lowered):
            parts = [cells[j] for _, cells in body]
            if all(map(is_part_of_year, parts)) or (name in _PART_NAMES and all(map(str.isdigit, parts))):
                letter = _PART_NAMES[name] if parts[0].isdigit() else ""
                parts = [part_of_year(part) or part for part in parts]
                dates = [f"{year} {letter}{part}" for year, part in zip(fill_right(dates), parts, strict=True)]
                used.add(j)
                if letter == "M" and "day" in lowered:
                    used.add(day := lowered.index("day"))
                    dates = [f"{d.replace(' M', '-')}-{c[day]}" for d, (_, c) in zip(dates, body, strict=True)]
                break
    for found, date, (number, _) in zip(map(readings, dates), dates, body, strict=True):
        if found == (None, None):
            raise Doubt(f"Line {number}: {date[:40]!r} is not a date.", [IN_ORDER], "Correct the line.")
    return dates, used


def fill_right(cells: Sequence[str]) -> list[str]:
    """Spread each cell over the empty ones after it, as a merged cell is shown."""
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled
