"""Indexing an axis that may have been left at length 1. Numba lets no `leaf` return such a view."""

import operator
from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable

from mcstudy.base.arrays import Array


def at(values: Array, index: int) -> Array:
    """The entry of a contiguous array of arrays along its first axis, or its only entry."""
    return values[min(index, values.shape[0] - 1)]


@type_callable(at)
def _type_at(context: Any) -> Any:
    return lambda values, index: values.copy(ndim=values.ndim - 1) if values.layout == "C" else None


@lower_builtin(at, types.Array, types.Integer)
def _lower_at(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array_type, index_type = signature.args
    length = builder.extract_value(context.make_array(array_type)(context, builder, args[0]).shape, 0)
    index, last = context.cast(builder, args[1], index_type, types.intp), builder.sub(length, length.type(1))
    index = builder.select(builder.icmp_signed("<", index, last), index, last)
    getitem = context.get_function(operator.getitem, signature.return_type(array_type, types.uintp))
    return getitem(builder, (args[0], index))
