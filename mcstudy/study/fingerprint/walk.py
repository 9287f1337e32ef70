"""Hashing an object, and all of the user's code and data that it reaches."""

import contextlib
import dataclasses
import dis
import hashlib
import importlib
import importlib.util
import linecache
import os
import sys
import types
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from mcstudy.base.generators import GENERATORS, is_global
from mcstudy.base.sources import is_installed
from mcstudy.study.fingerprint.format1 import ATOMS, JUMPS, Format1Walk, home
from mcstudy.study.fingerprint.libraries import BUNDLED
from mcstudy.study.fingerprint.outline import outline
from mcstudy.study.loading import is_local

_BY_NAME = {"globals", "eval", "exec"}
_IMPORTING_BY_NAME = {"import_module", "__import__", "modules"}
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")


@dataclass
class Reached:
    """What the walks over one experiment come across, besides what they hash."""

    folder: Path
    """Paths inside this count as relative to it."""
    libraries: set[str] = field(default_factory=set)
    environment: set[str] = field(default_factory=set)
    files: dict[str, None] = field(default_factory=dict)
    kernels: dict[Any, None] = field(default_factory=dict)
    generators: list[tuple[str, Any]] = field(default_factory=list)
    namespaces: list[dict[str, Any]] = field(default_factory=list)
    """Those of the modules in which names are looked up in a way that cannot be followed."""
    words: set[str] = field(default_factory=set)
    """The strings that could be such names."""
    names: set[str] = field(default_factory=set)
    """Those of the user's functions and classes, and all that their code mentions."""
    imports_by_name: bool = False

    def whole_modules(self) -> dict[str, str]:
        """A hash of each module that counts as a whole, and of the user's modules that it draws on."""
        pending = list(self.namespaces)
        found: dict[str, str] = {}
        if self.imports_by_name:
            pending += [vars(module) for word in sorted(self.words) if (module := _own_module(word, None))]
        seen: set[int] = set()
        while pending:
            if id(namespace := pending.pop()) in seen:
                continue
            seen.add(id(namespace))
            file, items = namespace.get("__file__"), dict(namespace)
            self.kernels |= {item: None for item in items.values() if _is_own_kernel(item)}
            if not file:  # A notebook's namespace holds its results too, so only what some string names counts.
                walk = Walk("the notebook", self)
                walk.add([(word, items[word]) for word in sorted(self.words & items.keys())])
                found["the notebook"] = walk.hash.hexdigest()[:16]
                continue
            self.files[file] = None
            linecache.checkcache(file)
            statements = outline("".join(linecache.getlines(file)), declarations=False)
            name = Path(file).parent.name if file.endswith("__init__.py") else Path(file).name
            found[name] = hashlib.sha256(repr([found.get(name), statements]).encode()).hexdigest()[:16]
            for item in items.values():
                defined = isinstance(item, types.FunctionType | type) or _is_own_kernel(item)
                module = sys.modules.get(item.__module__) if defined else item
                if isinstance(module, types.ModuleType) and _is_own(module):
                    pending.append(vars(module))
        return dict(sorted(found.items()))

    def portable(self, path: str) -> str:
        """What stays of an absolute path when the project moves. A data file counts by content once it is read."""
        normal = Path(os.path.normpath(path))
        if normal.is_relative_to(self.folder) or self.folder.is_relative_to(normal):
            return os.path.relpath(normal, self.folder)
        return f".../{normal.name}"


@dataclass
class _Uses:
    """What some bytecode refers to."""

    names: dict[str, None] = field(default_factory=dict)
    globals: dict[str, int] = field(default_factory=dict)
    imports: list[tuple[str, tuple[str, ...]]] = field(default_factory=list)
    """Modules, with leading dots if relative, and the names taken from them."""
    handed_on: set[str] = field(default_factory=set)
    """Names whose values are used otherwise than to take an attribute."""
    strings: set[str] = field(default_factory=set)
    keys: dict[str, list[Any]] = field(default_factory=dict)
    """For each global, the constant that subscripts it at each use, or Ellipsis where it is used otherwise."""


