"""`read_series`: choose, join, cut, check and transform the series, and say what was read."""

import csv
import os
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mcstudy.data.cells import SEPARATORS
from mcstudy.data.columns import Column
from mcstudy.data.dates import parse_date
from mcstudy.data.numbers import suspected_code
from mcstudy.data.periods import FREQUENCIES, calendar, find_periods
from mcstudy.data.source import DECIMALS, Choices, Source
from mcstudy.errors import InputError, unknown

_FEWEST = 3
_TRANSFORMS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "log": np.log,
    "log100": lambda frame: 100 * np.log(frame),
    "diff": lambda frame: frame.diff(),
    "dlog100": lambda frame: 100 * pd.DataFrame(np.log(frame)).diff(),
}


def read_series(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    columns: str | Sequence[str] | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    transform: str | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    frequency: str | None = None,
    repeated: str | None = None,
    date_order: str | None = None,
    date_column: str | None = None,
    by: str | Sequence[str] | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read time series from text tables or workbooks, and say on standard error what was read.

    The result holds floats, oldest first, with NaN for missing values and absent periods. Its index is a
    PeriodIndex (of days without the weekends, for business days), or a RangeIndex if there are no dates.
    Several files are joined on their dates. A file that can be read in two ways raises `InputError`, which
    names the flag that settles it. Each keyword is the flag of that name (`date_order` is ``--date-order``),
    except that `start` and `end` are ``--from`` and ``--to``. A list may be one string with commas.

    Args:
        columns: The series to keep, in this order. By default, all that hold numbers.
        start, end: The first and last period, such as 1952, "1952Q1" or "1952-03"; without dates, the
            observation's number, from 1.
        transform: "log", "log100" (100 times the log), "diff" or "dlog100", applied after the cut.
        missing: Further marks or numbers that stand for a missing value. "none" says that a suspicious
            0 or -999 is a real value.
        frequency: "annual", "quarterly", "monthly", "weekly", "business" or "daily".
        repeated: What to keep of several values in one period: "first", "last", "mean" or "sum".
        date_order: "dmy" or "mdy".
        date_column: The name or number (from 1) of the column of dates, or "none".
        by: The columns that tell a long table's series apart.
        decimal: "point" or "comma".
        separator: "comma", "semicolon", "tab", "bar", "space", or "none" for a lone column.
        encoding: The encoding of text without a byte-order mark that is not UTF-8.
        sheet: The workbook's sheet.
    """
    for flag, value, known in (
        ("--transform", transform, _TRANSFORMS),
        ("--frequency", frequency, FREQUENCIES),
        ("--repeated", repeated, ("first", "last", "mean", "sum")),
        ("--date-order", date_order, ("dmy", "mdy")),
        ("--decimal", decimal, DECIMALS),
        ("--separator", separator, SEPARATORS),
    ):
        if value is not None and value not in known:
            raise unknown(flag, value, known)
    choices = Choices(
        _listed(missing), frequency, repeated, date_order, date_column, _listed(by),
        decimal, separator, encoding, sheet,
    )  # fmt: skip
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    sources = [Source(Path(file).expanduser(), choices) for file in files]
    frame, found = _join(_choose(sources, columns))
    frame = _cut(frame, start, end, date_order)
    if columns is None and (empty := list(frame.columns[frame.isna().all()])):
        frame = frame.drop(columns=empty)
        sources[-1].notes.append(f"left out, having no values in this span: {_some(empty)}")
    _check(frame, choices.missing, transform)
    if transform:
        frame = _trim(_TRANSFORMS[transform](frame))
    print(_account(sources, frame, found, transform), file=sys.stderr)
    return frame if found else frame.reset_index(drop=True)


def _listed(value: object) -> list[str]:
    if isinstance(value, str):
        return [item.strip() for item in next(csv.reader(value.splitlines()), [])]
    return [] if value is None else [str(item) for item in (value if isinstance(value, Iterable) else [value])]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _loosely(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold().strip())


def _choose(sources: list[Source], columns: str | Sequence[str] | None) -> dict[str, tuple[Source, Column]]:
    """The wanted series by name. A name that several files use gains the file's name."""
    repeats = Counter(column.name for source in sources for column in source.columns)
    stems = Counter(source.path.stem for source in sources)
    offered = {}
    for source in sources:
        file = source.path.stem if stems[source.path.stem] == 1 else source.path
        for column in source.columns:
            offered[column.name if repeats[column.name] == 1 else f"{column.name} ({file})"] = source, column
        if columns is None and (text := [column.name for column in source.columns if not column.numeric]):
            source.notes.append(f"left out, holding no numbers: {_some(text)}")
    if columns is None:
        return {name: pair for name, pair in offered.items() if pair[1].numeric}
    chosen = {}
    for wanted in [columns] if isinstance(columns, str) and columns in offered else _listed(columns):
        near = [wanted] if wanted in offered else [n for n in offered if _loosely(n) == _loosely(wanted)]
        if len(near) != 1:
            raise unknown("column", wanted, near or offered)
        if near[0] in chosen:
            raise InputError(f"--columns names {wanted!r} twice. Name each series once.")
        chosen[near[0]] = offered[near[0]]
    return chosen


def _join(chosen: dict[str, tuple[Source, Column]]) -> tuple[pd.DataFrame, str | None]:
    """The series on one full calendar, and its frequency."""
    if not chosen:
        raise InputError("There is no series of numbers to read. See --columns, --separator, --date-column.")
    parts = {
        source.path: source.read({name: column for name, (owner, column) in chosen.items() if owner is source})
        for source in dict.fromkeys(source for source, _ in chosen.values())
    }
    frames, kinds = zip(*parts.values(), strict=True)
    if len(parts) > 1 and None in kinds:
        raise InputError(f"{list(parts)[kinds.index(None)]} has no dates to join on. See --date-column.")
    if len({frame.index.dtype for frame in frames}) > 1:
        listed = ", ".join(
            f"{path} is {part.index.freqstr if kind == 'weekly' else kind}" for path, (part, kind) in parts.items()
        )
        raise InputError(f"The files differ in frequency: {listed}. Give one --frequency, and --repeated mean or last.")
    frame = pd.concat(frames, axis=1)[list(chosen)]
    frequency = "daily" if "daily" in kinds else kinds[0]
    return (frame.reindex(calendar(frame.index, frequency)) if frequency else frame), frequency


def _cut(frame: pd.DataFrame, start: object, end: object, date_order: str | None) -> pd.DataFrame:
    span = f"{_label(frame, 0)} to {_label(frame, -1)}"
    for flag, bound, side in (("--from", start, "start"), ("--to", end, "end")):
        if bound is None:
            continue
        text = str(bound).strip()
        if not isinstance(frame.index, pd.PeriodIndex):
            if not text.isdecimal():
                raise InputError(f"The data have no dates, so {flag} takes an observation's number, from 1.")
            limit = int(text) - 1
        elif stamp := parse_date(text) or parse_date(text, day_first=True):
            period = find_periods([text], date_order, stamp.kind, []).periods[0]
            limit = period.asfreq(frame.index.freq, side)
        else:
            raise InputError(f"{flag} {text} is not a date. Write it as 1952, 1952Q1, 1952-03 or 1952-03-31.")
        frame = frame[frame.index >= limit if side == "start" else frame.index <= limit]
    if frame.isna().all(axis=None):
        raise InputError(f"No observations are left: the file runs from {span}. See --from, --to, --columns.")
    return _trim(frame)


def _trim(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[frame.first_valid_index() : frame.last_valid_index()]


def _label(frame: pd.DataFrame | pd.Series, position: int) -> str:
    label = frame.index[position]
    return str(label) if isinstance(label, pd.Period) else f"observation {label + 1}"


def _check(frame: pd.DataFrame, missing: Sequence[str], transform: str | None) -> None:
    for name, series in frame.items():
        seen = series.dropna()
        if len(seen) < _FEWEST:
            raise InputError(
                f"{name!r} has too few observations ({len(seen)}). Widen --from and --to, or see --columns."
            )
        if seen.min() == seen.max():
            raise InputError(f"{name!r} is constant, at {seen.iloc[0]:g}. Choose others with --columns.")
        if "none" not in missing and (code := suspected_code(seen.to_numpy())) is not None:
            coded = seen[seen == code]
            raise InputError(
                f"{name!r} leaps to exactly {code:g} in {len(coded)} periods (first: {_label(coded, 0)}), "
                f"which looks like a code for missing values. Give --missing {code:g} if it is, or "
                "--missing none if these values are real."
            )
        if transform and "log" in transform and not (bad := seen[seen <= 0]).empty:
            raise InputError(
                f"--transform {transform} takes logs, but {name!r} is {bad.iloc[0]:g} in {_label(bad, 0)}. "
                "Leave the transform out, or cut the sample with --from and --to."
            )


def _account(sources: list[Source], frame: pd.DataFrame, frequency: str | None, transform: str | None) -> str:
    spacing = {None: "no dates", "business": "business days"}.get(frequency, frequency)
    lines = [
        f"Read {_some(list(frame.columns))}{f' as {transform}' if transform else ''}: {spacing}, "
        f"{_label(frame, 0)} to {_label(frame, -1)}, {len(frame)} periods."
    ]
    for source in sources:
        shown = source.notes[:12] + ["and more of the kind"] * (len(source.notes) > 12)
        lines += [f"  {source.path.name}: {note}" for note in shown]
    gaps = [
        f"{name} {series.isna().sum()} (first: {_label(series[series.isna()], 0)})"
        for name, series in frame.items()
        if series.hasnans
    ]
    return "\n".join([*lines, f"  Missing values: {_some(gaps) or 'none'}."])
