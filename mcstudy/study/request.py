"""What a run is asked for, as plain data: the part of an experiment that a run folder keeps."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcstudy.errors import InputError
from mcstudy.study import values as v
from mcstudy.study.encoding import decode, encode
from mcstudy.study.experiment import Experiment, absent_cells, bind, design
from mcstudy.study.plot import Plot
from mcstudy.study.published import with_published_rows
from mcstudy.study.table import Table
from mcstudy.study.values import Cell, Value


@dataclass
class Request:
    name: str
    description: str
    seed: int
    factors: dict[str, list[Value]]
    """The values that occur in the cells, in the cube's order."""
    declared: dict[str, list[Value]]
    """The values that the experiment declares, before any were replaced."""
    cells: list[Cell]
    replications: list[int]
    """The number wanted in each cell."""
    methods: list[str]
    dims: dict[str, list[str]]
    coords: dict[str, list[Value]]
    tables: list[Table]
    plots: list[Plot]
    absent: dict[str, list[int]] = dataclasses.field(default_factory=dict)
    """For each method that is limited to some cells, the indices of the others."""

    @functools.cached_property
    def cell_ids(self) -> list[str]:
        return [v.cell_id(cell) for cell in self.cells]

    @functools.cached_property
    def _absent(self) -> set[tuple[int, str]]:
        return {(cell, method) for method, cells in self.absent.items() for cell in cells}

    def applies(self, cell: int, method: str) -> bool:
        return (cell, method) not in self._absent

    def methods_in(self, cell: int) -> tuple[str, ...]:
        return tuple(method for method in self.methods if self.applies(cell, method))

    def total(self) -> int:
        """The number of replications in all the cells in which a method runs."""
        return sum(count for cell, count in enumerate(self.replications) if self.methods_in(cell))

    def to_json(self) -> dict[str, Any]:
        data = {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}
        cells = [list(cell.values()) for cell in self.cells]
        return data | {"cells": cells, "tables": encode(self.tables), "plots": encode(self.plots)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Request":
        cells = [dict(zip(data["factors"], row, strict=True)) for row in data["cells"]]
        data = data | {"cells": cells, "tables": decode(data["tables"]), "plots": decode(data["plots"])}
        return cls(**data)


def adjust(
    experiment: Experiment, replications: int | None, seed: int | None, factors: Mapping[str, Any] | None
) -> Experiment:
    """The experiment with the settings of one run."""
    return dataclasses.replace(
        experiment,
        grid=design(experiment)._with(factors or {}),
        replications=experiment.replications if replications is None else replications,
        seed=experiment.seed if seed is None else seed,
    )


def check_cells(experiment: Experiment) -> None:
    """Run the experiment's own check on every cell."""
    grid, check = design(experiment), bind(experiment).check
    for cell in grid.cells if check else ():
        try:
            check.on(grid._arguments(cell))  # type: ignore[union-attr]
        except ValueError as error:
            raise InputError(f"The cell {v.describe(cell)} cannot be run: {error}") from None


def make_request(experiment: Experiment, declared: Experiment) -> Request:
    grid, absent = design(experiment), absent_cells(experiment)
    for method, cells in absent_cells(declared).items():
        if len(cells) == len(design(declared).cells):
            raise InputError(f"`only` leaves method {method!r} no cell. Correct its rule, or remove the method.")
    if sum(map(len, absent.values())) == len(grid.cells) * len(experiment.methods):
        raise InputError("`only` leaves no method in these cells. Choose other factor values.")
    return Request(
        name=experiment.name,
        description=experiment.description,
        seed=int(experiment.seed),
        factors=_occurring(experiment),
        declared=_occurring(declared),
        cells=grid.cells,
        replications=[int(experiment.replications)] * len(grid.cells),
        methods=list(experiment.methods),
        dims={name: v.as_list(axes) for name, axes in experiment.dims.items()},
        coords={axis: encode(list(labels)) for axis, labels in experiment.coords.items()},
        tables=with_published_rows(experiment.tables),
        plots=list(experiment.plots),
        absent=absent,
    )


def _occurring(experiment: Experiment) -> dict[str, list[Value]]:
    grid, found = design(experiment), {}
    for name in grid.names:
        present = {v.text(cell[name]) for cell in grid.cells}
        found[name] = [value for value in v.distinct([*grid._values(name), None]) if v.text(value) in present]
    return found
