"""A graph of `expressions` as a loop over dates that a kernel can run, on `lanes`.

A program reads and writes slots, the rows of an array of lanes. At each date it may also read that date's row of
an array of numbers, and read and record lanes in that date's row of a table. What is the same at all dates is computed
once. A short program becomes machine code. A long one would take too long to compile, so it is interpreted from a
tape, at a third of the speed or so.
"""

import ctypes
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import expressions as op
from mcstudy.kernels.compile import leaf
from mcstudy.kernels.expressions import Graph, operands
from mcstudy.kernels.lanes import WIDTH, load, store
from mcstudy.kernels.machine_code import compile_loop

LONGEST_COMPILED = 4000
"""The most steps of a program that become machine code."""
_COPY, _RECORD = op.TANH + 1, op.TANH + 2
Signature = ctypes.CFUNCTYPE(None, *3 * [ctypes.c_void_p], *2 * [ctypes.c_int64])
"""That of a program's machine code: slots, data, output, first date, last date."""


class Program(NamedTuple):
    """What `run` takes."""

    address: int
    """Of its machine code, or 0."""
    loop: int
    """The tape's first step that repeats."""
    backward: bool
    """Whether the dates run from the last to the first."""
    tape: NDArray[np.int32]
    """By step: the operation, the slot for its result, and its two operands."""
    constants: Array


class Built(NamedTuple):
    """A program, with what its caller must provide and keep."""

    program: Program
    slots: int
    """How many it needs."""
    owner: Any
    """Holds the machine code."""


def build(
    graph: Graph,
    updates: Mapping[int, Any],
    free: int,
    records: Mapping[int, Any] | None = None,
    columns: int = 0,
    width: int = 0,
    backward: bool = False,
    interpreted: bool = False,
) -> Built:
    """The program that, at each date, gives some slots new values all at once, and records some numbers.

    Args:
        graph: Where the numbers were traced.
        updates: The new value of each slot, by its position.
        free: The first of the slots that the program may use for its own steps.
        records: What to write in the date's row of the table, by column.
        columns: The length of a row of the data.
        width: The length of a row of the table.
        backward: Run the dates from the last to the first.
        interpreted: Never compile. Only the tape has the transcendental functions.
    """
    stored = {slot: graph.index(x) for slot, x in updates.items()}
    recorded = {column: graph.index(x) for column, x in (records or {}).items()}
    needed, varies = graph.needed([*stored.values(), *recorded.values()]), set[int]()
    for index in needed:
        operation, a, _ = node = graph.nodes[index]
        dated = operation in (op.DATUM, op.DATED_SLOT, op.COLUMN) or (operation == op.SLOT and a in stored)
        if dated or not varies.isdisjoint(operands(node)):
            varies.add(index)
    before, body = [i for i in needed if i not in varies], [i for i in needed if i in varies]
    if not interpreted and len(needed) <= LONGEST_COMPILED:
        address, owner = compile_loop(graph, before, body, stored, recorded, columns, width, backward)
        return Built(external(address), free, owner)
    return _write_tape(graph, before, body, stored, recorded, free, backward)


def external(address: int) -> Program:
    """The program that calls a function of this `Signature`."""
    return Program(address, 0, False, np.zeros((0, 4), np.int32), np.zeros(0))


