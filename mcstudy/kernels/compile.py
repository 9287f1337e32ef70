"""Numba compilation with a disk cache that can be trusted.

Numba's own cache misses edits to a callee in another file (numba#1833) and is unsafe on NFS
(numba#10128). Kernels are therefore cached on the node's own disk, per user, in a folder named by a
hash of the kernel's file and of everything that file imports.
"""

import functools
import getpass
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from mcstudy.base.sources import source_digest
from mcstudy.kernels.linking import LeafCompiler


def jit(function: Callable[..., Any] | None = None, /, *, signature: Any = None, **options: Any) -> Any:
    """Compile a function with Numba on its first call, and cache the machine code on disk.

    Use it as ``@jit`` or ``@jit(inline="always")``; options are those of ``numba.njit``. The kernel
    releases the GIL, and division by zero gives inf or NaN as in NumPy. A kernel that takes another
    kernel as an argument is cached only if `signature` gives that argument a ``FunctionType``; a
    kernel with a signature is compiled at once.
    """
    if function is None:
        return functools.partial(jit, signature=signature, **options)
    path = function.__code__.co_filename
    root = _cache_root() if os.path.isfile(path) else None
    options = {"nogil": True, "error_model": "numpy", "cache": root is not None, **options}
    config: Any = numba.config
    previous = config.CACHE_DIR
    if root is not None:
        config.CACHE_DIR = str(root / f"{function.__module__}-{source_digest(path)}")
    try:
        kernel = numba.njit(**options)(function)  # The dispatcher fixes its cache folder here.
    finally:
        config.CACHE_DIR = previous
    if signature is not None and not config.DISABLE_JIT:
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
    counting = {} if borrows else {"_nrt": allocates}  # Left unset, it is the caller's.
    defaults = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True, **counting}
    return register_jitable(pipeline_class=LeafCompiler, **{**defaults, **options})(function)


@functools.cache
def _cache_root() -> Path | None:
    """The user's cache folder, or None if there is no safe one: Numba runs what it finds there."""
    if chosen := os.environ.get("MCSTUDY_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    root = Path(tempfile.gettempdir()) / f"mcstudy-kernels-{user}"
    try:
        root.mkdir(mode=0o700, exist_ok=True)
        found = root.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o022
    return root if private or os.name == "nt" else None
