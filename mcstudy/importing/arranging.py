"""Sorting rows of results into cells, methods and replications, and naming those that are repeated or missing."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcstudy.base.units import counted
from mcstudy.errors import InputError, option
from mcstudy.importing.columns import Columns
from mcstudy.store.parts import Record, pack
from mcstudy.store.schema import Schema
from mcstudy.study import values as v
from mcstudy.study.grid import MAX_CELLS
from mcstudy.study.request import Request

_FAILURES = ("the imported table has no row for it", "its row in the imported table has no result")
_MOST_NAMED = 8
_DENSE = 0.6
"""Whole numbers that fill this share of their range are a count, in which a gap is a missing replication."""
Indices = NDArray[np.intp]


class Arrangement:
    def __init__(self, columns: Columns, name: str) -> None:
        self._columns, self.warnings = columns, list[str]()
        self._methods = [v.text(method) for method in columns.methods.values]
        self._cell_of, self._cells = self._find_cells()
        self._group_of = self._cell_of * len(self._methods) + columns.methods.codes
        self._rows: dict[tuple[int, int], Indices] = {
            divmod(int(group), len(self._methods)): rows for group, rows in _grouped(self._group_of).items()
        }
        self._number_of, self._numbers = self._find_numbers()
        self._refuse_repeats()
        self._expected = self._find_expected()
        factors = {name: coded.values for name, coded in columns.factors.items()}
        cells = range(len(self._cells))
        absent = {m: [c for c in cells if (c, k) not in self._rows] for k, m in enumerate(self._methods)}
        counts = [len(self._expected[cell]) for cell in cells]
        self.request = Request(name, "", 0, factors, factors, self._cells, counts, self._methods, {}, {}, [], [])
        self.request.absent = {method: lacking for method, lacking in absent.items() if lacking}
        Schema(self.request).check_size()
        self._name_what_is_missing()

    def records(self, key: str) -> Iterator[tuple[Record, bytes]]:
        results, methods = self._columns.results, self._columns.methods.codes
        known = {name: ~np.isnan(values) for name, values in results.items()}
        returned = {name: np.bincount(methods, has, len(self._methods)) > 0 for name, has in known.items()}
        empty = ~np.any([has for name, has in known.items() if name not in ("truth", "df")], axis=0)
        for (cell, method), rows in self._rows.items():
            count = len(self._expected[cell])
            at = np.searchsorted(self._expected[cell], self._number_of[rows])
            causes = np.ones(count, np.int32)
            causes[at] = 2 * empty[rows]
            names = [name for name in results if returned[name][method]]
            arrays = {name: np.full(count, np.nan) for name in names}
            for name in names:
                arrays[name][at] = np.where(empty[rows], np.nan, results[name][rows])
            present = [cause for cause in (1, 2) if cause in causes]
            outcomes = [_failure(_FAILURES[cause - 1], causes == cause) for cause in present]
            described: dict[str, Any] = {name: {"shape": []} for name in names}
            record = Record(self.request.cell_ids[cell], self._methods[method], key, 0, count, 0.0, described, outcomes)
            yield record, pack(np.searchsorted([0, *present], causes), arrays)

    def _find_cells(self) -> tuple[Indices, list[v.Cell]]:
        factors = self._columns.factors
        cell_of = np.zeros(len(self._columns.rows.frame), np.intp)
        for coded in factors.values():
            cell_of = pd.factorize(cell_of * len(coded.values) + coded.codes, sort=True)[0]
        firsts = np.unique(cell_of, return_index=True)[1]
        if len(firsts) > MAX_CELLS or len(firsts) == len(cell_of) > 100:
            widest = max(factors, key=lambda name: len(factors[name].values))
            raise InputError(
                f"The factors make {len(firsts):,} cells of {len(cell_of):,} rows, and {widest!r} alone has "
                f"{len(factors[widest].values):,} values. Give {option('factors')} only the columns of the design."
            )
        return cell_of, [{name: c.values[c.codes[row]] for name, c in factors.items()} for row in firsts]

    def _find_numbers(self) -> tuple[Indices, NDArray[Any]]:
        """Each row's index among the replications' labels, and those labels in order."""
        given = self._columns.replications
        if given is None:
            given = pd.Series(self._group_of).groupby(self._group_of).cumcount() + 1
            self._refuse_unpaired()
        if not pd.api.types.is_numeric_dtype(given):
            codes, labels = pd.factorize(given)
            return codes, np.asarray(labels)
        codes, labels = pd.factorize(given.to_numpy(), sort=True)
        if not (labels % 1).any() and len(labels) > _DENSE * (int(labels[-1]) - int(labels[0]) + 1):
            return (labels.astype(np.int64) - int(labels[0]))[codes], np.arange(int(labels[0]), int(labels[-1]) + 1)
        return codes, labels

    def _refuse_unpaired(self) -> None:
        sizes: dict[int, int] = {}
        for (cell, _), rows in self._rows.items():
            if sizes.setdefault(cell, len(rows)) != len(rows):
                raise InputError(
                    f"At {v.describe(self._cells[cell])} the methods have {sizes[cell]:,} and {len(rows):,} rows, so "
                    f"their order cannot pair them. Name the column of samples' numbers with {option('replication')}."
                )

    def _refuse_repeats(self) -> None:
        keys = pd.Series(self._group_of * len(self._numbers) + self._number_of)
        if not len(repeats := np.flatnonzero(keys.duplicated())):
            return
        rows, lines = self._columns.rows, []
        for row in repeats[:_MOST_NAMED]:
            where = self._where(self._cell_of[row], self._columns.methods.codes[row])
            places = f"{rows.place((keys == keys[row]).argmax())} and {rows.place(row)}"
            lines.append(f"  replication {v.text(self._numbers[self._number_of[row]])} {where}: {places}")
        lines += [f"  and {len(repeats) - _MOST_NAMED:,} more"] * (len(repeats) > _MOST_NAMED)
        # A column of the design has few values, and tells some of the repeats apart.
        few = [name for name in self._columns.unused if rows.frame[name].nunique() <= max(2, len(keys) // 5)]
        pairs = {name: pd.DataFrame({"key": keys, "other": rows.frame[name]}) for name in few}
        telling = [repr(name) for name in few if pairs[name].duplicated().sum() < len(repeats)]
        remedy = "Remove the duplicates, or number each batch's replications apart."
        if telling:
            remedy = f"They differ in {' and '.join(telling)}: give that to {option('factors')} or {option('method')}."
        raise InputError("\n".join([f"A replication is repeated in {counted(len(repeats), 'row')}:", *lines, remedy]))

    def _find_expected(self) -> dict[int, Indices]:
        """The replications that each cell should have. Cells may share their numbers, or each have its own."""
        present = {int(cell): np.unique(self._number_of[rows]) for cell, rows in _grouped(self._cell_of).items()}
        self._shared = len(np.unique(self._number_of)) < 0.75 * sum(map(len, present.values()))
        expected = {}
        for cell, own in present.items():
            first, last = 0 if self._shared else own[0], own[-1]
            expected[cell] = (
                np.arange(first, last + 1) if self._shared or len(own) > _DENSE * (last - first + 1) else own
            )
        if len(self._rows) > len(self._cells) and sum(map(len, present.values())) == len(self._cell_of):
            raise InputError(
                f"No two methods share a replication's number. {option('replication')} numbers the samples, to which "
                "each method is applied. Name another column, or leave it out to take the rows in order."
            )
        return expected

    def _name_what_is_missing(self) -> None:
        gaps, count = [], 0
        for (cell, method), rows in self._rows.items():
            if len(rows) < len(self._expected[cell]):
                lacking = np.setdiff1d(self._expected[cell], self._number_of[rows])
                gaps.append(f"{self._stretches(lacking)} {self._where(cell, method)}")
                count += len(lacking)
        self._warn(f"The imported table is missing {counted(count, 'row')}, counted as failed: replication", gaps)
        longest = max(self.request.replications)
        short = [
            f"{v.describe(self._cells[cell])} has {len(own):,}"
            + (f", without {self._stretches(np.arange(len(own), longest))}" if self._shared else "")
            for cell, own in self._expected.items()
            if len(own) < longest
        ]
        self._warn(f"Some cells are missing replications, or were meant to have fewer than {longest:,}:", short)
        absent = [f"{m} at {v.describe(self._cells[c])}" for m, cells in self.request.absent.items() for c in cells]
        self._warn("The imported table has no rows for method", absent)
        factors = self.request.factors
        if (lacking_cells := math.prod(map(len, factors.values())) - len(self._cells)) > 0:
            known = set(self.request.cell_ids)
            crossed = (dict(zip(factors, values, strict=True)) for values in itertools.product(*factors.values()))
            named = itertools.islice((v.describe(c) for c in crossed if v.cell_id(c) not in known), _MOST_NAMED)
            self._columns.notes.append(f"No rows have {_listed(list(named), lacking_cells)}.")

    def _warn(self, start: str, items: list[str]) -> None:
        self.warnings += [f"{start} {_listed(items, len(items))}."] if items else []

    def _where(self, cell: Any, method: Any) -> str:
        of = f"of method {self._methods[method]} " if len(self._methods) > 1 else ""
        return f"{of}at {v.describe(self._cells[cell])}"

    def _stretches(self, indices: Indices) -> str:
        runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1)[:_MOST_NAMED] + 1)
        words = [" to ".join(dict.fromkeys(v.text(self._numbers[k]) for k in run[[0, -1]])) for run in runs]
        return ", ".join(words[:_MOST_NAMED]) + (f" and {len(runs[-1]):,} more" if len(runs) > _MOST_NAMED else "")


def _grouped(codes: Indices) -> dict[Any, Indices]:
    return dict(sorted(pd.Series(codes).groupby(codes).indices.items()))


def _listed(items: Sequence[str], count: int) -> str:
    return "; ".join(items[:_MOST_NAMED]) + (f"; and {count - _MOST_NAMED:,} more" if count > _MOST_NAMED else "")


def _failure(message: str, at: NDArray[np.bool_]) -> dict[str, Any]:
    about = {"count": int(at.sum()), "first": int(at.argmax())}
    return {"group": message, "failure": message, "warnings": [], "traceback": message, **about}
