"""Running the search's rounds. Each is a run of some cells in one folder, so what is stored is never computed again."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mcstudy.base.units import counted
from mcstudy.engine.finishing import cube_so_far, finish
from mcstudy.engine.progress import say
from mcstudy.engine.session import Session
from mcstudy.engine.settings import Settings
from mcstudy.errors import InputError, option
from mcstudy.report.notes import cautions
from mcstudy.solving.search import FIRST_POINTS, Point, Range, Search, efforts
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment, design, shared_factors
from mcstudy.study.measure import COVERAGES, TESTS, Measure, as_measures
from mcstudy.study.table import Table
from mcstudy.summary.defaults import adapt, pick_table
from mcstudy.summary.entries import compute_entries
from mcstudy.summary.failures import group_failures


@dataclass
class Curve:
    """The measure along the factor, for one cell of the others, one method, and one level or coefficient."""

    keys: dict[str, Any]
    others: v.Cell
    points: list[Point] = field(default_factory=list)


@dataclass(frozen=True)
class Goal:
    """`table` and `choices` pick the measure, as they do for `mcstudy.table`."""

    factor: str
    span: Range
    target: float
    table: str | int | Table | None
    choices: Mapping[str, Any]


class Rounds:
    def __init__(self, experiment: Experiment, origin: str | None, goal: Goal, settings: Settings) -> None:
        # The interval takes the points to be independent.
        shared = [name for name in shared_factors(experiment) if name != goal.factor]
        self._experiment = dataclasses.replace(experiment, common_random_numbers=shared)
        self._origin, self._goal, self._settings, self._grid = origin, goal, settings, design(experiment)
        self._cells: dict[str, v.Cell] = {}
        self._counts: dict[str, int] = {}
        self._methods: dict[str, set[str]] = {}
        self.curves: list[Curve] = []
        self.cautions: list[str] = []
        self.measure = Measure("mean")

    def run(self, budget: int) -> None:
        span, (first, *later) = self._goal.span, efforts(budget)
        values = [span.low, *span.inside(span.low, span.high, FIRST_POINTS - 2), span.high]
        cells = [cell for cell in self._grid.cells if cell[self._goal.factor] is not None]
        for cell in {v.cell_id(self._at(cell, None)): cell for cell in cells}.values():
            for x in values:
                self._ask(self._at(cell, x), max(2, first // len(values)), set(self._experiment.methods))
        self._round(1, last=False)
        for number, effort in enumerate(later, 2):
            before = dict(self._counts)
            for curve in self.curves:
                methods = {curve.keys["method"], self.measure.against or curve.keys["method"]}
                for x in (values := self.search(curve).next_values()):
                    cell = self._at(curve.others, x)
                    count = before.get(v.cell_id(cell), 0) + max(2, effort // len(values))
                    for needed in (cell, *self._null_cells(cell)):
                        self._ask(needed, count, methods)
            settled = self._counts == before
            self._round(number, last=settled or number == len(later) + 1)
            if settled:
                break

    def search(self, curve: Curve) -> Search:
        return Search(curve.points, self._goal.span, self._goal.target, self._is_rate())

    def _is_rate(self) -> bool:
        return self.measure.kind in (*TESTS, *COVERAGES) and not self.measure.against

    def _at(self, cell: v.Cell, x: float | None) -> v.Cell:
        return cell | {self._goal.factor: x}

    def _null_cells(self, cell: v.Cell) -> list[v.Cell]:
        if self.measure.critical != "size-adjusted":
            return []
        null = {k: v.snap(v.as_list(x)[0], self._grid._values(k)) for k, x in self.measure.null.items() if k in cell}
        return [self._grid._applying(cell | null)]

    def _ask(self, cell: v.Cell, count: int, methods: set[str]) -> None:
        cell = self._grid._applying(cell)
        if not self._grid._excludes(cell):
            self._cells[key := v.cell_id(cell)] = cell
            self._counts[key] = max(count, self._counts.get(key, 0))
            self._methods.setdefault(key, set()).update(methods)

    def _round(self, number: int, last: bool) -> None:
        if number == 1:
            self._ask_for_null_cells()
        cells = sorted(self._cells.values(), key=lambda cell: cell[self._goal.factor] or 0)
        experiment = dataclasses.replace(self._experiment, grid=self._grid._listing(cells))
        session = Session(experiment, self._settings, self._origin)
        request = session.manifest.request
        ids = request.cell_ids
        absent = {
            method: [
                k for k, key in enumerate(ids) if method not in self._methods[key] or not request.applies(k, method)
            ]
            for method in request.methods
        }
        request = session.manifest.request = dataclasses.replace(
            request, replications=[self._counts[key] for key in ids], absent={m: x for m, x in absent.items() if x}
        )
        with session.opened() as driver:
            driver.compute()
            driver.close()
            with cube_so_far(session.folder, session.manifest, driver.inventory) as cube:
                self._read(cube)
            if last:
                finish(session.folder, session.manifest, driver.inventory, driver.found)
        if self._settings.progress:
            done = f"{counted(request.total(), 'replication')} in {counted(len(ids), 'cell')}"
            say(f"{request.name}: round {number}, {done} so far." + f" They are in {session.folder.path}" * last)
        # A change that was accepted or recomputed is settled.
        self._settings = dataclasses.replace(self._settings, on_change="stop")

    def _ask_for_null_cells(self) -> None:
        """Before there is a cube to pick the measure from, every null that it may name."""
        goal = self._goal
        tables = [goal.table] if isinstance(goal.table, Table) else self._experiment.tables
        tables = [t for t in tables if goal.table is None or t is goal.table or t.id == str(goal.table)][:1]
        measures = as_measures(goal.choices.get("measures") or (tables[0].measures if tables else ()))
        if null := goal.choices.get("null") or (measures[0].null if measures else None):
            self.measure = Measure("rejection", critical="size-adjusted", null=null)
            for key, cell in list(self._cells.items()):
                for needed in self._null_cells(cell):
                    self._ask(needed, self._counts[key], self._methods[key])

    def _read(self, cube: Cube) -> None:
        goal = self._goal

        def without_factor(where: Mapping[str, Any]) -> dict[str, Any]:
            return {key: wanted for key, wanted in where.items() if key != goal.factor}

        declared = pick_table(cube, goal.table)
        main = goal.choices.get("measures") or as_measures(declared.measures)[:1]
        chosen = adapt(declared, **{**goal.choices, "measures": main})
        self.measure = as_measures(chosen.measures)[0]
        self.measure = dataclasses.replace(self.measure, where=without_factor(self.measure.where))
        if self._is_rate() and not 0 < goal.target < 1:
            raise InputError(f"{option('target')} is a rate, between 0 and 1, such as 0.9; {goal.target:g} is not.")
        entries = compute_entries(cube, Table("solve", [self.measure], where=without_factor(chosen.where)))
        curves: dict[str, Curve] = {}
        for row in entries.rows:
            keys = {key: x for key, x in row.keys.items() if key not in (goal.factor, "table")}
            x = row.keys[goal.factor]
            if x is not None and goal.span.low <= x <= goal.span.high:
                curve = curves.setdefault(v.cell_id(keys), Curve(keys, cube.cells[row.cell]))
                curve.points.append(Point(x, row.value / row.scale, row.mcse / row.scale, row.n))
        if not curves:
            raise InputError(f"The table has no entry in these cells. Check {option('where')} and {option('table')}.")
        self.curves = list(curves.values())
        failed = [group for group in group_failures(cube) if group.failed]
        self.cautions = cautions(cube, entries) + [
            f"Method {g.method} failed in {counted(g.count, 'replication')}, which are left out: {g.message}"
            for g in failed[:5]
        ]
        self.cautions += [f"{sum(g.count for g in failed[5:]):,} more failed in other ways."] * (len(failed) > 5)
