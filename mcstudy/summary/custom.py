"""Measures that users write as functions. Their errors come from resampling the replications."""

import json
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.functions import Call
from mcstudy.study.measure import Measure, name_of
from mcstudy.summary.inputs import Position, Reader
from mcstudy.summary.measures import Summary, counted

RESAMPLES = 200


class Custom:
    """A user's measure: computed if its function is at hand, or else looked up in the cube."""

    def __init__(self, cube: Cube, measure: Measure) -> None:
        self._cube, self._measure = cube, measure
        self._call = None
        if callable(measure.kind):
            title = f"The measure {name_of(measure)!r}"
            self._call = Call(measure.kind, title, list(cube.request.factors), cube.results)
            self._results = [name for name in self._call.names if name in cube.results]
            if not self._results:
                raise InputError(f"{title} asks for no result. Name an argument after one of: {cube.results}.")
        else:
            self._stored = cube.custom.get(_identity(measure))
            if self._stored is None:
                raise InputError(
                    f"The measure {name_of(measure)!r} is a function, which is evaluated at the end of a run. Run "
                    "the experiment again: nothing stored is recomputed."
                )
            self._results = self._stored["results"]

    def subject(self, method: str) -> str | None:
        if all(self._cube.returns(method, name) for name in self._results):
            return max(self._results, key=lambda name: len(self._cube.axes(name)))
        return None

    def summarize(self, reader: Reader, cell: int, method: str, at: Position) -> Summary:
        if self._call is None:
            assert self._stored
            return Summary(*self._stored["values"].get(_entry(reader, cell, method, at), ()))
        call, measure = self._call, self._measure
        methods = [method, *([measure.against] if measure.against else [])]
        inputs = [{name: reader.series(name, cell, m, at) for name in self._results} for m in methods]
        usable = counted(reader, measure, cell, methods, at, [x for columns in inputs for x in columns.values()])

        def evaluate(rows: Any) -> float:
            values = [np.float64(call.on(self._cube.cells[cell] | {k: x[rows] for k, x in c.items()})) for c in inputs]
            if measure.against:
                return float(values[0] - values[1] if measure.contrast == "difference" else values[0] / values[1])
            return float(values[0])

        rows = np.flatnonzero(usable)
        if not len(rows):
            return Summary()
        rng = np.random.default_rng(v.stream_key(self._cube.request.seed, self._cube.cells[cell], "measure"))
        try:
            again = [evaluate(rng.choice(rows, len(rows))) for _ in range(RESAMPLES)]
            return Summary(evaluate(rows), float(np.std(again, ddof=1)), len(rows))
        except Exception as error:
            warnings.warn(f"{call.title} failed, and is shown as missing: {error!r}", stacklevel=1)
            return Summary()


def evaluate_custom(cube: Cube, measures: Iterable[Measure]) -> dict[str, Any]:
    """Every value of the measures, in the form that the cube stores."""
    stored, reader = {}, Reader(cube)
    for measure in measures:
        try:
            custom = Custom(cube, measure)
        except InputError as error:  # The results must still be stored; the table says what is wrong.
            warnings.warn(str(error), stacklevel=1)
            continue
        values = {}
        for cell, method in ((c, m) for c in cube.cells for m in cube.methods if m != measure.against):
            name = custom.subject(method)
            for at, _ in (
                reader.positions(name, measure.where) if name and v.matches(cube.cells[cell], measure.where) else ()
            ):
                values[_entry(reader, cell, method, at)] = list(
                    vars(custom.summarize(reader, cell, method, at)).values()
                )
        stored[_identity(measure)] = {"results": custom._results, "values": values}
    return stored


def _identity(measure: Measure) -> str:
    where = {key: [v.text(value) for value in v.as_list(values)] for key, values in measure.where.items()}
    return json.dumps([name_of(measure), measure.against, measure.contrast, measure.given, measure.first, where])


def _entry(reader: Reader, cell: int, method: str, at: Position) -> str:
    return json.dumps([cell, method, *(v.text(reader.labels(axis)[k]) for axis, k in at.items())])
