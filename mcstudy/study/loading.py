"""Finding an experiment by its name or its file."""

import contextlib
import contextvars
import linecache
import os
import re
import sys
import tokenize
import traceback
import types
from importlib import metadata
from pathlib import Path

from mcstudy.base.sources import is_installed
from mcstudy.errors import InputError, naming_flags, suggest
from mcstudy.study.experiment import Experiment

ENTRY_POINT_GROUP = "mcstudy.experiments"

_loading = contextvars.ContextVar("loading", default=False)


class _Declared(BaseException):
    """Ends the loading of a script at its own call of `mcstudy.run`."""


def registered() -> dict[str, metadata.EntryPoint]:
    """The experiments that installed packages offer, by name."""
    return {point.name: point for point in metadata.entry_points(group=ENTRY_POINT_GROUP)}


def load(source: str | os.PathLike[str]) -> Experiment:
    """Find an experiment by its name or its file, without running it.

    Args:
        source: A name from ``mcstudy list``, ``FILE.py``, or ``FILE.py:VARIABLE`` for a file that declares several. The
            file is executed, up to its own call of `run` if it has one.

    Returns:
        The `Experiment`. ``dataclasses.replace`` makes a changed copy of it.
    """
    name = os.fspath(source)
    if file := file_of(name):
        return _load_file(Path(file), name[len(file) + 1 :])
    points = registered()
    if name not in points:
        hint = f"Did you mean the file {name}.py?" if Path(f"{name}.py").is_file() else suggest(name, points)
        raise InputError(f"There is no experiment {name!r}. {hint} A file's name must end in .py.")
    experiment = points[name].load()
    if not isinstance(experiment, Experiment):
        raise InputError(f"The entry point {name!r} ({points[name].value}) is not an mcstudy.Experiment.")
    return experiment


def file_of(source: str) -> str | None:
    """The file in what `load` takes, or None if that is a registered name."""
    if source.endswith(".py"):
        return source
    stem = source.rpartition(".py:")[0]
    return f"{stem}.py" if stem else None


def is_local(module: object) -> bool:
    """Whether a module is the user's own Python code."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if module is sys.modules.get("__main__"):
        return True
    return isinstance(file, str) and file.endswith(".py") and not is_installed(file)


def stop_if_loading(experiment: object) -> None:
    """Keep a script that is only being loaded from starting the run that it asks for."""
    if _loading.get():
        raise _Declared(experiment)


def execute(module: types.ModuleType, source: str) -> object:
    """Run a module's source. If it calls `mcstudy.run`, stop there and return that experiment."""
    path = str(module.__file__)
    linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
    token = _loading.set(True)
    try:
        with contextlib.redirect_stdout(sys.stderr), naming_flags({}):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    except _Declared as declared:
        return declared.args[0]
    finally:
        _loading.reset(token)
    return None


def user_traceback(error: BaseException) -> str:
    """An error's traceback from the first frame that is not the framework's."""
    own = tuple(str(Path(__file__).parents[1] / folder) for folder in ("study", "engine", "summary", "cli"))
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(own):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames))


def _load_file(path: Path, variable: str) -> Experiment:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path, or write one with `mcstudy new NAME`.")
    module = types.ModuleType("mcstudy_file_" + re.sub(r"\W", "_", path.stem, flags=re.ASCII))
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)
    try:
        with tokenize.open(path) as file:
            started = execute(module, file.read())
    except Exception as error:
        raise InputError(_load_failure(path, module.__file__, error)) from error
    found = {name: item for name, item in vars(module).items() if isinstance(item, Experiment)}
    if (variable or "experiment") in found:
        return found[variable or "experiment"]
    if not variable and isinstance(started, Experiment):
        return started
    if not variable and len(found) == 1:
        return next(iter(found.values()))
    if not found:
        raise InputError(f"{path} declares no experiment. Add `experiment = mcstudy.Experiment(...)`.")
    raise InputError(f"Say which experiment of {path} to run, as {path}:NAME. {suggest(variable, found)}")


def _load_failure(path: Path, resolved: str, error: Exception) -> str:
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == resolved]
    where = f"{path}, line {lines[-1]}" if lines else str(path)
    if isinstance(error, InputError):
        return f"{where}: {error}"
    return f"{where} cannot be loaded: {type(error).__name__}: {error}. Correct the file and run again."
