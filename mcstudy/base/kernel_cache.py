"""A disk cache for compiled functions that can be trusted.

Numba's own cache misses edits to a callee in another file (numba#1833) and new values of the globals that it
froze, and is unsafe on NFS (numba#10128). Kernels are therefore cached on the node's own disk, per user, in a
folder named by a hash of the kernel's file and of everything that file imports. For a user's kernel the hash
also covers the code that it calls and the values that it freezes, as they are when it is compiled.
"""

import contextlib
import functools
import getpass
import hashlib
import os
import pickle
import stat
import tempfile
import types
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mcstudy.base import streams
from mcstudy.base.sources import is_installed, is_mcstudy, source_digest

_frozen: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()
"""For a user's kernel, the digest of what its machine code in this process was built from."""
WARM_UPS: list[Callable[[], object]] = []
"""Calls that compile what a study will need later. A worker makes them in place of waiting for another's compiler."""


def cache_on_disk(kernel: Any) -> None:
    """Give a Numba dispatcher a safe disk cache, if its file and a private folder exist."""
    if is_mcstudy(kernel.py_func.__code__.co_filename):
        _point_cache(kernel, "")
        return
    compile_as_usual = kernel.compile

    def compile_with_present_values(signature: Any) -> Any:
        digest = frozen_digest(kernel.py_func)
        _frozen.setdefault(kernel, digest)
        _point_cache(kernel, digest)
        return compile_as_usual(signature)

    kernel.compile = compile_with_present_values


def refresh(kernel: Any) -> None:
    """Make sure that a user's dispatcher will run its present code, with the present values of its globals."""
    digest, stats = frozen_digest(kernel.py_func), kernel.stats
    stale = _frozen.get(kernel, digest) != digest
    if stats.cache_path and "compile" not in vars(kernel):  # It has Numba's own cache.
        stale = stale or any(stats.cache_hits.values())
        cache_on_disk(kernel)
    _frozen[kernel] = digest
    if stale:
        kernel.recompile()


def frozen_digest(function: types.FunctionType) -> str:
    """A hash of what Numba builds into a function: its code, its globals' values, and those of its callees."""
    digest = hashlib.sha256()
    for piece in _pieces(function, (), set()):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="backslashreplace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def _pieces(item: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str | bytes]:
    """`names` are those that the code at hand uses, and so the attributes of a module that count."""
    if type(item).__module__.startswith("numba") and callable(item):
        yield repr(getattr(item, "targetoptions", {}).get("fastmath") is True)
        item = getattr(item, "py_func", None) or getattr(item, "__wrapped__", item)
    if isinstance(item, types.CodeType):
        yield from (item.co_code, item.co_exceptiontable, repr(item.co_names))
        yield from _pieces(item.co_consts, names, seen)
    elif isinstance(item, tuple):
        yield f"{getattr(item, '_fields', len(item))}"
        for element in item:
            yield from _pieces(element, names, seen)
    elif isinstance(item, np.ndarray):
        yield from (f"{item.dtype} {item.shape}", item.tobytes())
    elif isinstance(item, frozenset):
        yield repr(sorted(item, key=repr))
    elif isinstance(item, types.FunctionType | types.ModuleType | type):
        yield item.__name__
        if (key := (id(item), names if isinstance(item, types.ModuleType) else ())) not in seen:
            seen.add(key)
            yield from _definition_pieces(item, names, seen)
    else:
        try:
            yield pickle.dumps(item) if not callable(item) else type(item).__name__
        except Exception:  # Numba cannot freeze such a thing either.
            yield type(item).__name__


def _definition_pieces(item: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str | bytes]:
    file = item.__code__.co_filename if isinstance(item, types.FunctionType) else vars(item).get("__file__")
    if isinstance(item, type):
        values = [member.value for member in getattr(item, "__members__", {}).values()]
        yield from _pieces(tuple(values), names, seen)
    elif file and os.path.isabs(file) and is_installed(file):
        yield source_digest(file) if isinstance(item, types.FunctionType) else ""
    elif isinstance(item, types.ModuleType):
        yield from _pieces(tuple(vars(item)[name] for name in names if name in vars(item)), names, seen)
    else:
        names = tuple(dict.fromkeys(_names(item.__code__)))
        held = [item.__code__, item.__defaults__, *(item.__globals__[n] for n in names if n in item.__globals__)]
        for cell in item.__closure__ or ():
            with contextlib.suppress(ValueError):
                held.append(cell.cell_contents)
        yield from _pieces(tuple(held), names, seen)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _point_cache(kernel: Any, digest: str) -> None:
    function = kernel.py_func
    path = function.__code__.co_filename
    if not os.path.isfile(path) or (root := cache_root()) is None:
        return
    config: Any = numba.config
    previous = config.CACHE_DIR
    words = [function.__module__, source_digest(path), digest, "" if streams.MOVES_IN_PLACE else "public"]
    config.CACHE_DIR = str(root / "-".join(filter(None, words)))
    try:
        kernel.enable_caching()  # The dispatcher fixes its cache folder here.
    finally:
        config.CACHE_DIR = previous


@functools.cache
def cache_root() -> Path | None:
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
