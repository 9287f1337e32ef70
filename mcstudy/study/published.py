"""Reading and checking the published values that tables are compared with."""

import csv
import dataclasses
import decimal
import functools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mcstudy.base.text_files import read_text
from mcstudy.errors import InputError
from mcstudy.study import values as v
from mcstudy.study.measure import as_measures, idle_settings
from mcstudy.study.table import Table

Rows = list[dict[str, str]]
PLACE, UNPRINTED = "#place", "#unprinted"
"""Where a row came from, such as "line 4"; and a mark on values that came as numbers, without their trailing zeros."""
_NOT_KEYS = ("value", "mcse", PLACE, UNPRINTED)
_BLANK = ("", "nan", "none", "na", "n/a", "n.a.", "<na>", ".", "..", "-", "--", "–", "—")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[,'’ \u00a0\u202f]\d{3})+(?:\.\d*)?")


def with_published_rows(tables: Iterable[Table]) -> list[Table]:
    """The tables as a run stores them: checked, and with their published values in place of files and DataFrames."""
    read = functools.cache(_read_csv)

    def filled(table: Table) -> Table:
        for sentence in (sentence for measure in as_measures(table.measures) for sentence in idle_settings(measure)):
            raise InputError(f"Table {table.id!r}: {sentence}")
        if not table.published:
            return table
        published = dataclasses.replace(table.published, values=published_rows(table, read))
        return dataclasses.replace(table, published=published)

    return [filled(table) for table in tables]


def key_columns(table: Table, keys: Sequence[str]) -> dict[str, str]:
    """For each column of the published values that names one of these keys, in any letter case, that key."""
    if not table.published:
        return {}
    names = {key: key for key in ("table", *keys)} | {new: old for old, new in table.rename.items()}
    columns = other_columns(table, {})
    found = {}
    for column in columns:
        alike = [name for name in names if loosely(name) == loosely(column) and name not in columns]
        if column in names or len(alike) == 1:
            found[column] = names[column if column in names else alike[0]]
    return found


def other_columns(table: Table, keys: Mapping[str, str]) -> list[str]:
    """The published values' columns, less their numbers and these keys."""
    columns = dict.fromkeys(column for row in published_rows(table) for column in row)
    return [column for column in columns if column not in (*_NOT_KEYS, *keys)]


def loosely(word: str) -> str:
    return re.sub(r"[\s_]+", " ", word.casefold()).strip()


def ungrouped(word: str) -> str:
    """A number without its thousands separators, and with a plain minus sign."""
    word = re.sub("^[−–]", "-", word)
    return re.sub(r"[^-+\d.]", "", word) if _GROUPED.fullmatch(word) else word


def published_rows(table: Table, read: Callable[[Path], Rows] | None = None) -> Rows:
    """A table's published values, as text, so that the printed number of decimals is kept."""
    assert table.published
    given: Any = table.published.values
    if isinstance(given, str | os.PathLike):
        given = (read or _read_csv)(Path(given))
    elif hasattr(given, "to_dict"):
        given = (given.reset_index() if any(given.index.names) else given).to_dict("records")
    rows = [_as_text(row, k) for k, row in enumerate(given, 1)]
    rows = [row for row in rows if _table_id(row.get("table", table.id)) == _table_id(table.id)]
    if any("value" not in row for row in rows) or all(row["value"].lower() in _BLANK for row in rows):
        raise InputError(
            f"There are no published values for table {table.id!r}. They need key columns and a column "
            f"`value`; a column `table` must hold {table.id!r}."
        )
    seen: dict[tuple[str, ...], dict[str, str]] = {}
    for row in rows:
        row.update({column: _number(table, row, column) for column in ("value", "mcse") if column in row})
        keys = {key: v.parse(ungrouped(word)) for key, word in row.items() if key not in _NOT_KEYS}
        if row["value"] and "" not in keys.values():  # An empty key may repeat the one above it.
            check_repeat(table, seen.setdefault(tuple(map(v.text, keys.values())), row), row, keys)
    return rows


def check_repeat(table: Table, first: dict[str, str], again: dict[str, str], keys: Mapping[str, Any]) -> None:
    """Two rows for one cell must agree."""
    if float(first["value"]) != float(again["value"]):
        raise InputError(
            f"Table {table.id!r} has two published values at {v.describe(keys)}: {first['value']} in "
            f"{first[PLACE]} and {again['value']} in {again[PLACE]}. Remove one, or add the key column that tells "
            "them apart."
        )


def _as_text(row: Mapping[Any, Any], number: int) -> dict[str, str]:
    found = {}
    for key, value in row.items():
        name = str(key).strip()
        name = name.lower() if name.lower() in ("table", "value", "mcse") else name
        found[name] = v.text(value).strip()
        if name == "value" and v.is_number(value):
            found[UNPRINTED] = "yes"
    return {PLACE: f"row {number}"} | found


@functools.cache
def _table_id(word: str) -> str:
    return v.text(v.parse(word.casefold().removeprefix("table").strip()))


def _number(table: Table, row: dict[str, str], column: str) -> str:
    """A value or error as a plain decimal number, or empty if there is none."""
    if row[column].lower() in _BLANK:
        return ""
    word = re.sub(r"\s*(?:%|\*+|[†‡])$", "", row[column])
    word = ungrouped(word.strip("()") if column == "mcse" else word)
    word = re.sub(r"^([-+]?\d+),(\d+)$", r"\1.\2", word)
    try:
        if decimal.Decimal(word).is_finite():
            return word
    except decimal.InvalidOperation:
        pass
    raise InputError(
        f"The published {column} {row[column]!r} in {row[PLACE]} of table {table.id!r} is not a number. Write it "
        "with a decimal point and no other marks, or leave it empty."
    )


def _read_csv(path: Path) -> Rows:
    try:
        content = read_text(path)
    except OSError as error:
        raise InputError(f"The published values in {path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"The published values in {path} are not in UTF-8. Save them as UTF-8.") from None
    lines = ["" if line.startswith("#") else line for line in content.splitlines()]
    start = next(
        (k for k, line in enumerate(lines) if re.search(r'(?i)(^|[,;\t])[ "]*value[ "]*($|[,;\t])', line)), None
    )
    if start is None:
        return []
    delimiter = max(",;\t", key=lines[start].count)
    reader = csv.reader((line + "\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True)
    header = [name.strip() for name in next(reader)]
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"The published values in {path} have two columns named {repeated[0]!r}. Keep one.")
    rows = []
    for cells in ([cell.strip() for cell in cells] for cells in reader):
        number = start + reader.line_num
        if not any(cells) or cells == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"In the published values in {path}, line {number} has {len(cells)} fields, and the header "
                f"{len(header)}. Write numbers with a decimal point, and quote text that has a {delimiter!r}."
            )
        if delimiter == ";":  # Spreadsheets choose semicolons where the decimal mark is a comma.
            cells = [re.sub(r"^([-−]?\d+),(?=\d+\W*$)", r"\1.", cell) for cell in cells]
        cells += [""] * len(header)
        rows.append({PLACE: f"line {number}"} | {name: cell for name, cell in zip(header, cells, strict=False) if name})
    return rows
