"""Numbers as people write them: decimal commas, thousands separators, units, flags and missing marks."""

import contextlib
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from mcstudy.data.remedies import Doubt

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
        "−",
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
_FLAGS = r"(?:\*+| [bcdefinprsuz]{1,4}| ?[prePRE]| ?[(\[][a-zA-Z]{1,2}[)\]]|[†‡])"
"""What publishers put after a number: Eurostat's letters for breaks, estimates and so on, and marks of footnotes."""
_DRESSED = re.compile(
    r"(?P<sign>[+−–(-]?) ?[$€£¥]? ?(?P<digits>[+-]?[\d.,][\d.,'’ ]*?(?:[eE][+-]?\d+)?)"
    r" ?[%$€£¥]?(?P<close>\)?)" + _FLAGS + "?"
)
_FLAGGED_GAP = re.compile(r": ?[a-z]{1,3}|: ?@[a-z]")
_SIMPLE = re.compile(r"-?[0-9]{1,20}(?:\.[0-9]{1,25})?")
_SIMPLE_EITHER = re.compile(r"-?[0-9]{1,20}(?:[.,][0-9]{1,25})?").fullmatch
_LONGEST = 80
DASHES = frozenset({"-", "--", "---", "–", "—", "−"})


class StoredNumber(str):
    """A workbook's numeric cell, whose point is a decimal point whatever the text cells use."""

    __slots__ = ()


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_SIMPLE_EITHER(cell)) or any(_to_float(cell, mark) is not None for mark in ".,")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_MARKS or (cell[0] == ":" and bool(_FLAGGED_GAP.fullmatch(cell.lower())))


def _to_float(cell: str, decimal: str) -> float | None:
    if isinstance(cell, StoredNumber):
        return float(cell)
    if len(cell) > _LONGEST:
        return None
    if not _PLAIN[decimal].fullmatch(cell):
        dressed = _DRESSED.fullmatch(cell)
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
        cause = f"In {doubtful!r} the mark may separate decimals or thousands."
        raise Doubt(cause, [{"decimal": "point"}, {"decimal": "comma", "": "for the decimal mark"}])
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
    dash_is_zero: bool = False,
) -> np.ndarray:
    """One series' values. `seen` gains the missing marks met."""
    marks = {mark.lower() for mark in missing}
    values, odd = _plain_values(cells, decimal)
    for position in odd:
        cell = cells[position]
        if dash_is_zero and cell in DASHES:
            values[position] = 0.0
        elif is_missing(cell) or cell.lower() in marks:
            seen.add(cell)
            values[position] = math.nan
        elif (value := _to_float(cell, decimal)) is None:
            raise _not_a_number(f"Line {lines[position]}, series {name!r}", cell, cells, decimal, missing)
        else:
            values[position] = value
    for mark in missing:
        if (coded := values == _to_float(mark, ".")).any():
            seen.add(cells[coded.argmax()])
            values[coded] = np.nan
    return values


def _plain_values(cells: Sequence[str], decimal: str) -> tuple[np.ndarray, list[int]]:
    """The cells that are bare numbers, converted at once, and the positions of the others."""
    text = "\n".join(cells)
    if decimal == ",":
        text = text.replace(".", "_").replace(",", ".")
    words = text.split("\n") if decimal == "," else list(cells)
    if not text.encode().translate(None, b"0123456789.-+eE\n"):
        with contextlib.suppress(ValueError):
            values = np.fromiter(map(float, words), float, len(words))
            return values, np.flatnonzero(np.isinf(values)).tolist()
    values = np.array([float(word) if _SIMPLE.fullmatch(word) else math.nan for word in words])
    return values, np.flatnonzero(np.isnan(values)).tolist()


def _not_a_number(place: str, cell: str, cells: Sequence[str], decimal: str, missing: Sequence[str]) -> Doubt:
    if is_number(cell):
        other = {"decimal": "comma" if decimal == "." else "point"}
        return Doubt(f"{place}: {cell[:40]!r} has the other decimal mark.", [other], "Correct it.")
    words = [word for word in dict.fromkeys(cells) if not (is_number(word) or is_missing(word))]
    marks = list(dict.fromkeys([*missing, *words]))
    remedy = {"missing": marks, "": "if that marks a missing value"}
    short = len(words) <= 5 and all(len(word) <= 40 and "," not in word for word in words)
    return Doubt(f"{place}: {cell[:40]!r} is not a number.", [remedy] * short, "Correct it.")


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
