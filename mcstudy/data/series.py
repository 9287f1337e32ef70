"""`read_series`: choose, join, cut, check and transform the series, and say what was read."""

import contextlib
import csv
import gc
import os
import re
import sys
import time
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.data.cells import SEPARATORS
from mcstudy.data.columns import Column
from mcstudy.data.dates import parse_date, readings
from mcstudy.data.numbers import suspected_code
from mcstudy.data.periods import FREQUENCIES, calendar, find_periods
from mcstudy.data.remedies import Doubt, each, explain
from mcstudy.data.rows import MAX_CELLS, MAX_SERIES
from mcstudy.data.source import DECIMALS, Choices, Source
from mcstudy.errors import InputError, option, unknown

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
    table: int | None = None,
    dash: str | None = None,
) -> pd.DataFrame:
    """Read time series from text tables, workbooks or Stata files, and say on standard error what was read.

    The result holds floats, oldest first, with NaN for missing values and absent periods. Its index is a
    PeriodIndex (of days without the weekends, for business days), or a RangeIndex if there are no dates.
    Several files are joined on their dates. A file that can be read in two ways raises `InputError`, which
    names the keyword that settles it. A list may be one string with commas.

    Args:
        paths: One file, or several.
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
        table: Which of several tables, one below another, to read, from 1.
        dash: What a lone dash stands for: "missing" (the default) or "zero".

    Returns:
        A DataFrame with a row for each period and a column for each series.

    Example:
        >>> from mcstudy.data import read_series
        >>> with open("gdp.csv", "w") as file:
        ...     for line in ("date,gdp", "2020Q1,100", "2020Q2,110", "2020Q3,99"):
        ...         print(line, file=file)
        >>> read_series("gdp.csv", transform="diff").gdp.dropna().tolist()
        [10.0, -11.0]
    """
    settings = {name: value for name, value in locals().items() if name != "paths"}
    for keyword, known in (
        ("transform", _TRANSFORMS),
        ("frequency", FREQUENCIES),
        ("repeated", ("first", "last", "mean", "sum")),
        ("date_order", ("dmy", "mdy")),
        ("decimal", DECIMALS),
        ("separator", SEPARATORS),
        ("dash", ("missing", "zero")),
    ):
        if settings[keyword] is not None and settings[keyword] not in known:
            raise unknown(option(keyword), settings[keyword], known)
    files = [Path(file).expanduser() for file in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    started = time.process_time()
    with _at_speed():
        try:
            frame, account = _read(files, **settings)
        except Doubt as doubt:
            seconds = time.process_time() - started
            raise explain(doubt, lambda remedy: _read(files, **{**settings, **remedy}), seconds) from None
    print(account, file=sys.stderr)
    return frame


@contextlib.contextmanager
def _at_speed() -> Iterator[None]:
    """Pause the collector of cycles, which would go over a large table's rows again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        readings.cache_clear()
        if collecting:
            gc.enable()


def _read(
    files: list[Path], columns: Any, start: object, end: object, transform: str | None, **settings: Any
) -> tuple[pd.DataFrame, str]:
    """The series, and the account of how they were read."""
    settings |= {name: _listed(settings[name]) for name in ("missing", "by")}
    choices = Choices(**settings)
    sources = [Source(file, choices) for file in files]
    chosen = _choose(sources, columns)
    frame, found = _join(chosen)
    frame = _cut(frame, start, end, choices.date_order)
    if columns is None and (empty := list(frame.columns[frame.isna().all()])):
        frame = frame.drop(columns=empty)
        sources[-1].notes.append(f"left out, having no values in this span: {_some(empty)}")
    _check(frame, choices.missing, transform)
    if transform:
        frame = _trim(_TRANSFORMS[transform](frame))
    return frame if found else frame.reset_index(drop=True), _account(sources, frame, found, transform)


def _listed(value: object) -> list[str]:
    if isinstance(value, str):
        return [item.strip() for item in next(csv.reader(value.splitlines()), [])]
    return [] if value is None else [str(item) for item in (value if isinstance(value, Iterable) else [value])]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")


def _loosely(name: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold().strip())


def _only(names: Sequence[str]) -> dict[str, Any]:
    """The remedy of reading only these series, or the first few of many."""
    return {"columns": list(names[:8]), "": "to read only those" if len(names) <= 8 else "or the like"}


def _choose(sources: list[Source], columns: str | Sequence[str] | None) -> dict[str, tuple[Source, Column]]:
    """The wanted series by name. A name that several files use gains the file's name."""
    repeats = Counter(column.name for source in sources for column in source.columns)
    stems = Counter(source.path.stem for source in sources)
    offered = {}
    for source in sources:
        file = source.path.stem if stems[source.path.stem] == 1 else source.path
        for column in source.columns:
            offered[column.name if repeats[column.name] == 1 else f"{column.name} ({file})"] = source, column
        if columns is None and len(usual := [name for name, pair in offered.items() if pair[1].usual]) > MAX_SERIES:
            cause = f"There are {len(usual):,} series, and at most {MAX_SERIES:,} are read at once."
            raise Doubt(
                cause, [_only([name for name in usual[:50] if offered[name][1].numeric])], "Save those you need."
            )
        if columns is None and (text := [column.name for column in source.columns if not column.numeric]):
            source.notes.append(f"left out, holding no numbers: {_some(text)}")
    if columns is None:
        return {name: pair for name, pair in offered.items() if pair[1].numeric and pair[1].usual}
    chosen = {}
    for wanted in [columns] if isinstance(columns, str) and columns in offered else _listed(columns):
        near = [wanted] if wanted in offered else [n for n in offered if _loosely(n) == _loosely(wanted)]
        if len(near) != 1:
            raise unknown("column", wanted, near or offered)
        if near[0] in chosen:
            raise InputError(f"{option('columns')} names {wanted!r} twice. Name each series once.")
        chosen[near[0]] = offered[near[0]]
    return chosen


def _join(chosen: dict[str, tuple[Source, Column]]) -> tuple[pd.DataFrame, str | None]:
    """The series on one full calendar, and its frequency."""
    if not chosen:
        others = [{"date_column": "none"}, *each("separator", SEPARATORS)]
        raise Doubt("There is no series of numbers to read.", others, "Check that it is the right file.")
    blocks: dict[tuple[Source, int], dict[str, Column]] = {}
    for name, (source, column) in chosen.items():
        blocks.setdefault((source, column.block), {})[name] = column
    parts = {key: key[0].read(columns) for key, columns in blocks.items()}
    kinds = [kind for _, kind in parts.values()]
    if len(parts) > 1 and None in kinds:
        cause = f"{list(parts)[kinds.index(None)][0].path} has no dates to join on."
        raise Doubt(cause, otherwise="Give it a column of dates, or read it alone.")
    if len({series[0].index.dtype for series, _ in parts.values()}) > 1:
        several = len({source for source, _ in parts}) < len(parts)
        listed = ", ".join(
            f"{series[0].name if several else source.path} is {series[0].index.freqstr if kind == 'weekly' else kind}"
            for (source, _), (series, kind) in parts.items()
        )
        coarsest = next(name for name in FREQUENCIES if name in kinds)
        coarser = [coarsest, "monthly"] if coarsest == "weekly" else [coarsest]
        remedies = [{"frequency": name, "repeated": how} for name in coarser for how in ("mean", "last")]
        alone = _only(list(next(iter(blocks.values()))))
        raise Doubt(f"The {'series' if several else 'files'} differ in frequency: {listed}.", [*remedies, alone])
    found = {series.name: series for block, _ in parts.values() for series in block}
    frequency = "daily" if "daily" in kinds else kinds[0]
    if frequency is None:
        return pd.DataFrame(found), None
    ordinals = {name: series.index.asi8 for name, series in found.items()}
    dated = np.concatenate(list(ordinals.values()))
    ends = pd.PeriodIndex.from_ordinals([dated.min(), dated.max()], freq=next(iter(found.values())).index.freq)
    periods = calendar(ends, frequency)
    if len(periods) * len(found) > MAX_CELLS:
        cause = f"{len(found):,} series from {ends[0]} to {ends[1]} would have over {MAX_CELLS:,} values."
        raise Doubt(cause, [_only(list(found))], "Look for a mistyped date.")
    values = np.full((len(periods), len(found)), np.nan)
    for k, name in enumerate(chosen):
        values[np.searchsorted(periods.asi8, ordinals[name]), k] = found[name].to_numpy()
    return pd.DataFrame(values, periods, list(chosen)), frequency


def _cut(frame: pd.DataFrame, start: object, end: object, date_order: str | None) -> pd.DataFrame:
    span = f"{_label(frame, 0)} to {_label(frame, -1)}"
    for flag, bound, side in ((option("start"), start, "start"), (option("end"), end, "end")):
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
            raise InputError(f"{option(side, text)} is not a date. Write it as 1952, 1952Q1, 1952-03 or 1952-03-31.")
        frame = frame[frame.index >= limit if side == "start" else frame.index <= limit]
    if frame.isna().all(axis=None):
        raise InputError(
            f"No observations are left: the file runs from {span}. "
            + (f"Change {option('start')} or {option('end')}." if start or end else "Its series have no values.")
        )
    return _trim(frame)


def _trim(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[frame.first_valid_index() : frame.last_valid_index()]


def _label(frame: pd.DataFrame | pd.Series, position: int) -> str:
    label = frame.index[position]
    return str(label) if isinstance(label, pd.Period) else f"observation {label + 1}"


def _check(frame: pd.DataFrame, missing: Sequence[str], transform: str | None) -> None:
    doubts = {str(name): _doubt(str(name), series, missing, transform) for name, series in frame.items()}
    if doubt := next(filter(None, doubts.values()), None):
        sound = [name for name, found in doubts.items() if found is None]
        raise Doubt(doubt.cause, [*doubt.remedies, *[_only(sound)] * bool(sound)], doubt.otherwise)


def _doubt(name: str, series: pd.Series, missing: Sequence[str], transform: str | None) -> Doubt | None:
    values = series.to_numpy()
    seen = values[~np.isnan(values)]
    if len(seen) < _FEWEST:
        return Doubt(
            f"{name!r} has too few observations ({len(seen)}).", otherwise=f"It needs {_FEWEST} in the span read."
        )
    if seen.min() == seen.max():
        return Doubt(f"{name!r} is constant, at {seen[0]:g}.", otherwise="Read a series that varies.")
    if "none" not in missing and (code := suspected_code(seen)) is not None:
        coded = series[series == code]
        return Doubt(
            f"{name!r} leaps to exactly {code:g} in {len(coded)} periods (first: {_label(coded, 0)}), "
            "which looks like a code for missing values.",
            [
                {"missing": [*missing, f"{code:g}"] if missing else f"{code:g}", "": "if it is"},
                {"missing": [*missing, "none"] if missing else "none", "": "if these values are real"},
            ],
        )
    if transform and "log" in transform and not (bad := series[series <= 0]).empty:
        cause = f"{option('transform', transform)} takes logs, but {name!r} is {bad.iloc[0]:g} in {_label(bad, 0)}."
        later = series.index[series.index > bad.index[-1]][:1]
        starts = [str(label) if isinstance(label, pd.Period) else label + 1 for label in later]
        return Doubt(cause, each("start", starts, "to start after such values"), "Leave the transform out.")
    return None


def _account(sources: list[Source], frame: pd.DataFrame, frequency: str | None, transform: str | None) -> str:
    spacing = {None: "no dates", "business": "business days"}.get(frequency, frequency)
    lines = [
        f"Read {_some(list(frame.columns))}{f' as {transform}' if transform else ''}: {spacing}, "
        f"{_label(frame, 0)} to {_label(frame, -1)}, {len(frame)} periods."
    ]
    for source in sources:
        notes = list(dict.fromkeys(source.notes))
        shown = notes[:12] + ["and more of the kind"] * (len(notes) > 12)
        lines += [f"  {source.path.name}: {note}" for note in shown]
    gaps = [
        f"{name} {series.isna().sum()} (first: {_label(series[series.isna()], 0)})"
        for name, series in frame.items()
        if series.hasnans
    ]
    return "\n".join([*lines, f"  Missing values: {_some(gaps) or 'none'}."])
