"""The replications that a plot draws, read only when their panel is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.errors import unknown
from mcstudy.report.layout import Wording
from mcstudy.report.plots.facets import Facets, Item
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.plot import Plot
from mcstudy.summary.defaults import pick_table
from mcstudy.summary.estimate import Array
from mcstudy.summary.inputs import Position, Reader, known_values


@dataclass(frozen=True)
class Series:
    reader: Reader
    plot: Plot
    result: str
    cell: int
    method: str
    at: Position

    def kept(self, *columns: Array) -> list[Array]:
        """The columns in the replications where all have values, and the plot's condition holds."""
        keep = ~np.any([np.isnan(column) for column in columns], axis=0)
        if self.plot.given:
            keep &= np.nan_to_num(self.reader.series(self.plot.given, self.cell, self.method, self.at)) != 0
        return [column[keep] for column in columns]

    def raw(self) -> Array:
        return self.reader.series(self.result, self.cell, self.method, self.at)

    def values(self) -> Array:
        return self.kept(self.raw())[0]

    def has_truth(self) -> bool:
        return self.plot.truth is not None or self.reader.default_truth(self.result) is not None

    def truth(self) -> Array:
        return self.reader.truth(self.plot.truth, self.result, self.cell, self.method, self.at)


def facets_of(
    cube: Cube,
    plot: Plot,
    result: str,
    inner: Sequence[str] = (),
    lines: bool = True,
    leave_out: Mapping[str, Any] | None = None,
) -> Facets[Series]:
    reader = Reader(cube)
    known = [*cube.request.factors, "method", *cube.axes(result)]
    for key in set(plot.where) - set(known):
        raise unknown("key", key, known)
    items = [
        Item({**factors, "method": method, **labels}, Series(reader, plot, result, cell, method, at))
        for cell, factors in cube.cells.items()
        if not (leave_out and v.matches(factors, leave_out))
        for method in cube.methods
        if cube.returns(method, result) and cube.applies(cell, method)
        if v.matches({**factors, "method": method}, plot.where)
        for at, labels in reader.positions(result, plot.where)
    ]
    table = pick_table(cube, plot.table)
    # A table may hide a label that its layout makes needless; a plot must show it.
    labels = {key: {x: label for x, label in known.items() if label != ""} for key, known in table.labels.items()}
    headings = {key: heading for key, heading in table.headings.items() if heading != ""}
    wording = Wording({**labels, **plot.labels}, {**headings, **plot.headings}, known=known_values(cube))
    return Facets(cube, plot, items, wording, inner, lines)