class Walk(Format1Walk):
    """Follows more than format 1 did, and leaves out what a move or an upgrade changes."""

    def __init__(self, title: str, reached: Reached) -> None:
        super().__init__(title, str)
        self._reached = reached
        self._handed_on: set[str] = set()

    def add(self, item: Any) -> None:
        if type(item) is str or isinstance(item, PurePath):
            word = str(item)
            if os.path.isabs(word) and word.count(os.sep) > 1 and word.isprintable():
                word = self._reached.portable(word)
            elif len(word) < 100:
                self._reached.words.add(word)
            self._write(repr(word))
        else:
            super().add(item)

    def _add_data(self, item: Any) -> None:
        library = type(item).__module__ or ""
        if isinstance(item, GENERATORS):
            self._write("generator")
            self._reached.generators += [] if is_global(item) else [(self.title, item)]
        elif item is os.environ:
            self._write("environment")
        elif isinstance(item, classmethod):
            self.add(item.__func__)
        elif isinstance(item, property):
            self.add((item.fget, item.fset))
        elif library.startswith("scipy.stats") and hasattr(item, "kwds"):
            self._add_frozen_law(item)
        elif callable(item) and "__wrapped__" in dir(item) and _keeps_settings(type(item)):
            self.add(item.__wrapped__)
            self._add_object(item)
        else:
            if library.startswith(("pandas", "scipy")):
                self._library(library)
            super()._add_data(item)
            if _is_own_kernel(item):
                self._reached.kernels[item] = None

    def _add_frozen_law(self, law: Any) -> None:
        held = sorted(vars(law.dist).items())
        state = {k: x for k, x in held if isinstance(x, np.ndarray) or (type(x) in ATOMS and not k.startswith("_"))}
        self.add((type(law.dist), law.args, law.kwds, state, law.random_state))

    def _add_definition(self, item: Any) -> None:
        if isinstance(item, type):
            self._add_class(item)
        elif _is_own_function(item):
            self._add_function(item)
        else:
            code, module = item.__code__, item.__globals__.get("__name__") or item.__module__ or ""
            self._write(f"{module}.{code.co_qualname}")
            self._library(module)
            if hasattr(item, "registry") and hasattr(item, "dispatch"):  # Its closure holds a cache.
                self.add(dict(item.registry))
                return
            if "<locals>" in item.__qualname__:
                self._add_closure(item)
            self.add(getattr(item, "__wrapped__", None))

    def _add_class(self, kind: type) -> None:
        module = home(kind.__module__ or "")
        if compiled := getattr(vars(kind).get("class_type"), "jit_methods", None):
            self._library("numba")
            self.add(
                [compiled, *(getattr(vars(kind)["class_type"], k, None) for k in ("jit_props", "jit_static_methods"))]
            )
        elif module is not None and not _is_own(module):
            self._write(f"{kind.__module__}.{kind.__qualname__}")
            self._library(kind.__module__)
        else:
            self.add(kind.__bases__)
            for name, member in sorted(vars(kind).items()):
                if (callable(member) or not name.startswith(("_abc_", "__"))) and not _is_generated(member):
                    self.add((name, member))
            for each in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
                self.add((each.name, each.default, each.default_factory))

    def _add_function(self, function: types.FunctionType) -> None:
        uses, reached, namespace = _Uses(), self._reached, function.__globals__
        self._read_code(function.__code__, uses)
        reached.files[function.__code__.co_filename] = None
        reached.names |= {*uses.names, function.__code__.co_qualname.partition(".")[0]}
        names, outer, self._handed_on = tuple(uses.names), self._handed_on, uses.handed_on
        self._add_closure(function, names)
        for name in uses.globals:
            if name in namespace and not name.startswith("__"):
                item, keys = namespace[name], uses.keys[name]
                if type(item) is dict and ... not in keys:  # Other entries of a dict of settings do not count.
                    self.add([item.get(key) for key in keys])
                else:
                    self._add_reference(name, item, names)
            else:
                self._write(name)
        for name, taken in uses.imports:
            self._add_imported(name, taken, namespace.get("__package__"), names)
        self._handed_on = outer
        self.add({name: item for name, item in vars(function).items() if not name.startswith("__")})
        if {"environ", "getenv"} & uses.names.keys():
            named = {x for name in uses.globals if type(x := namespace.get(name)) is str} | uses.strings
            reached.environment |= {word for word in named if word.isidentifier() and word.isupper()}
        by_import = bool(_IMPORTING_BY_NAME & uses.names.keys())
        if by_import or (_BY_NAME & uses.globals.keys()) - namespace.keys():
            reached.namespaces.append(namespace)
            reached.imports_by_name |= by_import

    def _add_reference(self, name: str, item: Any, names: tuple[str, ...]) -> None:
        if isinstance(item, types.ModuleType) and _is_own(item) and (name in self._handed_on or "__dict__" in names):
            self._reached.namespaces.append(vars(item))
        if isinstance(item, GENERATORS) and is_global(item):
            self.add(item)
        else:
            super()._add_reference(name, item, names)

    def _add_module(self, module: types.ModuleType, names: tuple[str, ...]) -> None:
        if module.__name__.startswith(BUNDLED):
            self._write(module.__name__)
            self._library(module.__name__)
            return
        if _is_own(module) and (file := vars(module).get("__file__")):
            self._reached.files[file] = None
        super()._add_module(module, names)

    def _add_imported(self, name: str, taken: tuple[str, ...], package: str | None, names: tuple[str, ...]) -> None:
        """Hash a module that a function imports when it is called, and the submodules that it takes from it."""
        module = _own_module(name, package)
        if module is None:
            self._write(name)
            self._library(name.partition(".")[0] if not name.startswith("mcstudy.") else name)
            return
        for each in taken if hasattr(module, "__path__") else ():
            if not hasattr(module, each):
                _own_module(f"{module.__name__}.{each}", None)
        self._add_reference("" if taken else name.rpartition(".")[2], module, names)

    def _library(self, name: str) -> None:
        if name.startswith(("mcstudy.", BUNDLED)):
            home(name)
        self._reached.libraries |= {name} - {""}

    def _read_code(self, code: types.CodeType, uses: _Uses) -> None:
        """Hash bytecode, with variables by their numbers, and note what it refers to."""
        bytecode = dis.Bytecode(code)
        steps = [step for step in bytecode if step.opname not in ("NOP", "EXTENDED_ARG")]
        offsets = [step.offset for step in steps]
        self._write(repr(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]))
        uses.names |= dict.fromkeys(code.co_names)
        for k, step in enumerate(steps):
            argument = step.argval
            if step.opname.startswith("LOAD") and step.opname != "LOAD_CONST" and isinstance(argument, str):
                uses.handed_on |= set() if steps[k + 1].opname in _ATTRIBUTE else {argument}
            if isinstance(argument, types.CodeType):
                self._read_code(argument, uses)
                argument = None
            elif step.opcode in JUMPS:
                argument = int(np.searchsorted(offsets, argument))
            elif step.opname == "KW_NAMES":
                argument = code.co_consts[step.arg or 0]
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                subscripted = [each.opname for each in steps[k + 1 : k + 3]] == ["LOAD_CONST", "BINARY_SUBSCR"]
                uses.keys.setdefault(argument, []).append(steps[k + 1].argval if subscripted else ...)
                argument = uses.globals.setdefault(argument, len(uses.globals))
            elif step.opcode in dis.haslocal or step.opcode in dis.hasfree:
                argument = step.arg
            elif step.opname == "IMPORT_NAME":
                uses.imports.append(("." * steps[k - 2].argval + argument, steps[k - 1].argval or ()))
            elif step.opname == "LOAD_CONST" and isinstance(argument, str):
                uses.strings.add(argument)
            self._write(step.opname)
            if isinstance(argument, str) and step.opname != "LOAD_CONST":
                self._write(argument)
            else:
                self.add(argument)
        for entry in getattr(bytecode, "exception_entries", ()):
            self._write(str(np.searchsorted(offsets, [entry.start, entry.end, entry.target]).tolist()))


