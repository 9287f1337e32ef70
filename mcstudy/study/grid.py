"""The design of a study: which combinations of factor values are simulated."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.study import values as v
from mcstudy.study.functions import Call
from mcstudy.study.values import Cell, Labelled, Value

MAX_CELLS = 100_000
MAX_COMBINATIONS = 1_000_000
"""The limit on the product before exclusions."""

RESERVED = frozenset(
    {"method", "replication", "run_status", "measure", "table", "value", "mcse"}
    | {"rng", "streams", "setup", "result", "sample", "truth"}
)


class Grid:
    """A design: the product of `factors`, crossed with a list of `cells`, less what is excluded.

    A plain dict or list given as an experiment's grid means ``Grid(factors)`` or ``Grid(cells=cells)``.

    Args:
        factors: Each factor's values: numbers, strings, booleans, None or `Labelled` objects. A dict
            from labels to objects is short for the last.
        cells: Dicts of factor values that go together. A factor that a cell leaves out is None there.
        exclude: A function of factors, by name, that is true for the cells to leave out.
        only: For a factor that applies only in some cells, a function of other factors that is true
            where it does. Elsewhere the factor is None and its values make one cell, not several.

    Example:
        >>> import mcstudy
        >>> mcstudy.Grid({"law": ["normal", "t"], "df": [4, 8]}, only={"df": lambda law: law == "t"}).cells
        [{'law': 'normal', 'df': None}, {'law': 't', 'df': 4}, {'law': 't', 'df': 8}]
    """

    def __init__(
        self,
        factors: Mapping[str, Any] | None = None,
        *,
        cells: Iterable[Mapping[str, Any]] | None = None,
        exclude: Callable[..., bool] | None = None,
        only: Mapping[str, Callable[..., bool]] | None = None,
    ) -> None:
        self._objects: dict[str, dict[str, Any]] = {}
        self._listed = self._read_cells(cells)
        self._crossed = {name: self._read_values(name, given) for name, given in (factors or {}).items()}
        self.names = [*self._listed[0], *self._crossed]
        """The factors' names, in the order of the cube's dimensions."""
        for name in self.names:
            check_name(name, "A factor")
            if self.names.count(name) > 1:
                raise InputError(f"Factor {name!r} is both in `cells` and in `factors`. Keep it in one.")
        for name in only or {}:
            if name not in self.names:
                raise unknown("factor", name, self.names)
        self._exclude = Call(exclude, "`exclude`", self.names) if exclude else None
        self._only = {k: Call(f, f"`only` for {k!r}", self.names) for k, f in (only or {}).items()}
        self.cells = self._expand()
        """Every cell, as a dict from factors to values or labels."""

    def _values(self, name: str) -> list[Value]:
        return self._crossed.get(name) or v.distinct(cell[name] for cell in self._listed)

    def _arguments(self, cell: Cell) -> dict[str, Any]:
        """A cell as functions see it, with objects in place of their labels."""
        return {k: self._objects.get(k, {}).get(v.text(value), value) for k, value in cell.items()}

    def _with(self, changes: Mapping[str, Any]) -> "Grid":
        """The grid with new values for crossed factors, and only the matching ones of listed cells."""
        grid = copy.copy(self)
        grid._crossed = dict(self._crossed)
        grid._objects = {name: dict(objects) for name, objects in self._objects.items()}
        for name, given in changes.items():
            if name not in self.names:
                raise unknown("factor", name, self.names)
            values = v.distinct(self._like_declared(name, value) for value in grid._read_values(name, given))
            if name in self._crossed:
                grid._crossed[name] = values
            else:
                grid._listed = [cell for cell in grid._listed if v.matches(cell, {name: values})]
            if name not in self._crossed or name in self._objects:
                known = [*map(v.text, self._values(name)), *grid._objects.get(name, {})]
                for value in values:
                    if v.text(value) not in known:
                        raise unknown(f"cell with {name} =", value, dict.fromkeys(known))
        grid.cells = grid._expand()
        return grid

    def _listing(self, cells: list[Cell]) -> "Grid":
        """The grid with these cells in place of its own."""
        grid = copy.copy(self)
        grid._listed, grid.cells, grid._crossed, grid._only, grid._exclude = cells, cells, {}, {}, None
        return grid

    def _applying(self, cell: Cell) -> Cell:
        """The cell with None for the factors that do not apply in it."""
        cell = dict(cell)
        for name, applies in self._only.items():
            if not applies.on(self._arguments(cell)):
                cell[name] = None
        return cell

    def _excludes(self, cell: Cell) -> bool:
        return bool(self._exclude and self._exclude.on(self._arguments(cell)))

    def _like_declared(self, name: str, value: Value) -> Value:
        declared = [known for known in self._values(name) if known is not None]
        value = v.snap(value, declared)
        for known in self._values(name):
            if v.text(known) == v.text(value):
                return known
        if declared and all(map(v.is_number, declared)):
            if not v.is_number(value):
                raise InputError(f"Factor {name!r} takes numbers, such as {declared[0]}; {value!r} is not one.")
            assert isinstance(value, int | float)
            if all(isinstance(known, float) for known in declared):
                return float(value)
            return int(value) if float(value).is_integer() else value
        if declared and all(isinstance(known, bool) for known in declared) and not isinstance(value, bool):
            raise InputError(f"Factor {name!r} is true or false; {value!r} is neither.")
        return value

    def _read_value(self, name: str, given: Any) -> Value:
        value = v.plain(name, given)
        if isinstance(given, Labelled):
            known = self._objects.setdefault(name, {}).setdefault(v.text(value), given.value)
            if known is not given.value:
                raise InputError(
                    f"Factor {name!r} has two objects labelled {value!r}. Make the Labelled value once and "
                    "reuse it, or give each its own label."
                )
        return value

    def _read_values(self, name: str, given: Any) -> list[Value]:
        if isinstance(given, Mapping):
            given = [Labelled(label, value) for label, value in given.items()]
        if isinstance(given, set | frozenset):
            given = sorted(given, key=v.text)
        if isinstance(given, Sequence) and not isinstance(given, str):
            _check_size(len(given), MAX_COMBINATIONS)
        values = [self._read_value(name, value) for value in v.as_list(given)]
        if not values:
            raise InputError(f"Factor {name!r} has no values. Give it at least one.")
        seen = set()
        for word in map(v.text, values):
            if word in seen:
                raise InputError(f"Factor {name!r} has the value {word} twice. List each value once.")
            seen.add(word)
        return values

    def _read_cells(self, cells: Iterable[Mapping[str, Any]] | None) -> list[Cell]:
        given = [{}] if cells is None else list(cells)
        if not given or not all(isinstance(cell, Mapping) for cell in given):
            raise InputError("A list of cells needs at least one cell, each a dict such as {'n': 20}.")
        names = list(dict.fromkeys(name for cell in given for name in cell))
        listed: dict[str, Cell] = {}
        for row in given:
            cell = {name: self._read_value(name, row.get(name)) for name in names}
            if listed.setdefault(v.cell_id(cell), cell) is not cell:
                raise InputError(f"The cell {v.describe(cell)} is listed twice. List each cell once.")
        return list(listed.values())

    def _expand(self) -> list[Cell]:
        size = len(self._listed) * math.prod(map(len, self._crossed.values()))
        _check_size(size, MAX_COMBINATIONS if self._exclude or self._only else MAX_CELLS)
        cells: dict[str, Cell] = {}
        for listed, crossed in itertools.product(self._listed, itertools.product(*self._crossed.values())):
            cell = self._applying(listed | dict(zip(self._crossed, crossed, strict=True)))
            if not self._excludes(cell):
                cells.setdefault(v.cell_id(cell), cell)
        if not cells:
            raise InputError("No cell of the grid is left with these factor values. Choose other values.")
        _check_size(len(cells), MAX_CELLS)
        return list(cells.values())


def check_name(name: Any, what: str) -> None:
    """Refuse a name that cannot be a dimension or variable of the cube."""
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise InputError(f"{what} is named {name!r}. Use letters, digits and underscores, starting with a letter.")
    if name in RESERVED:
        raise InputError(f"{what} is named {name!r}, which collides with a name of mcstudy's own. Rename it.")


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The grid has {size:,} cells, and the limit is {limit:,}. Use fewer values, or split the study."
        )
