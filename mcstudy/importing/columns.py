"""What the columns of a table of results mean, and their values."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mcstudy.errors import InputError, option, suggest
from mcstudy.importing.files import MISSING, Rows
from mcstudy.study import values as v
from mcstudy.study.grid import RESERVED

_LIMITS = {"pvalue": (0, 1, "a p-value lies between 0 and 1"), "se": (0, np.inf, "a standard error is not negative")}


class Coded(NamedTuple):
    """A column of labels: its distinct values, and each row's index among them."""

    values: list[v.Value]
    codes: NDArray[np.intp]


class Columns:
    """`roles` gives, for each of mcstudy's own results, a column, a number or None."""

    def __init__(
        self,
        rows: Rows,
        factors: str | Sequence[str],
        method: str | None,
        replication: str | None,
        roles: Mapping[str, float | str | None],
        others: str | Sequence[str],
    ) -> None:
        self.rows, self._frame = rows, rows.frame
        self.notes: list[str] = []
        factors = list(dict.fromkeys(self._find("factors", name) for name in v.as_list(factors)))
        others = [self._find("results", name) for name in v.as_list(others)]
        given = {"method": method, "replication": replication, **roles}
        chosen = {role: self._find(role, name) for role, name in given.items() if isinstance(name, str)}
        taken = {*factors, *chosen.values()}
        chosen |= {r: r for r, name in given.items() if name is None and r in self._frame and r not in taken}
        keys = [*factors, *(chosen[role] for role in ("method", "replication") if role in chosen)]
        for name in (name for name in keys if keys.count(name) > 1):
            raise InputError(f"The column {name!r} is given twice among factors, method and replication. Give it once.")
        self.unused = [name for name in self._frame if name not in (*factors, *others, *chosen.values())]
        self.results = {role: self._numbers(role, chosen[role]) for role in roles if role in chosen}
        for name in (name for name in others if chosen.get(name) != name):
            self.results[self._name(name, {*roles, *self.results})] = self._numbers("", name)
        if not self.results.keys() - {"truth", "df"}:
            raise InputError(
                f"No column holds results. Name one with {option('estimate')}, {option('pvalue')} or "
                f"{option('results')}. The columns are: {', '.join(self._frame)}."
            )
        for role, number in roles.items():
            if number is not None and not isinstance(number, str):
                if role not in ("truth", "df") or not v.is_number(number):
                    raise InputError(f"{option(role)} must name a column; it is {number!r}.")
                self.results[role] = np.full(len(self._frame), float(number))
        self.factors: dict[str, Coded] = {}
        for name in factors:
            self.factors[self._name(name, {*self.results, *self.factors})] = self._labels(name)
        self.methods = Coded(["imported"], np.zeros(len(self._frame), np.intp))
        if "method" in chosen:
            self.methods = self._labels(self._complete(chosen["method"]))
        self.replications = self._frame[self._complete(chosen["replication"])] if "replication" in chosen else None
        if named := [name for name in self.unused if not name.startswith("Unnamed: ")]:
            self.notes.append(
                f"Not imported: {', '.join(named)}. Add them with {option('factors')} or {option('results')}."
            )

    def _find(self, role: str, name: object) -> str:
        if (count := list(self._frame).count(name := str(name).strip())) > 1:
            raise InputError(f"Two columns are named {name!r}. Rename one.")
        if not count:
            raise InputError(f"There is no column {name!r} for {option(role)}. {suggest(name, self._frame)}")
        return name

    def _name(self, column: str, taken: set[str]) -> str:
        """A name that a cube can hold, where R's dots and mcstudy's own words cannot be."""
        name = re.sub(r"\W+", "_", column).strip("_")
        name = name if name.isidentifier() else f"x{name}"
        while name in RESERVED or name in taken:
            name += "_"
        if name != column:
            self.notes.append(f"The column {column!r} is called {name} in the run.")
        return name

    def _complete(self, name: str) -> str:
        if (absent := self._frame[name].isna()).any():
            raise InputError(f"The column {name!r} is empty in {self.rows.place(absent.argmax())}. Fill in every row.")
        return name

    def _numbers(self, role: str, name: str) -> NDArray[np.float64]:
        column = self._frame[name]
        if not pd.api.types.is_numeric_dtype(column):
            words = column.astype(str).str.strip()
            words = words.mask(column.isna() | words.isin(MISSING) | words.str.fullmatch(r"\.[a-z]"))  # Stata's .a
            words = words.replace({word: str(int(x)) for x in (True, False) for word in (str(x), str(x).upper())})
            if (odd := pd.to_numeric(words, errors="coerce").isna() & words.notna()).any():
                raise InputError(
                    f"The column {name!r} holds {words[odd.argmax()]!r} in {self.rows.place(odd.argmax())}, which is "
                    "not a number. Leave a missing value empty, or write NA."
                )
            column = words.astype(object).where(words.notna(), np.nan).astype(float)
        values: NDArray[np.float64] = column.to_numpy(np.float64, na_value=np.nan)
        low, high, rule = _LIMITS.get(role, (-np.inf, np.inf, ""))
        if (odd := (values < low) | (values > high + 1e-6)).any():
            raise InputError(
                f"The column {name!r} holds {values[odd.argmax()]:g} in {self.rows.place(odd.argmax())}, and {rule}. "
                f"Check {option(role)}, and leave a missing value empty."
            )
        return values

    def _labels(self, name: str) -> Coded:
        """Numbers ascend, categories keep their order, and text keeps that of the file."""
        column = self._frame[name]
        ordered = pd.api.types.is_numeric_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype)
        codes, found = pd.factorize(column, sort=ordered)
        labels = [_label(value) for value in np.asarray(found)] + [None] * bool((codes < 0).any())
        distinct = v.distinct(labels)
        places = {v.text(label): k for k, label in enumerate(distinct)}
        return Coded(distinct, np.array([places[v.text(label)] for label in labels], np.intp)[codes])


def _label(value: Any) -> v.Value:
    if isinstance(value, np.floating | float):
        number = float(str(value))  # Stata's single-precision 0.1 is 0.1.
        return int(number) if number.is_integer() else number
    if isinstance(value, np.integer | np.bool_):
        value = value.item()
    return value if isinstance(value, bool | int) else str(value).strip() or None
