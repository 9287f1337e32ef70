"""Small arrays on a kernel's stack.

Nothing else can point into them. So in a kernel that is compiled for the number of factors, their entries live in
registers, where those of an argument would be read again after every write.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from mcstudy.base.arrays import Array


def scratch(shape: tuple[int, ...]) -> Array:
    """Zeros that last until the kernel returns. Call it outside any loop, and do not return the array."""
    return np.zeros(shape)


@type_callable(scratch)
def _type_scratch(context: Any) -> Any:
    return lambda shape: types.Array(types.float64, len(shape), "C")


@lower_builtin(scratch, types.UniTuple)
def _lower_scratch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    shape, strides = cgutils.unpack_tuple(builder, args[0]), [cgutils.intp_t(8)]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    data = builder.alloca(context.get_value_type(types.float64), builder.udiv(strides[0], strides[-1]))
    cgutils.memset(builder, data, strides[0], 0)
    array = context.make_array(signature.return_type)(context, builder)
    context.populate_array(array, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=None)
    return array._getvalue()
