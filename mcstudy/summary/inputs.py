"""Finding, in a cube, the results that a measure needs."""

import functools
import itertools
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.summary.estimate import Array

Position = dict[str, int]
"""An index along each of a result's own axes."""


class Reader:
    """One cell's results, an entry of their axes at a time. It keeps only the last few that it read."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self._read = functools.lru_cache(8)(cube.read)
        self.axes = functools.cache(cube.axes)
        self.labels = functools.cache(cube.labels)

    def whole(self, result: str, cell: int, method: str) -> Array:
        return self._read(result, cell, method)

    def series(self, result: str, cell: int, method: str, position: Position) -> Array:
        axes = self.axes(result)
        if not set(axes) <= set(position):
            raise InputError(
                f"The result {result!r} has the axes {axes}, which the result being summarized lacks. Give "
                "both the same axes in `dims`."
            )
        index: tuple[Any, ...] = (slice(None), *(position[axis] for axis in axes))
        return self.whole(result, cell, method)[index]

    def positions(self, result: str, where: Mapping[str, Any]) -> Iterator[tuple[Position, dict[str, Any]]]:
        """The entries of a result that `where` admits, each with its labels."""
        axes = self.axes(result)
        kept = [[k for k, x in enumerate(self.labels(axis)) if v.matches({axis: x}, where)] for axis in axes]
        for indices in itertools.product(*kept):
            position = dict(zip(axes, indices, strict=True))
            yield position, {axis: self.labels(axis)[k] for axis, k in position.items()}

    def is_padding(self, result: str, cell: int, method: str, position: Position) -> bool:
        """Whether an entry is one that this cell's arrays do not have, as opposed to one that failed."""
        if not position or not np.isnan(self.series(result, cell, method, position)).all():
            return False
        return not np.isnan(self.whole(result, cell, method)).all()

    def truth(self, given: float | str | None, of: str, cell: int, method: str, position: Position) -> Array:
        name = truth_name(self.cube, given, of)
        if name is None:
            raise InputError(
                f"The true value of {of!r} is not known. Have the DGP return mcstudy.Sample(data, truth), or "
                "name a factor or a number, as in --truth rho or truth='rho'."
            )
        if isinstance(name, str) and name in self.cube.results:
            return self.series(name, cell, method, position)
        if isinstance(name, str) and name not in self.cube.request.factors:
            raise unknown("factor or result", name, [*self.cube.request.factors, *self.cube.results])
        value = self.cube.cells[cell][name] if isinstance(name, str) else name
        if value is not None and not v.is_number(value):
            raise InputError(f"The truth {name!r} is {value!r}, not a number. Name a numeric factor.")
        return np.full(len(self.whole("run_status", cell, method)), np.nan if value is None else value, float)

    def interval(self, of: str, confidence: float, cell: int, method: str, at: Position) -> tuple[Array, Array]:
        """The method's own interval if it returns one, or else the estimate with a normal margin."""
        lower, upper, se = (companion(of, part) for part in ("lower", "upper", "se"))
        if self.cube.returns(method, lower) and self.cube.returns(method, upper):
            return self.series(lower, cell, method, at), self.series(upper, cell, method, at)
        margin = NormalDist().inv_cdf((1 + confidence) / 2) * self.series(se, cell, method, at)
        centre = self.series(of, cell, method, at)
        return centre - margin, centre + margin


def companion(of: str, part: str) -> str:
    """The name of an estimate's ``se``, ``lower`` or ``upper``."""
    return part if of == "estimate" else f"{of}_{part}"


def has_interval(cube: Cube, of: str, method: str) -> bool:
    lower, upper, se = (cube.returns(method, companion(of, part)) for part in ("lower", "upper", "se"))
    return (lower and upper) or (se and cube.returns(method, of))


def truth_name(cube: Cube, given: float | str | None, of: str) -> float | str | None:
    if given is not None:
        return given
    return next((name for name in (f"true_{of}", "truth") if name in cube.results), None)


def null_cell(cube: Cube, cell: int, null: Mapping[str, Any]) -> int:
    """The cell that differs from this one only as `null` says, and in factors that do not apply there."""
    for name in null:
        if name not in cube.request.factors:
            raise unknown("factor", name, cube.request.factors)
    wanted = {**cube.cells[cell], **null}
    if (index := cube.index_of(wanted)) is not None:
        return index
    for index, other in cube.cells.items():
        applying = {name: value for name, value in other.items() if value is not None or name in null}
        if v.matches(applying, {name: [value] for name, value in wanted.items()}):
            return index
    raise InputError(
        f"The null cell {v.describe(wanted)} is not in this run. Add it to the grid, or name another null."
    )
