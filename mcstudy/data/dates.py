"""Dates in their usual spellings."""

import datetime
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
    if not 4 <= len(cell) <= 40:
        return None
    text = _TRIMMINGS.sub("", cell.lower())
    for spelling in _SPELLINGS:
        if (match := spelling.fullmatch(text)) and (stamp := _stamp(match.groupdict(), day_first)):
            return stamp
    return None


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
    return bool(parse_date(cell) or parse_date(cell, day_first=True))


def is_part_of_year(cell: str) -> bool:
    """Whether the cell names a quarter or a month without its year: Q1, IV, M03, Jan."""
    return cell.lower().rstrip(".") in _MONTHS or bool(re.fullmatch(r"(?i)[qt]0?[1-4]|m\d\d?|iv|i{1,3}", cell))


def respell_numeric_dates(cells: Sequence[str]) -> tuple[list[str], str] | None:
    """Spell out dates that only the whole column explains, and say what they were.

    They are fractions of years (1990.25), years with a month or quarter after the point (1871.01, 1990.4),
    and spreadsheets' serial numbers.
    """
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
