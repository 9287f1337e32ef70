"""The public API: every name in the `__all__` of a public module, and every command."""

import functools
import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from typing import Any

import typer

import mcstudy.models
from mcstudy.cli import app

_MODELS = [f"mcstudy.models.{found.name}" for found in pkgutil.iter_modules(mcstudy.models.__path__)]
_CANDIDATES = [
    "mcstudy",
    *(f"mcstudy.{name}" for name in ("data", "innovations", "statespace", "diagnostics", "diagnosis")),
]
_RESULTS = re.compile(
    "Fit(?!And)|Family$|Filtered|Smoothed|Simulated|Battery|SteadyState|Forecast|TermStructure|Estimate|Diagnosis|TableResult"
    "|Innovations|Hypothesis|Replayed|VarianceFunction"
)


def modules() -> list[Any]:
    loaded = map(importlib.import_module, [*_CANDIDATES, *_MODELS, "mcstudy.kernels", "mcstudy.cli"])
    return [module for module in loaded if hasattr(module, "__all__")]


def commands() -> dict[str, Any]:
    group: Any = typer.main.get_command(app)
    return group.commands


def members(item: Any) -> dict[str, Any]:
    """A class's own public methods, properties and fields."""
    if not inspect.isclass(item) or issubclass(item, BaseException):
        return {}
    found: dict[str, Any] = {}
    for base in reversed(item.__mro__):
        if base.__module__.startswith("mcstudy"):
            found |= dict.fromkeys(inspect.get_annotations(base)) | dict(vars(base))
    return {name: member for name, member in found.items() if not name.startswith("_")}


def parameters(item: Any) -> list[inspect.Parameter] | None:
    """What a function or class is called with, or None if users do not call it."""
    item = getattr(item, "py_func", item)
    if inspect.isclass(item) and (issubclass(item, BaseException | int | tuple) or _is_result(item)):
        return None
    if not (inspect.isfunction(item) or inspect.isclass(item) or isinstance(item, functools.partial)):
        return None
    found = inspect.signature(item).parameters.values()
    return [p.replace(annotation=p.empty) for p in found if p.name != "self"]


def _is_result(item: type) -> bool:
    """Results are made by the library, which may add fields to them."""
    return bool(_RESULTS.search(item.__name__))


def record() -> Iterator[str]:
    """One line for each promise: a name, an argument with its position and whether it is optional, or a flag."""
    for module in modules():
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            for own, member in {path: item, **{f"{path}.{k}": x for k, x in members(item).items()}}.items():
                yield own
                for k, p in enumerate(parameters(member) or ()):
                    if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD):
                        yield f"{own}({k}: {p.name})"
                    if p.kind is p.KEYWORD_ONLY or p.default is not p.empty:
                        yield f"{own}({p.name}{'' if p.default is p.empty else '=...'})"
    for name, command in commands().items():
        yield f"mcstudy {name}"
        for option in command.params:
            yield from (f"mcstudy {name} {flag}" for flag in (*option.opts, *option.secondary_opts) if flag[0] == "-")


if __name__ == "__main__":
    print("\n".join(record()))
