"""Declarations as plain JSON data, so that a stored run is shown without running any of its code."""

import csv
import dataclasses
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.study import values as v
from mcstudy.study.measure import CUSTOM, Measure, name_of
from mcstudy.study.plot import Plot
from mcstudy.study.table import Math, Published, Table

_TYPES = {kind.__name__: kind for kind in (Math, Measure, Plot, Published, Table)}


def encode(item: Any) -> Any:
    if isinstance(item, Measure) and callable(item.kind):
        item = dataclasses.replace(item, kind=CUSTOM, label=name_of(item))
    if isinstance(item, Table) and item.published:
        published = dataclasses.replace(item.published, values=published_rows(item))
        item = dataclasses.replace(item, published=published)
    if type(item) in _TYPES.values():
        fields = {f.name: encode(getattr(item, f.name)) for f in dataclasses.fields(item)}
        return {"$type": type(item).__name__, **fields}
    if isinstance(item, Mapping):
        return {v.text(key): encode(value) for key, value in item.items()}
    if isinstance(item, list | tuple | range | np.ndarray):
        return [encode(value) for value in item]
    return v.plain("of a table or plot", item)


def decode(item: Any) -> Any:
    if isinstance(item, list):
        return [decode(value) for value in item]
    if isinstance(item, dict):
        fields = {key: decode(value) for key, value in item.items() if key != "$type"}
        return _TYPES[item["$type"]](**fields) if "$type" in item else fields
    return item


def published_rows(table: Table) -> list[dict[str, str]]:
    """A table's published values, as text, so that the printed number of decimals is kept."""
    assert table.published
    given: Any = table.published.values
    if isinstance(given, str | os.PathLike):
        given = _read_csv(Path(given))
    elif hasattr(given, "to_dict"):
        given = given.to_dict("records")
    given = [row for row in given if v.text(row.get("table", table.id)).strip() == table.id]  # Spares the next step.
    rows = [{str(key).strip(): v.text(value).strip() for key, value in row.items()} for row in given]
    rows = [row for row in rows if row.get("table", table.id) == table.id]
    if not rows or any("value" not in row for row in rows):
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
    return [row for row in rows if row["value"] not in ("", "nan")]


def _read_csv(path: Path) -> list[dict[str, str]]:
    try:
        raw = path.read_bytes()
        content = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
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
