"""One file: the series that it offers, and the chosen ones as numbers on a calendar."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mcstudy.data.cells import read_grid
from mcstudy.data.columns import Column, find_columns
from mcstudy.data.layout import find_layout
from mcstudy.data.numbers import find_decimal, parse_numbers
from mcstudy.data.periods import find_periods
from mcstudy.errors import InputError

DECIMALS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Choices:
    """The keywords of `read_series` that settle how a file is read."""

    missing: Sequence[str]
    frequency: str | None
    repeated: str | None
    date_order: str | None
    date_column: str | None
    by: Sequence[str]
    decimal: str | None
    separator: str | None
    encoding: str | None
    sheet: str | None


class Source:
    """A file's series as text. `notes` gathers what the reader decided on the way."""

    def __init__(self, path: Path, choices: Choices) -> None:
        self.path, self.choices = path, choices
        self.notes: list[str] = []
        with self._naming_the_file():
            grid = read_grid(path, choices.encoding, choices.separator, choices.sheet, self.notes)
            layout = find_layout(grid, choices.date_column, self.notes)
            self.separator = grid.separator
            self.columns = find_columns(layout, choices.by, self.notes)

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def read(self, chosen: dict[str, Column]) -> tuple[pd.DataFrame, str | None]:
        """The chosen series and their frequency, which is None without dates."""
        choices = self.choices
        with self._naming_the_file():
            cells = (cell for column in self.columns if column.numeric for cell in column.cells)
            decimal = DECIMALS.get(choices.decimal or "") or find_decimal(cells, self.separator, self.notes)
            marks: set[str] = set()
            values = {
                name: parse_numbers(name, column.cells, column.lines, decimal, choices.missing, marks)
                for name, column in chosen.items()
            }
            if marks := marks - {""}:
                self.notes.append(f"read as missing: {', '.join(map(repr, sorted(marks)))}")
            dates = pd.Index(list(dict.fromkeys(d for column in chosen.values() for d in column.dates or ())))
            if dates.empty:
                return pd.DataFrame(values), None
            dating = find_periods(list(dates), choices.date_order, choices.frequency, self.notes)
            series = {
                name: self._one_per_period(column, dating.periods[dates.get_indexer(column.dates)], values[name])
                for name, column in chosen.items()
            }
            return pd.DataFrame(series), dating.frequency

    def _one_per_period(self, column: Column, periods: pd.PeriodIndex, values: np.ndarray) -> pd.Series:
        series = pd.Series(values, periods)[periods.notna()]
        if series.index.is_unique:
            return series
        groups = series.groupby(level=0)
        if how := self.choices.repeated:
            counts = groups.count()
            fewest, most = counts[counts > 0].min(), counts.max()
            self.notes.append(f"{column.name}: the {how} of each period's values ({fewest} to {most} of them)")
            return groups.agg(how).where(counts > 0)
        period = series.index[series.index.duplicated()][0]
        first, second = np.asarray(column.lines)[periods == period][:2]
        raise InputError(
            f"The period {period} is repeated (lines {first} and {second}). To keep one value a period give "
            "--repeated first|last|mean|sum; if a column tells several series apart, give --by COLUMN."
        )
