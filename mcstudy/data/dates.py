"""Dates in their usual spellings."""

import calendar
import datetime
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MONTH_NAMES = (
    "jan january januar ene enero janv janvier gen gennaio janeiro",
    "feb february februar febrero févr février fev fevereiro febbraio",
    "mar march mär märz mrz marzo mars março",
    "apr april abr abril avr avril aprile",
    "may mai mayo mag maggio maio",
    "jun june juni junio juin giu giugno junho",
    "jul july juli julio juil juillet lug luglio julho",
    "aug august ago agosto août",
    "sep sept september septiembre septembre set settembre setembro",
    "oct october okt oktober octubre octobre ott ottobre out outubro",
    "nov november noviembre novembre novembro",
    "dec december dez dezember dic diciembre déc décembre dicembre dezembro",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_QUARTER_WORD = r"(?:q|t|qtr|qrt|quarter|quartal|trim|trimestre)"
_QUARTER = re.compile(
    rf"{_QUARTER_WORD}[-_. ]{{0,2}}(?:0?([1-4])|(iv|i{{1,3}}))|(iv|i{{1,3}})"
    rf"|([1-4]|iv|i{{1,3}})(?:st|nd|rd|th|\.)?[-_ ]?{_QUARTER_WORD}"
)
_PARTS = {
    "y": r"(?P<year>[12]\d{3})",
    "yy": r"(?P<year>[12]\d{3}|'?\d\d)",
    "m": r"(?P<month>\d\d?)",
    "d": r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    "q": r"(?P<quarter>[1-4])",
    "name": r"(?P<name>[^\W\d]{3,10})\.?",
    "_": r"[-/.:, ]{0,3}",
}
_SPELLINGS = [
    re.compile(spelling.format_map(_PARTS))
    for spelling in (
        "{y}[-/.]{m}[-/.]{d}",
        r"(?P<either>\d\d?)[-/.](?P<other>\d\d?)[-/.]{yy}",
        "{yy}{_}(?:q|t|qtr|quarter) ?0?{q}",
        "(?:q|t|qtr|quarter) ?{q}{_}{yy}",
        "{q}(?:q|t|(?:st|nd|rd|th) quarter){_}{yy}",
        "{y}{_}{q}q",
        "{y}{_}(?P<roman>iv|i+)",
        "{y}(?:{_}m|[-/]){m}",
        r"{y}:(?P<month>\d\d)",
        "{y}:{q}",
        "m?{m}[-/ ]{y}",
        r"(?P<month>\d\d)\.{y}",
        r"{y}{_}w(?P<week>\d\d?)",
        "{y}{_}{name}",
        "{name}{_}{yy}",
        r"(?P<year>\d\d)-{name}",
        "{d}{_}{name}{_}{yy}",
        "{name}{_}{d}[-/, ]+{yy}",
        "{y}{_}{name}{_}{d}",
        "{y} ?年 ?{m} ?月(?: ?{d} ?日)?",
        r"{y}(?: ?年| \[yr\d{{4}}\])?",
        r"{y}(?P<month>\d\d)(?P<day>\d\d)?",
    )
]
_IN_FIGURES = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]([12]\d{3})").fullmatch
_NO_DATE = re.compile(r"-?\d{1,3}[.,]\d{1,3}|-?\d+[.,]\d{5,}").fullmatch
_TRIMMINGS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? "
    r"|(?<=\d\d)[t ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$"
    r"|(?:\*+|(?<=\d) ?[pre]| ?[(\[]\w[)\]])$"
)


class Stamp(NamedTuple):
    """A date as written. `kind` is its frequency, "daily" for any full date; `year` may lack its century."""

    kind: str
    year: int
    month: int = 1
    day: int = 1


def parse_date(cell: str, day_first: bool = False) -> Stamp | None:
    """The date that a cell spells, if any."""
    return readings(cell)[day_first]


@functools.lru_cache(1 << 18)
def readings(cell: str) -> tuple[Stamp | None, Stamp | None]:
    """A cell's date if the month comes first, and if the day does."""
    if not 4 <= len(cell) <= 40:
        return None, None
    if found := _IN_FIGURES(cell):  # A common spelling of long daily series, at speed.
        either, other, year = map(int, found.groups())
        return _day(year, either, other), _day(year, other, either)
    if _NO_DATE(cell):
        return None, None
    text = _TRIMMINGS.sub("", cell.lower())
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            parts = match.groupdict()
            stamp = _stamp(parts, False)
            if any(both := (stamp, _stamp(parts, True) if "either" in parts else stamp)):
                return both
    return None, None


def iso_days(cells: Sequence[str]) -> np.ndarray | None:
    """The days, all at once, if every cell is a date such as 1952-03-31."""
    if set(map(len, cells)) != {10} or not re.fullmatch(r"(?:[12][0-9]{3}-[0-9]{2}-[0-9]{2})++", "".join(cells)):
        return None
    try:
        return np.array(cells, "datetime64[D]")
    except ValueError:
        return None


