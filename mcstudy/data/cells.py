"""From a file's bytes to rows of text cells: encodings and separators."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from mcstudy.data.dates import is_date, is_part_of_year
from mcstudy.data.numbers import is_missing, is_number
from mcstudy.data.remedies import Doubt, each
from mcstudy.data.rows import MAX_BYTES, MAX_CELLS, MAX_LINE_LENGTH, MAX_LINES, Grid, Row, plain, too_many_cells
from mcstudy.data.workbooks import is_stata, is_workbook, stata_rows, workbook_rows
from mcstudy.errors import InputError, option

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": ""}
_TO_TRIM = '" \t\x0b\x0c\x1c\x1d\x1e\x1f\x85\u1680\u2028\u2029'
"""Quotes and white space. Lines without any need only be split."""
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_grid(path: Path, encoding: str | None, separator: str | None, sheet: str | None, notes: list[str]) -> Grid:
    """Read a text table, a workbook or a Stata file, whatever its name ends in."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"The file cannot be opened ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"The file is larger than {MAX_BYTES // 10**6} MB. Save only the series you need.")
    if is_workbook(raw):
        return Grid(workbook_rows(raw, sheet, notes), None)
    if is_stata(raw):
        return Grid(stata_rows(raw), None)
    lines = _lines(plain(_decode(raw, encoding, notes)))
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        lines[0] = ""
        separator = separator or next((k for k, mark in SEPARATORS.items() if mark == declared[1]), None)
    try:
        separator = separator or _find_separator(lines)
        rows = _limited(_split(lines, separator))
        return Grid(_spaced(rows, lines, notes) if separator == "space" else rows, separator)
    except csv.Error as error:
        raise InputError(f"The file is not a table ({error}). Look for a quote that is not closed.") from None


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    chosen = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if chosen is None and raw[:200].count(0) > len(raw[:200]) / 3:
        chosen = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"{option('encoding', encoding)} is not known. Examples: utf-8, cp1252, shift_jis.") from None
    except UnicodeError:
        if chosen:
            raise Doubt(
                f"The file is not {chosen} text.", each("encoding", ["utf-8", "cp1252"]), "Save it as UTF-8."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        notes.append(f"not UTF-8, so read as Windows-1252; if the names look wrong, give {option('encoding')}")
    if any(chr(code) in text for code in range(9)):
        raise InputError("The file is neither text, a workbook nor a Stata file. Unpack it, or save it as CSV.")
    return text


def _lines(text: str) -> list[str]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > MAX_LINES:
        raise InputError(f"The file has over {MAX_LINES:,} lines. Save only the series you need.")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        raise InputError(
            f"Line {lines.index(longest) + 1} has over {MAX_LINE_LENGTH:,} characters. Save the data as a table with "
            "a line for each date."
        )
    return ["" if line.startswith("```") else line for line in lines] if "```" in text else lines


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == "none":
        yield from ((number, [line.strip().strip('"')]) for number, line in enumerate(lines, 1))
        return
    if separator == "space":
        lines = [line.replace("\t", " ").strip() for line in lines]
    text, mark = "".join(lines), SEPARATORS[separator]
    if separator != "space" and not any(other in text for other in _TO_TRIM if other != mark):
        yield from ((number, line.split(mark) if line else []) for number, line in enumerate(lines, 1))
        return
    source = (line + "\n" for line in lines)
    reader = csv.reader(source, delimiter=SEPARATORS[separator], skipinitialspace=True)
    number = 1
    for cells in reader:
        if reader.line_num > number + 20 or (reader.line_num > number and cells[-1].endswith("\n")):
            raise csv.Error(f"a cell runs from line {number} to line {reader.line_num}")
        joined = "".join(cells)
        tidy = " " not in joined and joined.isprintable()
        yield number, cells if tidy else [" ".join(cell.split()) for cell in cells]
        number = reader.line_num + 1


def _find_separator(lines: list[str]) -> str:
    """The first separator that leaves most of the digits in cells that are numbers or dates."""
    filled = [line for line in lines if line.strip()]
    sample = [line[:2000] for line in filled[:: max(1, len(filled) // 200)] if re.search(r"\d", line)]
    digits = {}
    for name in SEPARATORS:
        rows = [cells for line in sample for _, cells in _split([line], name)]
        if name == "none" or 2 * sum(len(cells) > 1 for cells in rows) > len(rows):
            values = [c for cells in rows for c in cells if is_number(c) or is_date(c) or is_part_of_year(c)]
            digits[name] = len(re.findall(r"\d", "".join(values)))
    best = next(name for name, count in digits.items() if count >= 0.7 * max(digits.values()))
    if best in ("comma", "space") and digits["none"] >= digits[best] > 0:  # 12,5 or 1 234: one cell or two?
        titles = [line for line in filled[:20] if not is_number(line.strip().strip('"'))]
        if not titles or (best == "space" and " " in titles[-1].strip()):
            doubt = f"Lines such as {sample[0][:40]!r} may hold one number or two."
            raise Doubt(doubt, each("separator", ["none", best]))
        return best if SEPARATORS[best] in titles[-1].strip() else "none"
    return best


def _limited(rows: Iterable[Row]) -> list[Row]:
    """The rows, unless the rectangle around them is too large to hold."""
    kept: list[Row] = []
    width, rest = 1, iter(rows)
    while chunk := list(itertools.islice(rest, 1000)):
        kept += chunk
        width = max(width, *(len(cells) for _, cells in chunk))
        if width * len(kept) > MAX_CELLS:
            raise too_many_cells()
    return kept


def _spaced(rows: list[Row], lines: list[str], notes: list[str]) -> list[Row]:
    """The rows of a table whose columns are set apart by spaces, which its titles and names may hold too."""
    sample = rows[:: max(1, len(rows) // 500)]
    widths = Counter(len(cells) for _, cells in sample if _mostly_numbers(cells)).most_common(1)
    if not widths:
        return rows
    header = next((cells for _, cells in rows[:50] if len(cells) in (4, 12) and all(map(is_part_of_year, cells))), [])
    usual = len(header) + 1 if header else widths[0][0]
    first, last = (next(n for n, cells in order if _mostly_numbers(cells)) for order in (rows, reversed(rows)))
    kept, prose = [], []
    for number, cells in rows:
        if cells and not first <= number <= last and not 0 <= usual - len(cells) + (cells[0] == "#") <= (usual > 2):
            names = re.split(r"\s{2,}|\t", lines[number - 1].strip())
            if len(names) != usual and not (number == first - 1 and len(cells) == usual - 1):
                prose.append(number)
                continue
            cells = names if len(names) == usual else cells
        kept.append((number, cells))
    if prose:
        notes.append(f"skipped as titles or notes: line{'s' * (len(prose) > 1)} {', '.join(map(str, prose[:8]))}")
    if header:  # R prints nothing for the periods outside a series.
        body = [cells for number, cells in kept if number in (first, last)]
        body[0][1:1] = [""] * (len(header) + 1 - len(body[0]))
        body[-1] += [""] * (len(header) + 1 - len(body[-1]))
    return kept


def _mostly_numbers(cells: list[str]) -> bool:
    values = sum(is_number(cell) or is_date(cell) or is_missing(cell) or is_part_of_year(cell) for cell in cells)
    return any(map(is_number, cells)) and 2 * values >= len(cells) and values > len(cells) - 3
