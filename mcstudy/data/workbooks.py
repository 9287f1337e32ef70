"""Rows of text cells from Excel's and Stata's files."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable

import pandas as pd

from mcstudy.data.numbers import StoredNumber, is_number
from mcstudy.data.remedies import Doubt, each
from mcstudy.data.rows import MAX_CELLS, Row, plain, too_many_cells
from mcstudy.errors import InputError, unknown

_MAX_UNPACKED = 128_000_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_CELL = re.compile(rb"[<:]c[\s/>]")


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((_ZIP, _OLD_EXCEL))


def is_stata(raw: bytes) -> bool:
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", raw))


def stata_rows(raw: bytes) -> list[Row]:
    """The variables' names, then the observations, with Stata's dates and value labels spelled out."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About labels and encodings.
            try:
                frame = pd.read_stata(io.BytesIO(raw))
            except ValueError:  # Two values share a label.
                frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False)
    except Exception as error:
        raise InputError(f"The file is not a readable Stata file ({error}). Save it as CSV.") from None
    if frame.size > MAX_CELLS:
        raise too_many_cells()
    columns: list[list[str]] = []
    for _, values in frame.items():
        if values.dtype.kind in "fiu":  # As text first, so that a single-precision 0.1 stays 0.1.
            words = values.to_numpy().astype(str).tolist()
            columns.append(["" if word == "nan" else StoredNumber(word.removesuffix(".0")) for word in words])
        else:
            columns.append(["" if pd.isna(value) else _cell_text(value) for value in values])
    return list(enumerate([list(frame.columns), *map(list, zip(*columns, strict=True))], 1))


def workbook_rows(raw: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """The rows of the named sheet, or else of the only one that holds numbers."""
    sheets = _read_sheets(raw, sheet)
    if sheet is None:
        counts = {name: _count_numbers(rows) for name, rows in sheets.items()}
        if not any(counts.values()):
            return []
        sheet, *others = (name for name, count in counts.items() if count == max(counts.values()))
        if others:
            names = [sheet, *others]
            raise Doubt(f"Several sheets hold numbers: {', '.join(names)}.", each("sheet", names[:10]))
    notes.append(f"sheet {sheet!r}")
    return sheets[sheet]


def _count_numbers(rows: list[Row]) -> int:
    """How many numbers a sheet holds, up to ten."""
    numbers = (cell for _, cells in rows for cell in cells if is_number(cell))
    return sum(1 for _ in zip(range(10), numbers, strict=False))


def _read_sheets(raw: bytes, only: str | None) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook

    try:
        if raw.startswith(_ZIP):
            _check_size(zipfile.ZipFile(io.BytesIO(raw)))
            raw = _with_root(raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        if only is not None and only not in book.sheet_names:
            raise unknown("sheet", only, book.sheet_names)
        sheets, cells = {}, 0
        for name in book.sheet_names if only is None else [only]:
            page = book.get_sheet_by_name(name)
            if (cells := cells + page.height * page.width) > MAX_CELLS:
                raise too_many_cells()
            rows = enumerate(page.to_python(), 1 + (page.start or (0, 0))[0])
            sheets[name] = [(number, list(map(_cell_text, row))) for number, row in rows if row.count("") < len(row)]
        return sheets
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged workbook fails in the zip or XML layer, or as a panic in Rust.
        kind = ".xlsx workbook" if raw.startswith(_ZIP) else ".xls workbook, or is encrypted"
        raise InputError(f"The file is not a readable {kind} ({error}). Save it as CSV.") from None


def _with_root(raw: bytes) -> bytes:
    """The workbook with the part that points to its contents, which some programs leave out."""
    with zipfile.ZipFile(buffer := io.BytesIO(raw), "a") as archive:
        if "_rels/.rels" in archive.namelist():
            return raw
        kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
        link = f'<Relationship Id="r1" Type="{kind}" Target="xl/workbook.xml"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")
    return buffer.getvalue()


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that would not fit in memory. Its reader fills each sheet's rectangle, and copies each text."""
    if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED:
        raise InputError(f"The workbook unpacks to over {_MAX_UNPACKED // 10**6} MB. Save the series you need as CSV.")
    if not any(name.lower().endswith("workbook.xml") for name in archive.namelist()):
        raise InputError("The file is an archive, and not an .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    parts = {part.filename: archive.read(part) for part in archive.infolist()}
    shared = b"".join(xml for name, xml in parts.items() if name.lower().endswith("sharedstrings.xml"))
    if shared.count(b"si>") > MAX_CELLS:
        raise too_many_cells()
    lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si[\s/>]", shared)[1:]]
    text = 0
    for xml in (xml for xml in parts.values() if b"sheetData" in xml):
        cells = sum(xml.count(tag) for tag in (b"<c ", b"<c>", b"<c/", b":c ", b":c/"))
        if max(cells, xml.count(b"<row")) > MAX_CELLS or _area(xml, cells) > MAX_CELLS:
            raise too_many_cells()
        if max(lengths, default=0) * cells > _MAX_UNPACKED:
            used = (int(found[1]) for found in re.finditer(rb"""t=["']s["'][^>]*>\s*<[\w:]*v>(\d+)""", xml))
            text += sum(lengths[index] for index in used if index < len(lengths))
    if text > 2 * _MAX_UNPACKED:
        raise InputError(f"The workbook's cells hold {text // 10**6:,} MB of text. Save the series you need as CSV.")


def _area(xml: bytes, cells: int) -> int:
    """The rectangle from A1 around a sheet's values. Cells that only have a style do not count."""
    rows = [int(number) for number in re.findall(rb"""row r=["'](\d+)""", xml)]
    height = max(rows, default=0) + max(0, xml.count(b"<row") - len(rows))
    letters = re.findall(rb""" r=["']([A-Z]+)\d""", xml)
    width = _column_number(set(letters))
    if len(letters) < cells:  # Cells without an address follow each other.
        return max(height, xml.count(b"row>") // 2) * (
            width + max(len(_CELL.findall(row)) for row in xml.split(b"row>"))
        )
    if rows and height * width <= MAX_CELLS:
        return height * width
    filled = re.findall(rb""" r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!</)""", xml)
    return max((int(row) for _, row in filled), default=0) * _column_number({column for column, _ in filled})


def _column_number(names: Iterable[bytes]) -> int:
    last = max(names, key=lambda name: (len(name), name), default=b"")
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last[:8])))


def _cell_text(value: object) -> str:
    if type(value) in (float, int):
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    return " ".join(plain(str(value)).split())
