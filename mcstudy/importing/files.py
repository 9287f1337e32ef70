"""Reading a table of results as R, Stata, pandas and spreadsheets write it."""

import codecs
import csv
import gzip
import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mcstudy.errors import InputError

MISSING = ["", "NA", "NaN", "nan", "<NA>", "#N/A", "."]
"""Not "None" or "null", which name cells."""
_SAMPLE_BYTES = 1 << 16


class Rows(NamedTuple):
    frame: pd.DataFrame
    first: int = 1
    """What the first row is called: in a text file it is the second line."""
    word: str = "row"

    def place(self, row: Any) -> str:
        return f"{self.word} {row + self.first}"


def read_table(source: Any) -> Rows:
    if isinstance(source, Path):
        rows = _read_file(source)
    elif isinstance(source, pd.DataFrame):
        rows = Rows(source)
    elif hasattr(source, "to_pandas") and isinstance(frame := source.to_pandas(), pd.DataFrame):
        rows = Rows(frame)
    else:
        raise InputError(f"Results are imported from a file or a DataFrame, and this is a {type(source).__name__}.")
    frame = rows.frame
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame.columns])
    if frame.empty:
        raise InputError("The table has no rows. It needs one for each replication, under a row of names.")
    return rows._replace(frame=frame.reset_index(drop=True).rename(columns=lambda name: str(name).strip()))


def _read_file(path: Path) -> Rows:
    try:
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(b"PAR1"):
            return Rows(pd.read_parquet(path))
        if start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            return Rows(_read_stata(path))
        if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
            return Rows(pd.read_excel(path, engine="calamine", keep_default_na=False, na_values=MISSING), 2)
        return Rows(_read_text(path, zipped=start.startswith(b"\x1f\x8b")), 2, "line")
    except ImportError:
        raise InputError("Parquet files need pyarrow. Install mcstudy's `parquet` extra.") from None
    except Exception as error:  # Each format's reader has errors of its own.
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"{path} cannot be opened: {error.strerror}. Check the path.") from None
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(f"{path} cannot be read: {cause}. Save the results as CSV, Parquet or a Stata file.") from None


def _read_stata(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.read_stata(path)
        except ValueError:  # Value labels that repeat cannot stand for their values.
            return pd.read_stata(path, convert_categoricals=False)


def _read_text(path: Path, zipped: bool) -> pd.DataFrame:
    with gzip.open(path) if zipped else path.open("rb") as file:
        raw = file.read(_SAMPLE_BYTES)
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if b"\0" in raw and not wide:
        raise ValueError("it is not a table of text")
    encoding = "utf-16" if wide else "utf-8-sig"
    header, _, body = raw.decode(encoding, "replace").lstrip("\r\n").partition("\n")
    unquoted = re.sub(r'"[^"]*"', "", header)
    separator = max(",;\t|", key=unquoted.count) if re.search(r"[,;\t|]", unquoted) else " " if " " in unquoted else ","
    names = next(csv.reader(io.StringIO(header), delimiter=separator, skipinitialspace=True), [])
    if repeated := [name for name in names if name.strip() and names.count(name) > 1]:
        raise ValueError(f"two columns are named {repeated[0]!r}")
    commas, points = (len(re.findall(rf"\d[{mark}]\d", body)) for mark in ",.")
    options: dict[str, Any] = {
        "sep": r"\s+" if separator == " " else separator,
        "decimal": "," if separator != "," and commas > points else ".",
        "compression": "gzip" if zipped else None,
        "keep_default_na": False,
        "na_values": MISSING,
        "skipinitialspace": True,
        "low_memory": False,
    }
    if pd.read_csv(io.StringIO("x\n0.30000000000000004")).x[0] != 0.1 + 0.2:  # Later versions are exact unasked.
        options["float_precision"] = "round_trip"
    try:
        return pd.read_csv(path, encoding=encoding, **options)
    except UnicodeDecodeError:
        return pd.read_csv(path, encoding="cp1252", encoding_errors="replace", **options)
