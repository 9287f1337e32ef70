"""A computation on many samples, eight at a time, as a sequence of `programs` that share slots and a table.

Each lane is a sample. The table has a row for each date. A stage is traced in Python: it reads slots and columns,
and says what to store. One small kernel then runs any sequence of stages, so a new computation needs no Numba.

No lane's result may depend on the others. A stage that repeats until it converges therefore holds each lane still,
by multiplying its changes by the slot `ACTIVE`, and the kernel stops when that is 0 in all lanes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import expressions as op
from mcstudy.kernels.compile import jit, leaf
from mcstudy.kernels.expressions import Graph
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.programs import Program, build, new_slots, run

ONCE, FORWARD, BACKWARD, BEYOND, REPEAT, PAIRS, EARLIER = range(7)
"""When a stage runs: once; at each date, in either order; at each date and each row of the margin after the last;
until no lane is active; at each date, and then its next stage, `EARLIER`, back from there while a lane is active."""
ACTIVE, WEIGHT, LENGTH = range(3)
"""The kernel's own slots. It sets `WEIGHT` to what a pair of dates counts for, and `LENGTH` to the number of dates."""
INSIDE = 0
"""The kernel's own column: 1 at the sample's dates, and 0 in the margins."""
MOST_REPEATS = 3000
_NEAR = 100
Places = NDArray[np.int64]


class Stage:
    """One program, as it is traced. Places are numbers, or arrays of them."""

    def __init__(self, when: int) -> None:
        self.when, self.graph = when, Graph()
        self.updates: dict[int, Any] = {}
        self.records: dict[int, Any] = {}

    def slot(self, places: Any) -> Any:
        """What some slots hold as the step begins."""
        return np.frompyfunc(lambda place: self.graph.node(op.SLOT, int(place)), 1, 1)(places)

    def column(self, places: Any, ahead: int = 0) -> Any:
        """What some columns hold, at this date or another."""
        return np.frompyfunc(lambda place: self.graph.node(op.COLUMN, int(place), ahead), 1, 1)(places)

    def store(self, places: Any, values: Any) -> None:
        """Give some slots new values as the step ends."""
        self.updates.update(_pairs(places, values))

    def add(self, places: Any, values: Any) -> None:
        """Add to some slots. All start from zero."""
        self.store(places, self.slot(places) + values)

    def record(self, places: Any, values: Any) -> None:
        """Write in this date's row."""
        self.records.update(_pairs(places, values))


def _pairs(places: Any, values: Any) -> Any:
    own = np.empty(np.shape(places), object)
    own[...] = values
    return zip(np.ravel(places).tolist(), own.flat, strict=True)


@dataclass(frozen=True)
class Pipeline:
    """Stages that are ready to run."""

    stages: Places
    """By stage: when it runs, its machine code's address, and its places in the tape and the constants."""
    tape: NDArray[np.int32]
    constants: Array
    slots: int
    kept: int
    """The slots that hold something from one stage to the next."""
    columns: int
    owners: Any

    def __call__(
        self,
        members: Places,
        inputs: tuple[Places, Array],
        dated: Sequence[tuple[Places, Array]],
        margin: int,
        results: Places,
        columns: Places,
    ) -> tuple[Array, Array]:
        """Run on some samples of a block.

        Args:
            members: Their positions in it.
            inputs: Some slots, and their values by (sample or 1, slot).
            dated: Two sets of columns, each with its values by (sample or 1, date, column). The first sets the length.
            margin: How many rows of zeros to keep before the first date, and after the last.
            results: The slots to return.
            columns: The columns to return.

        Returns:
            Those slots by (member, slot), and those columns by (member, column, date).
        """
        length = dated[0][1].shape[1]
        found = np.empty((len(members), results.size)), np.empty((len(members), columns.size, length))
        storage = new_slots(self.slots), new_slots(length + 2 * margin, self.columns)
        given = [np.ascontiguousarray(array) for pair in (inputs, *dated) for array in pair]
        _run(self.stages, self.tape, self.constants, self.kept, *storage, members, *given, results, columns, *found)
        return found


class Stages:
    """Gathers stages, and hands out their slots and columns."""

    def __init__(self) -> None:
        self._stages: list[Stage] = []
        self._slots, self._columns = LENGTH + 1, INSIDE + 1

    def slots(self, *shape: int) -> Any:
        """New slots."""
        self._slots += math.prod(shape)
        return np.arange(self._slots - math.prod(shape), self._slots).reshape(shape)

    def symmetric(self, size: int) -> Any:
        """New slots for a symmetric matrix."""
        places, lower = np.empty((size, size), np.int64), np.tril_indices(size)
        places[lower] = places.T[lower] = self.slots(len(lower[0]))
        return places

    def columns(self, *shape: int) -> Any:
        """New columns."""
        self._columns += math.prod(shape)
        return np.arange(self._columns - math.prod(shape), self._columns).reshape(shape)

    def stage(self, when: int) -> Stage:
        """A stage that runs after those before it."""
        self._stages.append(Stage(when))
        return self._stages[-1]

    def finish(self) -> Pipeline:
        """Compile the stages. One that runs once is not worth compiling."""
        stages = [stage for stage in self._stages if stage.updates or stage.records]
        built = [
            build(
                stage.graph,
                stage.updates,
                self._slots,
                stage.records,
                width=self._columns,
                backward=stage.when in (BACKWARD, EARLIER),
                interpreted=stage.when == ONCE,
            )
            for stage in stages
        ]
        programs = [each.program for each in built]
        ends = np.cumsum([(0, 0), *((len(program.tape), len(program.constants)) for program in programs)], axis=0)
        rows = [
            (s.when, p.address, p.loop, ends[i, 0], ends[i + 1, 0], ends[i, 1])
            for i, (s, p) in enumerate(zip(stages, programs, strict=True))
        ]
        tape, constants = np.vstack([p.tape for p in programs]), np.concatenate([p.constants for p in programs])
        slots = max(each.slots for each in built)
        return Pipeline(np.array(rows, np.int64), tape, constants, slots, self._slots, self._columns, built)