def new_slots(*shape: int) -> Array:
    """An array of lanes, zeroed, in which no lanes straddle two cache lines."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data // 8 % WIDTH
    return memory[start : start + size].reshape(*shape, WIDTH)


def _write_tape(
    graph: Graph,
    before: list[int],
    body: list[int],
    updates: dict[int, int],
    records: dict[int, int],
    free: int,
    backward: bool,
) -> Built:
    """Give each step a slot, and use it again once nothing more reads it."""
    results = {*updates.values(), *records.values()}
    last_reader = {operand: index for index in (*before, *body) for operand in operands(graph.nodes[index])}
    in_loop = {operand for index in body for operand in operands(graph.nodes[index])}
    kept = results | in_loop.intersection(before)
    tape: list[tuple[int, int, int, int]] = []
    places: dict[int, int] = {}
    constants: list[float] = []
    spare: list[int] = []
    own, end, loop = set(), free, 0
    for part in (before, body):
        loop = len(tape)
        for index in part:
            operation, a, b = node = graph.nodes[index]
            if operation == op.SLOT and not (index in results and a in updates):
                places[index] = a
                continue
            used = operands(node)
            spare += [places[i] for i in set(used) if i in own and last_reader[i] == index and i not in kept]
            places[index], end = (spare.pop(), end) if spare else (end, end + 1)
            own.add(index)
            if operation == op.CONSTANT:
                constants.append(a)
                a = len(constants) - 1
            elif used:
                a, b = places[used[0]], places[used[-1]]
            tape.append((_COPY if operation == op.SLOT else operation, places[index], a, b))
    tape += [(_RECORD, position, places[index], 0) for position, index in records.items()]
    tape += [(_COPY, slot, places[index], 0) for slot, index in updates.items()]
    return Built(
        Program(0, loop, backward, np.array(tape, np.int32).reshape(-1, 4), np.array(constants, float)), end, None
    )


@leaf
def run(program: Program, slots: Array, data: Array, out: Array, first: int, last: int) -> None:
    """Run the dates from `first` to before `last`, of which there must be one. `out` is the table."""
    if program.address:
        _call(program.address, slots, data, out, first, last)
        return
    tape, begin = program.tape, 0
    for date in range(first, last):
        t = first + last - 1 - date if program.backward else date
        for step in range(begin, tape.shape[0]):
            operation, ahead = tape[step, 0], np.int64(tape[step, 3])
            to, a, b = np.uint32(tape[step, 1]), np.uint32(tape[step, 2]), np.uint32(ahead if ahead > 0 else 0)
            if operation == op.MULTIPLY:
                store(load(slots[a]) * load(slots[b]), slots[to])
            elif operation == op.SUBTRACT:
                store(load(slots[a]) - load(slots[b]), slots[to])
            elif operation == op.ADD:
                store(load(slots[a]) + load(slots[b]), slots[to])
            elif operation == _COPY:
                store(load(slots[a]), slots[to])
            elif operation == op.DIVIDE:
                store(load(slots[a]) / load(slots[b]), slots[to])
            elif operation == op.DATED_SLOT:
                store(load(slots[np.int64(a) + t * ahead]), slots[to])
            elif operation == op.COLUMN:
                store(load(out[t + ahead, a]), slots[to])
            elif operation == _RECORD:
                store(load(slots[a]), out[t, to])
            elif operation == op.CONSTANT or operation == op.DATUM:
                value = data[t, a] if operation == op.DATUM else program.constants[a]
                for lane in range(WIDTH):
                    slots[to, lane] = value
            else:
                for lane in range(WIDTH):
                    slots[to, lane] = _apply(operation, slots[a, lane], slots[b, lane])
        begin = program.loop


@leaf(forceinline=True)
def _apply(operation: int, x: float, y: float) -> float:
    if operation == op.ABOVE:
        return 1.0 if x > y else 0.0
    if operation == op.NEGATE:
        return -x
    if operation == op.SQRT:
        return math.sqrt(x) if x >= 0.0 else math.nan
    if operation == op.ABS:
        return abs(x)
    if operation == op.MANTISSA:
        return math.frexp(x)[0]
    if operation == op.EXPONENT:
        return float(math.frexp(x)[1])
    if operation == op.EXP:
        return math.exp(x)
    if operation == op.LOG:
        return math.log(x) if x > 0.0 else math.nan
    if operation == op.SIN:
        return math.sin(x)
    return math.cos(x) if operation == op.COS else math.tanh(x)


def _call(address: int, slots: Array, data: Array, out: Array, first: int, last: int) -> None:
    Signature(int(address))(slots.ctypes.data, data.ctypes.data, out.ctypes.data, first, last)


type_callable(_call)(lambda context: lambda address, slots, data, out, first, last: types.none)


@lower_builtin(_call, types.Integer, types.Array, types.Array, types.Array, types.Integer, types.Integer)
def _lower_call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    arrays = [context.make_array(signature.args[i])(context, builder, args[i]).data for i in (1, 2, 3)]
    given = [*arrays, *(context.cast(builder, args[i], signature.args[i], types.int64) for i in (4, 5))]
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
    builder.call(builder.inttoptr(args[0], kind.as_pointer()), given)
    return context.get_dummy_value()
