"""Every use of a private part of Numba. Each is checked at import, and has a slower public way to fall back on.

| private part | gains | without it |
|---|---|---|
| `JITCodeLibrary` | half the compile time | leaves are linked as any function is |
| the option `_nrt` | leaves count no references | they count them |
| `Cache` | workers take turns at compiling | each compiles for itself |
| `_helperlib` | its global generators take long seeds, and are restored | seeds of 32 bits, and no restoring |
"""

import functools
import importlib
import random
import zlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def _find(module: str, name: str, *attributes: str) -> Any:
    """A name in one of Numba's modules, or None unless it is there and has all these attributes."""
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return None
    return found if all(hasattr(found, attribute) for attribute in attributes) else None


def _leaf_compiler() -> Any:
    """Numba's pipeline, for a function that only other compiled functions call.

    Numba optimizes every function together with all that it calls and turns the lot into machine code, so
    a leaf five calls deep is processed six times. Only the kernel's copy is ever run, so the others are skipped.
    """
    library = _find("numba.core.codegen", "JITCodeLibrary", "_optimize_final_module", "enable_object_caching")
    compiler = _find("numba.core.compiler", "Compiler", "compile_extra")
    if library is None or compiler is None:
        return None

    class LinkedOnly(library):  # type: ignore[misc,valid-type]
        def _optimize_final_module(self) -> None:
            self._shared_module = self._final_module.clone()  # What callers link.
            for function in self._shared_module.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    function.linkage = "linkonce_odr"
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"  # LLVM emits no code for these.

    class LeafCompiler(compiler):  # type: ignore[misc,valid-type]
        def compile_extra(self, function: Any) -> Any:
            try:
                own = LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
            except (AttributeError, TypeError):
                own = None
            if own is not None and {"_final_module", "_shared_module"} <= vars(own).keys():
                own.enable_object_caching()
                self.state.library = own
            return super().compile_extra(function)

    return LeafCompiler


_LEAF_COMPILER = _leaf_compiler()
_CAN_SKIP_COUNTING = _find("numba.core.cpu", "CPUTargetOptions", "_nrt") is not None
_HELPERS = _find(
    "numba", "_helperlib", "rnd_get_np_state_ptr", "rnd_get_py_state_ptr", "rnd_seed", "rnd_get_state", "rnd_set_state"
)


def leaf_options(counts_references: bool | None) -> dict[str, Any]:
    """The options that make a leaf cheap. With None, it counts references if its caller does."""
    options: dict[str, Any] = {"pipeline_class": _LEAF_COMPILER} if _LEAF_COMPILER else {}
    if _CAN_SKIP_COUNTING and counts_references is not None:
        options["_nrt"] = counts_references
    return options


def intercept_cache(load: Callable[..., Any], save: Callable[..., None]) -> None:
    """Route each use of Numba's disk cache through two functions.

    Each gets the kernel's name and folder as one text, and a call that does what Numba would have done.
    """
    cache_class = _find("numba.core.caching", "Cache", "load_overload", "save_overload", "cache_path")

    def through(given: Callable[..., Any], usual: Callable[..., Any]) -> Callable[..., Any]:
        def method(cache: Any, *arguments: Any) -> Any:
            return given(f"{repr(cache).split(' at 0x')[0]} {cache.cache_path}", lambda: usual(cache, *arguments))

        return method

    if cache_class is not None:
        cache_class.load_overload = through(load, cache_class.load_overload)
        cache_class.save_overload = through(save, cache_class.save_overload)


def seed_generators(seed: bytes) -> None:
    """Seed the two generators that stand for `np.random` and `random` in this thread's compiled code."""
    if _HELPERS is None:
        _compiled(_seed)(zlib.crc32(seed + b"np"), zlib.crc32(seed + b"py"))
        return
    for k, pointer in enumerate(_pointers()):
        _HELPERS.rnd_seed(pointer, seed + bytes([k, 0, 0, 0]))


def probe_generators() -> Any:
    """A value that depends on the states of both generators, and may move them."""
    return save_generators() or _compiled(_draw)()


def save_generators() -> list[Any]:
    return [_HELPERS.rnd_get_state(pointer) for pointer in _pointers()] if _HELPERS else []


def restore_generators(saved: list[Any]) -> None:
    for pointer, state in zip(_pointers(), saved, strict=True) if saved else ():
        _HELPERS.rnd_set_state(pointer, state)


def _pointers() -> tuple[int, int]:
    return _HELPERS.rnd_get_np_state_ptr(), _HELPERS.rnd_get_py_state_ptr()


@functools.cache
def _compiled(function: Any) -> Any:
    return numba.njit(function)


def _seed(first: int, second: int) -> None:
    np.random.seed(first)
    random.seed(second)


def _draw() -> tuple[float, float]:
    return np.random.random(), random.random()
