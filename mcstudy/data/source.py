"""One file: the series that it offers, and the chosen ones as numbers on a calendar."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mcstudy.data.cells import read_grid
from mcstudy.data.columns import Column, find_columns
from mcstudy.data.layout import find_layouts
from mcstudy.data.numbers import DASHES, find_decimal, parse_numbers
from mcstudy.data.periods import find_periods
from mcstudy.data.remedies import Doubt, each
from mcstudy.errors import InputError, option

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
    table: int | None
    dash: str | None


class Source:
    """A file's series as text. `notes` gathers what the reader decided on the way."""

    def __init__(self, path: Path, choices: Choices) -> None:
        self.path, self.choices = path, choices
        self.notes: list[str] = []
        with self._naming_the_file():
            grid = read_grid(path, choices.encoding, choices.separator, choices.sheet, self.notes)
            layouts = find_layouts(grid, choices.date_column, choices.table, self.notes)
            self.separator = grid.separator
            self.columns = find_columns(layouts, choices.by, self.notes)

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except Doubt as doubt:
            raise Doubt(f"{self.path}: {doubt.cause}", doubt.remedies, doubt.otherwise) from None
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None

    def read(self, chosen: dict[str, Column]) -> tuple[list[pd.Series], str | None]:
        """The chosen series of one block, and their frequency, which is None without dates."""
        choices = self.choices
        with self._naming_the_file():
            cells = (cell for column in self.columns if column.numeric for cell in column.cells)
            decimal = DECIMALS.get(choices.decimal or "") or find_decimal(cells, self.separator, self.notes)
            marks: set[str] = set()
            values = {
                name: parse_numbers(name, c.cells, c.lines, decimal, choices.missing, marks, choices.dash == "zero")
                for name, c in chosen.items()
            }
            if marks := marks - {""}:
                self.notes.append(f"read as missing: {', '.join(map(repr, sorted(marks)))}")
            if marks & DASHES and choices.dash is None:
                self.notes.append(
                    f"some publishers write a dash for zero; if this one does, give {option('dash', 'zero')}"
                )
            columns = {id(column.dates): column.dates for column in chosen.values() if column.dates}
            if not columns:
                return [pd.Series(numbers, name=name) for name, numbers in values.items()], None
            dates = {date: k for k, date in enumerate(dict.fromkeys(itertools.chain(*columns.values())))}
            dating = find_periods(list(dates), choices.date_order, choices.frequency, self.notes)
            periods = {key: dating.periods[np.fromiter(map(dates.get, own), int)] for key, own in columns.items()}
            found = [
                self._one_per_period(c, periods[id(c.dates)], values[name]).rename(name) for name, c in chosen.items()
            ]
            return found, dating.frequency

    def _one_per_period(self, column: Column, periods: pd.PeriodIndex, values: np.ndarray) -> pd.Series:
        series = pd.Series(values, periods)
        series = series[periods.notna()] if periods.hasnans else series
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
        labels = [other.name for other in self.columns if 1 < len(set(other.cells)) <= len(other.cells) / 2]
        labels = [name for name in labels if not self.choices.by]
        by = [*([name] for name in labels[:6]), *[labels[:3]] * (len(labels) > 1)]
        raise Doubt(
            f"The period {period} is repeated (lines {first} and {second}).",
            [
                *({"by": names, "repeated": None, "": "if that tells several series apart"} for names in by),
                *each("repeated", ("first", "last", "mean", "sum"), "to keep one value a period"),
            ],
        )
