"""Measures that users write as functions. Their errors come from resampling the replications."""

import dataclasses
import json
import warnings
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mcstudy.errors import InputError
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.functions import Call
from mcstudy.study.measure import CUSTOM, Measure, as_measures, name_of
from mcstudy.study.plot import Plot
from mcstudy.study.table import Table
from mcstudy.summary.estimate import Array
from mcstudy.summary.inputs import Position, Reader, known_values
from mcstudy.summary.measures import Summary, counted

RESAMPLES = 200
_DRAWS_AT_ONCE = 1 << 14
Declared = TypeVar("Declared", Table, Plot)


class _StoredKind(str):
    """The kind of a function that a run has evaluated. Names may repeat, so its `place` tells it from the others."""

    place: str


def placed(declared: Declared) -> Declared:
    """A table or plot of a stored request, with each of its functions tied to its own stored values."""
    measures = list(as_measures(declared.measures))
    for k, measure in enumerate(measures):
        if measure.kind == CUSTOM:
            kind = _StoredKind(CUSTOM)
            kind.place = f"{type(declared).__name__} {declared.id} {k}"
            measures[k] = dataclasses.replace(measure, kind=kind)
    return dataclasses.replace(declared, measures=measures)


def _stored_measures(cube: Cube) -> list[Measure]:
    declared: list[Any] = [*cube.request.tables, *cube.request.plots]
    return [measure for item in declared for measure in placed(item).measures if measure.kind == CUSTOM]


class Custom:
    """A user's measure: computed if its function is at hand, or else looked up in the cube."""

    def __init__(self, cube: Cube, measure: Measure) -> None:
        self._cube, self._measure = cube, measure
        self._call, self._doubtful = None, False
        if callable(measure.kind):
            title = f"The measure {name_of(measure)!r}"
            self._call = Call(measure.kind, title, list(cube.request.factors), cube.results)
            self._results = [name for name in self._call.names if name in cube.results]
            if not self._results:
                raise InputError(f"{title} asks for no result. Name an argument after one of: {cube.results}.")
        else:
            twins = [other for other in _stored_measures(cube) if _identity(other) == _identity(measure)]
            self._stored = next(filter(None, (cube.custom.get(_key(m)) for m in (measure, *twins[:1]))), None)
            if self._stored is None:  # The first release stored by name alone, so the last twin overwrote the others.
                self._stored = cube.custom.get(_identity(measure))
                self._doubtful = len(twins) > 1 and _key(twins[-1]) != _key(measure)
            elif _key(measure) not in cube.custom and len(twins) > 1:
                self._stored = None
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
        call, measure = self._call, self._measure
        inputs, usable = self._inputs(reader, cell, method, at)
        if call is None:
            return self._look_up(reader, _entry(reader, cell, method, at), inputs, usable)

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
            again = [evaluate(drawn) for drawn in _resamples(rng, rows)]
            return Summary(evaluate(rows), float(np.std(again, ddof=1)), len(rows))
        except Exception as error:
            warnings.warn(f"{call.title} failed, and is shown as missing: {error!r}", stacklevel=1)
            return Summary()

    def _inputs(self, reader: Reader, cell: int, method: str, at: Position) -> tuple[list[dict[str, Array]], Any]:
        methods = [method, *([self._measure.against] if self._measure.against else [])]
        inputs = [{name: reader.series(name, cell, m, at) for name in self._results} for m in methods]
        return inputs, counted(reader, self._measure, cell, methods, at, [x for c in inputs for x in c.values()])

    def _look_up(self, reader: Reader, entry: str, inputs: list[dict[str, Array]], usable: Any) -> Summary:
        assert self._stored
        name, found = name_of(self._measure), self._stored["values"].get(entry)
        if not found or not found[2]:
            return Summary()
        if found[2] != usable.sum() or found[3:] not in ([], [_checksum(inputs, usable)]):
            caution = f"{name} was stored for other replications than this cube holds. Pass the function itself."
            reader.cautions[caution] = None
            return Summary()
        if self._doubtful:
            caution = f"{name} may be the values of another function of that name. Run the experiment again."
            reader.cautions[caution] = None
        return Summary(*found[:3])


def _resamples(rng: np.random.Generator, rows: NDArray[np.intp]) -> Iterator[NDArray[np.intp]]:
    """Short resamples are drawn several at a time, since a call of the generator costs more than their draws."""
    batch = max(1, _DRAWS_AT_ONCE // len(rows))
    for done in range(0, RESAMPLES, batch):
        yield from rng.choice(rows, (min(batch, RESAMPLES - done), len(rows)))


def evaluate_custom(cube: Cube, measures: Iterable[Measure]) -> dict[str, Any]:
    """Every value of the functions in a run's tables and then its plots, in the form that the cube stores."""
    stored, reader, places = {}, Reader(cube), _stored_measures(cube)
    for measure in measures:
        twin = next((other for other in places if _identity(other) == _identity(measure)), places[0])
        places = [other for other in places if other is not twin]
        try:
            custom, values = Custom(cube, measure), {}
            where = v.snapped(measure.where, known_values(cube))
            for cell, method in ((c, m) for c in cube.cells for m in cube.methods if m != measure.against):
                name = custom.subject(method)
                for at, _ in reader.positions(name, where) if name and v.matches(cube.cells[cell], where) else ():
                    found = custom.summarize(reader, cell, method, at)
                    checksum = _checksum(*custom._inputs(reader, cell, method, at))
                    values[_entry(reader, cell, method, at)] = [found.value, found.mcse, found.n, checksum]
        except InputError as error:  # The results must still be stored; the table says what is wrong.
            warnings.warn(str(error), stacklevel=1)
            continue
        stored[_key(twin)] = {"results": custom._results, "values": values}
    return stored


def _checksum(inputs: list[dict[str, Array]], usable: Any) -> int:
    return zlib.crc32(b"".join(x[usable].astype("<f8").tobytes() for columns in inputs for x in columns.values()))


def _key(measure: Measure) -> str:
    return f"{getattr(measure.kind, 'place', '')}: {_identity(measure)}"


def _identity(measure: Measure) -> str:
    where = {key: [v.text(value) for value in v.as_list(values)] for key, values in measure.where.items()}
    return json.dumps([name_of(measure), measure.against, measure.contrast, measure.given, measure.first, where])


def _entry(reader: Reader, cell: int, method: str, at: Position) -> str:
    return json.dumps([cell, method, *(v.text(reader.labels(axis)[k]) for axis, k in at.items())])
