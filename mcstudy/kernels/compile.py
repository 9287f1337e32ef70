"""Numba compilation: kernels with a disk cache that can be trusted, and the leaves that they are built from."""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.extending import is_jitted, register_jitable

from mcstudy.base.kernel_cache import cache_on_disk
from mcstudy.base.numba_internals import leaf_options


def jit(function: Callable[..., Any] | None = None, /, *, signature: Any = None, **options: Any) -> Any:
    """Compile a function with Numba on its first call, and cache the machine code on disk.

    Use it as ``@jit`` or ``@jit(inline="always")``; options are those of ``numba.njit``. The kernel
    releases the GIL, and division by zero gives inf or NaN as in NumPy. A kernel that takes another
    kernel as an argument is cached only if `signature` gives that argument a ``FunctionType``; a
    kernel with a signature is compiled at once. An edit to anything that the kernel calls, or a new value
    of a global that it reads, is compiled afresh.
    """
    if function is None:
        return functools.partial(jit, signature=signature, **options)
    cached = options.pop("cache", True)
    kernel = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    if not is_jitted(kernel):  # NUMBA_DISABLE_JIT is set.
        return kernel
    if cached:
        cache_on_disk(kernel)
    if signature is not None:
        kernel.compile(signature)
        kernel.disable_compile()
    return kernel


def leaf(
    function: Callable[..., Any] | None = None,
    /,
    *,
    allocates: bool = False,
    borrows: bool = False,
    **options: Any,
) -> Any:
    """A building block of kernels: compiled into each kernel that calls it, and plain Python elsewhere.

    A leaf counts no references, so that slicing an array or drawing from a generator costs nothing
    extra, and it compiles faster than a `jit` kernel. The price is that it may return only numbers and
    tuples of numbers. Set `allocates` if it creates arrays, and call it from a `jit` kernel, not from
    a plain leaf. Set `borrows` if it returns a generator or a tuple of its arguments' arrays.
    Products and sums may be fused into one instruction.
    """
    if function is None:
        return functools.partial(leaf, allocates=allocates, borrows=borrows, **options)
    defaults = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
    return register_jitable(**defaults | leaf_options(None if borrows else allocates) | options)(function)
