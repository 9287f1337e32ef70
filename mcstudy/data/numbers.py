"""Numbers as people write them: decimal commas, thousands separators, units, flags and missing marks."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from mcstudy.errors import InputError

MISSING_MARKS = frozenset(
    {
        "",
        ".",
        "..",
        "...",
        ":",
        "-",
        "--",
        "---",
        "–",
        "—",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "(na)",
        "<na>",
        "#n/a",
    }
    | {"#n/a n/a", "nan", "null", "none", "nd", "n.d.", "missing", "(d)", "[x]"}
)
_CODES = (0.0, -99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0, 9999.0, 99999.0)
_PLAIN = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d\d)*(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_DRESSED = re.compile(
    r"(?P<sign>[+−–(-]?) ?[$€£¥]? ?(?P<digits>[+-]?[\d.,][\d.,'’ ]*?(?:[eE][+-]?\d+)?)"
    r" ?[%$€£¥]?(?P<close>\)?)(?:\*+| [bepr]{1,2}| ?[(\[][beprBEPR][)\]])?"
)


class StoredNumber(str):
    """A workbook's numeric cell, whose point is a decimal point whatever the text cells use."""

    __slots__ = ()


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(_to_float(cell, mark) is not None for mark in ".,")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_MARKS


def _to_float(cell: str, decimal: str) -> float | None:
    if isinstance(cell, StoredNumber):
        return float(cell)
    if not _PLAIN[decimal].fullmatch(cell):
        dressed = _DRESSED.fullmatch(cell) if len(cell) < 60 else None
        if dressed is None or (dressed["sign"] == "(") != bool(dressed["close"]):
            return None
        cell = ("" if dressed["sign"] in ("", "+") else "-") + dressed["digits"]
        if not _PLAIN[decimal].fullmatch(cell):
            return None
    cell = cell.replace("," if decimal == "." else ".", "").replace(decimal, ".")
    try:
        value = float(cell.replace(" ", "").replace("'", "").replace("’", ""))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def find_decimal(cells: Iterable[str], separator: str | None, notes: list[str]) -> str:
    """The decimal mark, from the cells that can be read in only one way."""
    votes: Counter[str] = Counter()
    doubtful = None
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
            marks = [mark for mark in ".," if _to_float(cell, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] == 1000:
                    break
            elif marks and ("," in cell or separator == "semicolon"):
                doubtful = doubtful or cell
    if not votes and doubtful:
        raise InputError(
            f"In {doubtful!r} the mark may separate decimals or thousands. "
            "Name the decimal mark: --decimal point or --decimal comma."
        )
    if votes[","] > votes["."]:
        notes.append("decimal commas")
        return ","
    return "."


def parse_numbers(
    name: str,
    cells: Sequence[str],
    lines: Sequence[int],
    decimal: str,
    missing: Sequence[str],
    seen: set[str],
) -> np.ndarray:
    """One series' values. `seen` gains the missing marks met."""
    marks = MISSING_MARKS | {mark.lower() for mark in missing}
    codes = {_to_float(mark, ".") for mark in missing}
    values = np.full(len(cells), np.nan)
    for position, cell in enumerate(cells):
        if cell.lower() in marks:
            seen.add(cell)
        elif (value := _to_float(cell, decimal)) is None:
            problem = "has the other decimal mark (see --decimal)" if is_number(cell) else "is not a number"
            raise InputError(
                f"Line {lines[position]}, series {name!r}: {cell[:40]!r} {problem}. Correct it, give "
                f"--missing {cell[:40]!r} if it marks a missing value, or choose other --columns."
            )
        elif value in codes:
            seen.add(cell)
        else:
            values[position] = value
    return values


def suspected_code(values: np.ndarray) -> float | None:
    """A value such as 0 or -999 that lies outside the series' range and is only ever reached by a leap."""
    values = values[~np.isnan(values)]
    for code in _CODES:
        coded = values == code
        rest = values[~coded]
        if not coded.any() or np.unique(rest).size < 5 or rest.min() < code < rest.max():
            continue
        leaps = np.abs(np.diff(values))[coded[1:] != coded[:-1]]
        steps = np.abs(np.diff(rest))
        if leaps.min() > 10 * np.median(steps[steps > 0]):
            return code
    return None
