"""Eight numbers that move through the same arithmetic together, in vector registers.

A recursion over time is bound by the latency of each step, so running it for eight parameter values
costs little more than for one: a likelihood and its finite differences take a single pass. `load`
makes lanes from an array, and they support ``+ - * /`` and `abs`, with each other and with numbers.
A processor with narrower registers splits them. Outside a kernel, lanes are a NumPy array.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from mcstudy.base.arrays import Array

WIDTH = 8
Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class LanesType(types.Type):
    """Numba's type for lanes."""


_LANES = LanesType("lanes")


def load(values: Array) -> Lanes:
    """The lanes of a contiguous array of `WIDTH` floats."""
    return values.copy()


def store(lanes: Lanes, out: Array) -> None:
    """Write lanes to a contiguous array of `WIDTH` floats."""
    out[:] = lanes


def total(lanes: Lanes) -> float:
    """The sum over the lanes."""
    return lanes.sum()


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _is_row(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (
        types.float64,
        1,
        "C",
    )


type_callable(load)(lambda context: lambda values: _LANES if _is_row(values) else None)
type_callable(store)(lambda context: lambda lanes, out: types.none if lanes == _LANES and _is_row(out) else None)
type_callable(total)(lambda context: lambda lanes: types.float64 if lanes == _LANES else None)
type_callable(abs)(lambda context: lambda lanes: _LANES if lanes == _LANES else None)


def _address(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    return builder.bitcast(context.make_array(array_type)(context, builder, array).data, _VECTOR.as_pointer())


@lower_builtin(load, types.Array)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature.args[0], args[0]), align=8)


@lower_builtin(store, LanesType, types.Array)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[0], _address(context, builder, signature.args[1], args[1]), align=8)
    return context.get_dummy_value()


@lower_builtin(total, LanesType)
def _total(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    parts = [builder.extract_element(args[0], cgutils.int32_t(i)) for i in range(WIDTH)]
    while len(parts) > 1:
        parts = [builder.fadd(a, b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


@lower_builtin(abs, LanesType)
def _abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{WIDTH}f64"), args)


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    if value_type == _LANES:
        return value
    number, vector = context.cast(builder, value, value_type, types.float64), _VECTOR(ir.Undefined)
    for i in range(WIDTH):
        vector = builder.insert_element(vector, number, cgutils.int32_t(i))
    return vector


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def result(a: Any, b: Any) -> Any:
        allowed = all(isinstance(side, LanesType | types.Float | types.Integer) for side in (a, b))
        return _LANES if allowed and _LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (_as_vector(context, builder, *side) for side in zip(args, signature.args, strict=True))
        return getattr(builder, instruction)(a, b)

    type_callable(operation)(lambda context: result)
    for sides in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(operation, *sides)(lower)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