def _is_own(module: types.ModuleType) -> bool:
    """A bundled study is part of mcstudy, wherever it lies."""
    return is_local(module) and not module.__name__.startswith(BUNDLED)


def _is_own_function(function: types.FunctionType) -> bool:
    """Its globals decide: a decorator copies `__module__` from what it wraps, and pickling drops the file's name."""
    module = home(str(function.__globals__.get("__name__") or function.__module__ or ""))
    return module is None or _is_own(module)


def _is_generated(member: Any) -> bool:
    """Whether Python made a class's member from its fields. Sent to a worker, such members come out otherwise."""
    code = getattr(getattr(member, "__wrapped__", member), "__code__", None)
    return isinstance(member, types.MemberDescriptorType) or bool(code and code.co_qualname.startswith("__create_fn__"))


def _is_own_kernel(item: Any) -> bool:
    compiled = str(type(item).__module__).startswith("numba") and hasattr(item, "recompile")
    return compiled and _is_own_function(item.py_func)


def _keeps_settings(kind: type) -> bool:
    """Whether a wrapper's own state counts. That of other libraries' wrappers is a cache."""
    module = sys.modules.get(kind.__module__)
    return module is None or is_local(module) or kind.__module__.startswith("mcstudy")


def _own_module(name: str, package: str | None) -> types.ModuleType | None:
    """Import a module if it is the user's own."""
    with contextlib.suppress(Exception):
        name = importlib.util.resolve_name(name, package)
        spec = importlib.util.find_spec(name.partition(".")[0])
        places = [spec.origin] if spec and spec.has_location else (spec and spec.submodule_search_locations) or []
        if not name.startswith(BUNDLED) and any(place and not is_installed(place) for place in places):
            return importlib.import_module(name)
    return None
