"""The hashing of code as format 1 did it, by which its folders are checked. Its results must never change.

`walk` builds today's hashing on it.
"""

import contextlib
import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from mcstudy.base.generators import GENERATORS
from mcstudy.base.sources import is_installed
from mcstudy.errors import InputError
from mcstudy.study.fingerprint.libraries import BUNDLED, FRAMEWORK
from mcstudy.study.loading import is_local

ATOMS = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
JUMPS = frozenset(dis.hasjrel + dis.hasjabs)


def home(name: str) -> types.ModuleType | None:
    """A definition's module. A library's closure reaches a worker by value, without its module being imported."""
    if name and name not in sys.modules:
        with contextlib.suppress(ImportError, ValueError, TypeError):
            importlib.import_module(name)
    return sys.modules.get(name)


class Format1Walk:
    """`former_path` gives the place that a path had when the results were stored."""

    def __init__(self, title: str, former_path: Callable[[str], str]) -> None:
        self.title = title
        self.covers_mcstudy = False
        """Whether format 1 hashed some of mcstudy's own source here, which has since changed."""
        self._former_path = former_path
        self.hash = hashlib.sha256()
        self._seen: dict[Any, tuple[int, Any]] = {}
        self._open: set[int] = set()

    def add(self, item: Any) -> None:
        if isinstance(item, PurePath):
            item = type(item)(self._former_path(str(item)))
        if type(item) in ATOMS:
            self._write(repr(self._former_path(item) if type(item) is str else item))
        elif isinstance(item, types.FunctionType | type):
            if self._first_visit(id(item), item):
                self._add_definition(item)
        elif id(item) in self._open:
            self._write("cycle")
        else:
            self._open.add(id(item))
            self._add_data(item)
            self._open.discard(id(item))

    def _write(self, word: str) -> None:
        self.hash.update(word.encode(errors="backslashreplace") + b"\0")

    def _first_visit(self, key: Any, item: Any) -> bool:
        if key in self._seen:
            self._write(f"again {self._seen[key][0]}")
            return False
        self._seen[key] = (len(self._seen), item)  # Holding the item keeps its id from being reused.
        return True

    def _add_data(self, item: Any) -> None:
        if isinstance(item, np.ndarray | np.generic) and not item.dtype.hasobject:
            self._write(f"{item.dtype} {item.shape}")
            self.hash.update(item.tobytes())
        elif type(item) in (list, tuple, dict, types.MappingProxyType):
            self._write(f"{type(item).__name__} {len(item)}")
            for element in item.items() if isinstance(item, Mapping) else item:
                self.add(element)
        elif isinstance(item, set | frozenset):
            self.add(sorted(item, key=repr))
        elif isinstance(item, types.ModuleType):
            self._add_module(item, tuple(name for name in vars(item) if not name.startswith("__")))
        elif isinstance(item, GENERATORS):
            self._write("generator")
        elif isinstance(item, types.MethodType):
            self.add((item.__func__, item.__self__))
        elif isinstance(item, property | functools.cached_property):
            self.add(item.fget if isinstance(item, property) else item.func)
        elif type(item).__module__.startswith("numba") and hasattr(item, "py_func"):
            self._library("numba")
            self.add((item.py_func, getattr(item, "targetoptions", {}).get("fastmath")))
        elif callable(item) and "__wrapped__" in dir(item):
            self.add(item.__wrapped__)
        elif type(item).__module__.startswith("pandas") and hasattr(item, "to_numpy"):
            self.add([np.asarray(part).tolist() for part in (item, *getattr(item, "axes", ()))])
        elif type(item).__module__.startswith("scipy.stats") and hasattr(item, "kwds"):
            self.add((type(item.dist), item.args, item.kwds))
        else:
            self._add_object(item)

    def _add_object(self, item: Any) -> None:
        """Hash any other object by the state that pickling it would keep."""
        self.add(type(item))
        try:
            reduced = item.__reduce_ex__(4)
        except Exception:  # Locks and open files have no state that decides results.
            return
        if isinstance(reduced, str):
            self.add(reduced)
        else:
            self.add([list(part) if isinstance(part, Iterator) else part for part in reduced[1:]])

    def _add_definition(self, item: Any) -> None:
        module = home(item.__module__ or "")
        function = isinstance(item, types.FunctionType)
        self.covers_mcstudy |= str(item.__module__).startswith(BUNDLED)
        if module is not None and not is_local(module):
            self._write(f"{item.__module__}.{item.__qualname__}")
            self._library(item.__module__)
            if function and "<locals>" in item.__qualname__:
                self._add_closure(item)
            elif function and getattr(item, "__wrapped__", None):
                self.add(item.__wrapped__)
        elif function:
            names, globals_used, imports = self._add_code(item.__code__)
            self._add_closure(item, names)
            for name in globals_used:
                if name in item.__globals__ and not name.startswith("__"):
                    self._add_reference(name, item.__globals__[name], names)
            for name in imports:
                self._add_import(name, names)
        else:
            self.add(item.__bases__)
            for name, member in sorted(vars(item).items()):
                generated = getattr(getattr(member, "__code__", None), "co_filename", "") == "<string>"
                if not name.startswith(("_abc_", "__")) or (callable(member) and not generated):
                    self.add((name, member))

    def _add_closure(self, function: types.FunctionType, names: tuple[str, ...] = ()) -> None:
        self.add((function.__defaults__, function.__kwdefaults__))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            try:
                contents = cell.cell_contents
            except ValueError:
                continue
            self._add_reference(name, contents, names)

    def _add_reference(self, name: str, item: Any, names: tuple[str, ...]) -> None:
        if isinstance(item, GENERATORS):
            raise InputError(
                f"{self.title[0].upper()}{self.title[1:]} draws from {name!r}, a generator made outside it, "
                "so workers would repeat each other's draws. Add an argument `rng` and draw from that."
            )
        if isinstance(item, types.ModuleType):
            self._add_module(item, names)
        else:
            self.add(item)

    def _add_module(self, module: types.ModuleType, names: tuple[str, ...]) -> None:
        """Hash those of a module's attributes whose names the code uses."""
        self.covers_mcstudy |= module.__name__.startswith(BUNDLED)
        namespace = getattr(module, "__file__", None) is None and hasattr(module, "__path__")
        if not (is_local(module) or namespace):
            self._write(module.__name__)
            self._library(module.__name__)
        elif self._first_visit((module.__name__, names), module):
            for name in names:
                if name in vars(module) and not name.startswith("__"):
                    self._add_reference(name, vars(module)[name], names)

    def _add_import(self, name: str, names: tuple[str, ...]) -> None:
        """Hash a module that a function imports when it is called."""
        try:
            spec = importlib.util.find_spec(name.partition(".")[0])
            if spec and spec.origin and spec.has_location and not is_installed(spec.origin):
                self._add_module(importlib.import_module(name), names)
            elif spec:
                self._library(name.partition(".")[0])
        except (ImportError, ValueError):
            self._write("missing")

    def _library(self, name: str) -> None:
        self.covers_mcstudy |= name.startswith("mcstudy.") and not name.startswith(FRAMEWORK)

    def _add_code(self, code: types.CodeType) -> tuple[tuple[str, ...], list[str], list[str]]:
        """Hash bytecode, and return the names that it uses: all of them, the global ones, and imports."""
        everything = list(dis.get_instructions(code))
        kept = [step for step in everything if step.opname not in ("NOP", "EXTENDED_ARG")]
        offsets = np.array([step.offset for step in kept])
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        self._write(repr(arguments))
        names = list(code.co_names)
        globals_used: list[str] = []
        imports: list[str] = []
        for step in kept:
            argument = step.argval
            if isinstance(argument, types.CodeType):
                inner = self._add_code(argument)
                for found, more in zip((names, globals_used, imports), inner, strict=True):
                    found.extend(more)
                argument = None
            elif step.opcode in JUMPS:
                argument = int(np.searchsorted(offsets, argument))
            elif step.opname == "KW_NAMES":
                argument = code.co_consts[step.arg or 0]
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                globals_used.append(argument)
            elif step.opname == "IMPORT_NAME":
                imports.append(argument)
            self._write(step.opname)
            self.add(argument)
        return tuple(dict.fromkeys(names)), list(dict.fromkeys(globals_used)), imports