@jit
def _run(
    stages: Places,
    tape: NDArray[np.int32],
    constants: Array,
    kept: int,
    slots: Array,
    table: Array,
    members: Places,
    input_slots: Places,
    inputs: Array,
    first_columns: Places,
    first: Array,
    second_columns: Places,
    second: Array,
    result_slots: Places,
    result_columns: Places,
    results: Array,
    columns: Array,
) -> None:
    length = first.shape[1]
    margin = (table.shape[0] - length) // 2
    dates, group = table[margin : margin + length], np.empty(WIDTH, np.int64)
    _fill(dates[:, INSIDE], 1.0)
    for start in range(0, members.size, WIDTH):
        _fill(slots[:kept], 0.0)
        _fill(slots[LENGTH : LENGTH + 1], length)
        for row in range(margin):
            _fill(table[margin + length + row], 0.0)
        for lane in range(WIDTH):
            group[lane] = members[min(start + lane, members.size - 1)]
            for j in range(input_slots.size):
                slots[input_slots[j], lane] = inputs[min(group[lane], inputs.shape[0] - 1), j]
        _spread(first, group, first_columns, dates)
        _spread(second, group, second_columns, dates)
        for stage in range(stages.shape[0]):
            _run_stage(stages, stage, tape, constants, slots, table, margin)
        for lane in range(min(WIDTH, members.size - start)):
            for j in range(result_slots.size):
                results[start + lane, j] = slots[result_slots[j], lane]
        for t0 in range(0, length, 16):
            for lane in range(min(WIDTH, members.size - start)):
                for j in range(result_columns.size):
                    column, out = np.uint64(result_columns[j]), columns[start + lane, j]
                    for t in range(t0, min(t0 + 16, length)):
                        out[t] = dates[t, column, lane]


@leaf
def _fill(rows: Array, value: float) -> None:
    for row in range(rows.shape[0]):
        for lane in range(WIDTH):
            rows[row, lane] = value


@leaf
def _spread(values: Array, group: Places, columns: Places, dates: Array) -> None:
    for t in range(values.shape[1]):
        for j in range(columns.size):
            row = dates[t, columns[j]]
            for lane in range(WIDTH):
                row[lane] = values[np.uint64(min(group[lane], values.shape[0] - 1)), t, j]


@leaf
def _run_stage(
    stages: Places, stage: int, tape: NDArray[np.int32], constants: Array, slots: Array, table: Array, margin: int
) -> None:
    when, end = stages[stage, 0], table.shape[0] - margin
    if when == REPEAT:
        for _ in range(0, MOST_REPEATS, 8):
            if not _is_active(slots):
                break
            _run_rows(stages, stage, tape, constants, slots, table, 0, 8)
    elif when == PAIRS:
        # Dates that never stop mattering to each other would make this quadratic: only some look far back.
        length = end - margin
        stride = length // 500 + 1
        for date in range(length):
            _fill(slots[WEIGHT : WEIGHT + 1], 1.0 / length)
            _run_rows(stages, stage, tape, constants, slots, table, margin + date, margin + date + 1)
            for lag in range(0, date, 4):
                if lag == _NEAR:
                    _fill(slots[WEIGHT : WEIGHT + 1], stride / length)
                if not _is_active(slots) or (lag == _NEAR and date % stride != stride // 2):
                    break
                last = margin + date - lag
                _run_rows(stages, stage + 1, tape, constants, slots, table, max(last - 4, margin), last)
    elif when != EARLIER:
        last = margin + 1 if when == ONCE else end + margin if when == BEYOND else end
        _run_rows(stages, stage, tape, constants, slots, table, margin, last)


@leaf
def _run_rows(
    stages: Places,
    stage: int,
    tape: NDArray[np.int32],
    constants: Array,
    slots: Array,
    table: Array,
    first: int,
    last: int,
) -> None:
    own = stages[stage]
    program = Program(
        own[1], own[2], own[0] == BACKWARD or own[0] == EARLIER, tape[own[3] : own[4]], constants[own[5] :]
    )
    run(program, slots, slots, table, first, last)


@leaf
def _is_active(slots: Array) -> bool:
    active = False
    for lane in range(WIDTH):
        active |= slots[ACTIVE, lane] > 0.0
    return active