def _day(year: int, month: int, day: int) -> Stamp | None:
    exists = 1 <= month <= 12 and day >= 1 and (day <= 28 or day <= calendar.monthrange(year, month)[1])
    return Stamp("daily", year, month, day) if exists else None


def _stamp(parts: dict[str, str], day_first: bool) -> Stamp | None:
    year = int(parts["year"].lstrip("'"))
    month, day = parts.get("month"), parts.get("day")
    if "either" in parts:
        month, day = (parts["other"], parts["either"]) if day_first else (parts["either"], parts["other"])
    try:
        if "week" in parts:
            return Stamp("weekly", *datetime.date.fromisocalendar(year, int(parts["week"]), 7).timetuple()[:3])
        if "quarter" in parts or "roman" in parts:
            return Stamp("quarterly", year, 3 * int(parts.get("quarter") or _ROMAN[parts["roman"]]) - 2)
        if month is None and "name" not in parts:
            return Stamp("annual", year)
        date = datetime.date(year or 2000, int(month or _MONTHS[parts["name"]]), int(day or 1))
    except (KeyError, ValueError):
        return None
    return Stamp("daily" if day else "monthly", year, date.month, date.day)


def is_date(cell: str) -> bool:
    return any(readings(cell))


def part_of_year(cell: str) -> str | None:
    """A quarter or a month that is named without its year (Qtr1, IV, 2nd quarter, M03, Jan), as Q1 or M3."""
    word = cell.lower().rstrip(".")
    if word in _MONTHS or re.fullmatch(r"m\d\d?", word):
        return f"M{_MONTHS.get(word) or int(word[1:])}"
    if match := _QUARTER.fullmatch(word):
        number = next(filter(None, match.groups()))
        return f"Q{_ROMAN.get(number, number)}"
    return None


def is_part_of_year(cell: str) -> bool:
    return 0 < len(cell) < 20 and not (cell[0].isdigit() and cell[-1].isdigit()) and part_of_year(cell) is not None


def respell_numeric_dates(cells: Sequence[str]) -> tuple[list[str], str] | None:
    """Spell out dates that only the whole column explains, and say what they were.

    They are fractions of years (1990.25), years with a month or quarter after the point (1871.01, 1990.4),
    years with a quarter or month run on (19901), and spreadsheets' serial numbers.
    """
    if cells and all(re.fullmatch(r"[12]\d{3,7}[.,]0+", cell) for cell in cells):  # As a column with gaps is saved.
        whole = [re.split("[.,]", cell)[0] for cell in cells]
        return respell_numeric_dates(whole) or (whole, "written with a decimal point")
    if cells and (run_on := _run_on(cells)):
        return run_on, f"years followed by their part ({cells[-1]} is {run_on[-1]})"
    if not cells or not all(re.fullmatch(r"\d{4,5}(?:[.,]\d+)?", cell) for cell in cells):
        return None
    values = np.array([float(cell.replace(",", ".")) for cell in cells])
    years, fractions = values.astype(int), values % 1
    if not fractions.any() and years.max() >= 3000:
        days = np.datetime64("1899-12-30") + years
        return [str(day) for day in days], "spreadsheet serial numbers (days since 1899-12-30)"
    if not fractions.any() or years.max() >= 3000:
        return None
    for scale, first, count, letter in ((10, 1, 4, "Q"), (100, 1, 12, "M"), (4, 0, 4, "Q"), (12, 0, 12, "M")):
        parts = np.rint(fractions * scale).astype(int)
        exact = np.abs(fractions * scale - parts).max() < (1e-6 if first else 0.06)
        if exact and first <= parts.min() and parts.max() < first + count:
            spelled = [f"{year}{letter}{part + 1 - first}" for year, part in zip(years, parts, strict=True)]
            return spelled, f"decimal years ({cells[-1]} is {spelled[-1]})"
    return None


def _run_on(cells: Sequence[str]) -> list[str] | None:
    """19904, 19911 as quarters, or 19909, 199010 as months, if most are then a period from the one before."""
    if not all(re.fullmatch(r"[12]\d{3}(?:[1-9]|1[0-2])", cell) for cell in cells) or min(map(len, cells)) > 5:
        return None
    years, parts = np.array([(int(cell[:4]), int(cell[4:])) for cell in cells]).T
    letter, count = ("Q", 4) if parts.max() <= 4 else ("M", 12)
    steps = np.diff(np.unique(count * years + parts))
    if np.ptp(years) == 0 or (count == 12 and parts.max() < 10) or np.mean(steps == 1) < 0.7:
        return None
    return [f"{year}{letter}{part}" for year, part in zip(years, parts, strict=True)]
