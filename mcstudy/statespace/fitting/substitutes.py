"""A copy of a user's function in which NumPy's arrays can hold traced numbers.

Most functions trace as they are. One that fills ``np.zeros`` and then computes with it, or calls ``math.sqrt``,
needs other versions of those. The copy sees them in place of the originals, and nothing else is changed.
"""

import functools
import math
import types
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mcstudy.base.sources import is_installed
from mcstudy.kernels.expressions import Traced

_ELEMENTARY: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(Traced, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh", "fabs")},
    "tan": lambda x: x.sin() / x.cos(),
    "expm1": lambda x: x.exp() - 1,
    "log1p": lambda x: (x + 1).log(),
    "expit": lambda x: 1 / (1 + (-x).exp()),
}


def _on_objects(original: Callable[..., Any], traced: Callable[[Any], Any]) -> Callable[..., Any]:
    each = np.frompyfunc(lambda x: traced(x) if isinstance(x, Traced) else float(original(x)), 1, 1)
    return lambda x, *rest: original(x, *rest) if rest or np.asarray(x).dtype != object else each(x)


def _of_objects(original: Callable[..., Any]) -> Callable[..., Any]:
    def make(*args: Any, **kwargs: Any) -> Any:
        array = original(*args, **kwargs)
        return array.astype(object) if array.dtype == float else array

    return make


def _keeping_objects(original: Callable[..., Any]) -> Callable[..., Any]:
    def make(values: Any, *args: Any, **kwargs: Any) -> Any:
        return np.array(values) if np.asarray(values).dtype == object else original(values, *args, **kwargs)

    return make


_SUBSTITUTES: dict[int, Any] = {
    **{id(f): _of_objects(f) for f in (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.zeros_like)},
    **{id(f): _keeping_objects(f) for f in (np.array, np.asarray)},
    **{
        id(original): _on_objects(original, traced)
        for name, traced in _ELEMENTARY.items()
        for original in (getattr(module, name, None) for module in (np, math, special))
        if original
    },
    id(math.pow): pow,
}


class _Module:
    def __init__(self, module: types.ModuleType, copies: dict[int, Any]) -> None:
        self._module, self._copies = module, copies

    def __getattr__(self, name: str) -> Any:
        return with_substitutes(getattr(self._module, name), self._copies)


def with_substitutes(item: Any, copies: dict[int, Any] | None = None) -> Any:
    """The function, and in turn the user's functions and the modules that it names, with the substitutes in place."""
    copies = {} if copies is None else copies
    if id(item) in _SUBSTITUTES:
        return _SUBSTITUTES[id(item)]
    if isinstance(item, types.ModuleType):
        return _Module(item, copies)
    if isinstance(item, functools.partial):
        return functools.partial(with_substitutes(item.func, copies), *item.args, **item.keywords)
    if isinstance(item, types.MethodType):
        return types.MethodType(with_substitutes(item.__func__, copies), item.__self__)
    if not isinstance(item, types.FunctionType) or is_installed(item.__code__.co_filename):
        return item
    if id(item) not in copies:
        names, cells = dict(item.__globals__), tuple(types.CellType() for _ in item.__closure__ or ())
        copy = copies[id(item)] = types.FunctionType(item.__code__, names, item.__name__, item.__defaults__, cells)
        copy.__kwdefaults__ = item.__kwdefaults__
        names.update({name: with_substitutes(names[name], copies) for name in _names(item.__code__) & names.keys()})
        for cell, original in zip(cells, item.__closure__ or (), strict=True):
            cell.cell_contents = with_substitutes(original.cell_contents, copies)
    return copies[id(item)]


def _names(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, types.CodeType)))
