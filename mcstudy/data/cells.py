"""From a file's bytes to rows of text cells: encodings, separators and workbooks."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mcstudy.data.dates import is_date, is_part_of_year
from mcstudy.data.numbers import StoredNumber, is_number
from mcstudy.errors import InputError, unknown

MAX_BYTES = 32_000_000
_MAX_UNPACKED = 4 * MAX_BYTES
_MAX_CELLS = 10_000_000
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " ", "none": ""}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))

Row = tuple[int, list[str]]
"""A line's number in the file, and its cells."""


@dataclass(frozen=True)
class Grid:
    """A file's rows. `separator` is a key of SEPARATORS, or None for a workbook."""

    rows: list[Row]
    separator: str | None


def read_grid(path: Path, encoding: str | None, separator: str | None, sheet: str | None, notes: list[str]) -> Grid:
    """Read a text table or a workbook, whatever its name ends in."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"The file cannot be opened ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"The file is larger than {MAX_BYTES // 10**6} MB. Save only the series you need.")
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old (.xls) or encrypted workbook. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        return Grid(_workbook_rows(raw, sheet, notes), None)
    text = _plain(_decode(raw, encoding, notes))
    lines = ["" if line.startswith("```") else line for line in re.split(r"\r\n?|\n", text)]
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        lines[0] = ""
        separator = separator or next((k for k, mark in SEPARATORS.items() if mark == declared[1]), None)
    try:
        separator = separator or _find_separator(lines)
        return Grid(_limited(_split(lines, separator)), separator)
    except csv.Error as error:
        raise InputError(f"The file is not a table ({error}). Look for a quote that is not closed.") from None


def _decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    chosen = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if chosen is None and raw[:200].count(0) > len(raw[:200]) / 3:
        chosen = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not known. Examples: utf-8, cp1252, shift_jis.") from None
    except UnicodeError:
        if chosen:
            raise InputError(f"The file is not {chosen} text. Name its encoding with --encoding.") from None
        text = raw.decode("cp1252", errors="replace")
        notes.append("not UTF-8, so read as Windows-1252; if the names look wrong, give --encoding")
    if re.search(r"[\x00-\x08]", text):
        raise InputError("The file is neither text nor an .xlsx workbook. Unpack it, or save it as CSV.")
    return text


def _plain(text: str) -> str:
    """One spelling for accents, digits and spaces. Superscripts mark footnotes and must not become digits."""
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFKC", re.sub("(?<=[0-9])[¹²³⁰⁴-⁹]+", "*", text.translate(_INVISIBLE)))


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == "none":
        yield from ((number, [line.strip().strip('"')]) for number, line in enumerate(lines, 1))
        return
    if separator == "space":
        lines = [line.replace("\t", " ").strip() for line in lines]
    source = (line + "\n" for line in lines)
    reader = csv.reader(source, delimiter=SEPARATORS[separator], skipinitialspace=True)
    number = 1
    for cells in reader:
        if reader.line_num > number + 20 or (reader.line_num > number and cells[-1].endswith("\n")):
            raise csv.Error(f"a cell runs from line {number} to line {reader.line_num}")
        yield number, [" ".join(cell.split()) for cell in cells]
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
            raise InputError(
                f"Lines such as {sample[0]!r} may hold one number or two. Give --separator none or --separator {best}."
            )
        return best if SEPARATORS[best] in titles[-1].strip() else "none"
    return best


def _limited(rows: Iterable[Row]) -> list[Row]:
    """The rows, unless the rectangle around them is too large to hold."""
    kept: list[Row] = []
    width = 1
    for row in rows:
        kept.append(row)
        width = max(width, len(row[1]))
        if width * len(kept) > _MAX_CELLS:
            raise InputError(f"The table has over {_MAX_CELLS:,} cells. Save only the series you need.")
    return kept


def _workbook_rows(raw: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    sheets = _read_sheets(raw)
    if sheet is None:
        counts = {name: sum(is_number(c) for _, row in rows for c in row) for name, rows in sheets.items()}
        most = max(counts.values(), default=0)
        with_data = [name for name, count in counts.items() if count >= min(most, 10)]
        if len(with_data) != 1 and most:
            raise InputError(f"Several sheets hold numbers: {', '.join(with_data)}. Choose one with --sheet.")
        if not most:
            return []
        sheet = with_data[0]
    if sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    notes.append(f"sheet {sheet!r}")
    return sheets[sheet]


def _read_sheets(raw: bytes) -> dict[str, list[Row]]:
    try:
        import openpyxl
    except ImportError:
        raise InputError("Workbooks need openpyxl: pip install 'mcstudy[excel]'.") from None
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > _MAX_UNPACKED:
            raise InputError(f"The workbook unpacks to over {_MAX_UNPACKED // 10**6} MB. Save it as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            sheets = {}
            for page in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # Many programs write a wrong size.
                sheets[page.title] = _limited(
                    (number, [_cell_text(value) for value in row]) for number, row in enumerate(page.values, 1)
                )
            return sheets
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in the zip, XML or spreadsheet layer.
        raise InputError(f"The file is not a readable .xlsx workbook ({error}). Save it as CSV.") from None


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    return "" if value is None else " ".join(_plain(str(value)).split())
