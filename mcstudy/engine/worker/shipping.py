"""An experiment packed for another process: its pickle, and the source of the user's modules.

Functions that a module defines travel as that module's source, so the file need not exist on the
worker and later edits to it do not reach a run. Those of a script or notebook travel by value.
"""

import contextlib
import dataclasses
import importlib.abc
import importlib.machinery
import importlib.util
import io
import linecache
import os
import pickle
import sys
import types
from dataclasses import dataclass
from typing import Any

import cloudpickle

from mcstudy.base.generators import global_generators
from mcstudy.engine.worker.messages import Refused
from mcstudy.errors import InputError, option
from mcstudy.store.marks import differences
from mcstudy.study.experiment import Experiment
from mcstudy.study.fingerprint import WHOLE_MODULE, Survey, survey
from mcstudy.study.fingerprint.libraries import versions_here
from mcstudy.study.loading import execute, is_local


@dataclass(frozen=True)
class Program:
    experiment: bytes
    modules: dict[str, tuple[str, str]]
    """Each module's file and source."""
    path: list[str]
    directory: str
    fingerprints: dict[str, str]
    compiles: bool = False
    """Whether Numba is in use."""


def pack(experiment: Experiment, marks: dict[str, str]) -> Program:
    modules = {
        name: (module.__file__, "".join(linecache.getlines(module.__file__)))
        for name, module in list(sys.modules.items())
        if name not in ("__main__", "__mp_main__") and is_local(module) and module.__file__
    }
    buffer = io.BytesIO()
    try:
        _Pickler(buffer).dump(dataclasses.replace(experiment, tables=(), plots=(), only={}))
    except Exception as error:
        raise InputError(
            f"The experiment cannot be sent to workers ({error}). Open files, locks and connections inside a "
            f"function or in `setup`, or run with {option('workers', 1)}."
        ) from None
    path = [os.path.abspath(entry) for entry in sys.path]
    # A script or notebook travels by value, so a worker does not have the whole of it.
    marks = {name: mark for name, mark in marks.items() if not name.startswith(WHOLE_MODULE)}
    return Program(buffer.getvalue(), modules, path, os.getcwd(), marks, "numba" in sys.modules)


def unpack(program: Program) -> tuple[Experiment, Survey]:
    """The experiment, in a process that does nothing else. Refuses if it is not what the driver has."""
    with contextlib.suppress(OSError):
        os.chdir(program.directory)
    sys.path += [entry for entry in program.path if entry not in sys.path]
    sys.meta_path.insert(0, _Importer(program.modules))
    if changed := differences(program.fingerprints, versions_here(program.fingerprints)):
        raise Refused(f"it differs from the driver in {'; '.join(changed)}. Use the same environment on both")
    experiment: Experiment = pickle.loads(program.experiment)
    found = survey(experiment)
    if changed := differences(program.fingerprints, found.marks):
        raise Refused(
            f"loading the experiment there gave another result for {'; '.join(changed)}. What a module holds "
            "must be the same each time it is imported: move random or changing values into `setup`"
        )
    return experiment, found


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """Send a module's compiled kernel by name: pickled by value, it would lose its disk cache.

        Likewise a global generator, to which SciPy's laws refer: a copy would repeat its draws on every worker.
        """
        for name, generator in global_generators().items():
            if item is generator:
                return _global_generator, (name,)
        if type(item).__module__.startswith("numba") and hasattr(item, "py_func"):
            module, name = item.py_func.__module__, item.py_func.__qualname__
            if module != "__main__" and getattr(sys.modules.get(module), name, None) is item:
                return _imported, (module, name)
        return super().reducer_override(item)


def _global_generator(name: str) -> Any:
    return global_generators()[name]


def _imported(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(self, modules: dict[str, tuple[str, str]]) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name in self._modules:
            file = self._modules[name][0]
            folders = [os.path.dirname(file)] if file.endswith("__init__.py") else None
            return importlib.util.spec_from_file_location(name, file, loader=self, submodule_search_locations=folders)
        if any(known.startswith(f"{name}.") for known in self._modules):
            found = importlib.machinery.PathFinder.find_spec(name, path)
            return found or importlib.machinery.ModuleSpec(name, None, is_package=True)
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        execute(module, self._modules[module.__name__][1])
