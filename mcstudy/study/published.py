"""Reading and checking the published values that tables are compared with."""

import csv
import dataclasses
import functools
import io
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mcstudy.base.text_files import read_text
from mcstudy.errors import InputError
from mcstudy.study import values as v
from mcstudy.study.table import Table

Rows = list[dict[str, str]]
_BLANK = ("", "nan")


def with_published_rows(tables: Iterable[Table]) -> list[Table]:
    """The tables with their published values in them, in place of files and DataFrames."""
    read = functools.cache(_read_csv)

    def filled(table: Table) -> Table:
        if not table.published:
            return table
        published = dataclasses.replace(table.published, values=published_rows(table, read))
        return dataclasses.replace(table, published=published)

    return [filled(table) for table in tables]


def published_rows(table: Table, read: Callable[[Path], Rows] | None = None) -> Rows:
    """A table's published values, as text, so that the printed number of decimals is kept."""
    assert table.published
    given: Any = table.published.values
    if isinstance(given, str | os.PathLike):
        given = (read or _read_csv)(Path(given))
    elif hasattr(given, "to_dict"):
        given = given.to_dict("records")
    given = [row for row in given if v.text(row.get("table", table.id)).strip() == table.id]  # Spares the next step.
    rows = [{str(key).strip(): v.text(value).strip() for key, value in row.items()} for row in given]
    rows = [row for row in rows if row.get("table", table.id) == table.id]
    if any("value" not in row for row in rows) or all(row["value"] in _BLANK for row in rows):
        raise InputError(
            f"There are no published values for table {table.id!r}. They need key columns and a column "
            f"`value`; a column `table` must hold {table.id!r}."
        )
    seen: dict[tuple[str, ...], str] = {}
    for row in rows:
        keys = {key: word for key, word in row.items() if key not in ("value", "mcse")}
        if seen.setdefault(tuple(keys.values()), row["value"]) != row["value"]:
            raise InputError(
                f"Table {table.id!r} has two published values at {v.describe(keys)}. Remove one, or add the key "
                "column that tells them apart."
            )
        for column in {"value", "mcse"} & set(row):
            if row[column] and not v.is_number(v.parse(row[column])):
                raise InputError(
                    f"The published {column} {row[column]!r} of table {table.id!r} is not a number. Write it "
                    "with a decimal point and no other marks, or leave it empty."
                )
    return [row for row in rows if row["value"] not in _BLANK]


def _read_csv(path: Path) -> Rows:
    try:
        content = read_text(path)
    except OSError as error:
        raise InputError(f"The published values in {path} cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise InputError(f"The published values in {path} are not in UTF-8. Save them as UTF-8.") from None
    lines = [line for line in content.splitlines() if line.strip(" ,;\t") and not line.startswith("#")]
    header = next((k for k, line in enumerate(lines) if re.search(r'(?i)(^|[,;\t])[ "]*value[ "]*($|[,;\t])', line)), 0)
    lines = lines[header:]
    lines[:1] = [re.sub(r"(?i)\b(table|value|mcse)\b", lambda word: word[0].lower(), line) for line in lines[:1]]
    delimiter = max(",;\t", key=lines[0].count) if lines else ","
    if delimiter == ";":  # Spreadsheets choose semicolons where the decimal mark is a comma.
        lines = [re.sub(r'(?<![^;])("?-?\d+),(?=\d+"?(;|$))', r"\1.", line) for line in lines]
    rows = csv.DictReader(io.StringIO("\n".join(lines)), delimiter=delimiter, restval="")
    return [{key: value for key, value in row.items() if key} for row in rows]
