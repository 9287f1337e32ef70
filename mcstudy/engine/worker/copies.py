"""Copies of the user's objects, so that no replication or method sees what another did to them."""

import contextlib
import copy
import functools
import io
import pickle
import sys
import types
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.generators import GENERATORS, global_generators
from mcstudy.study.functions import Sample
from mcstudy.study.loading import is_local

_IMMUTABLE = frozenset({float, int, bool, str, type(None), np.float64, np.int64, np.bool_})
_CONTAINER_LIBRARIES = ("pandas", "xarray", "numpy", "scipy.sparse", "collections", "builtins", "types", "array")
_KEPT = (type, types.FunctionType, types.ModuleType, np.memmap, *GENERATORS)
_LARGE_BYTES = 1 << 16


def fresh(value: Any, deep: bool = False) -> Any:
    """A copy of arrays, containers and the user's own objects. With `deep`, of a library's objects too."""
    kind = type(value)
    if kind in _IMMUTABLE:
        return value
    if kind is np.ndarray:
        return value.copy("K")
    if kind is dict:
        return {key: fresh(item, deep) for key, item in value.items()}
    if kind is tuple or kind is list:
        return kind([fresh(item, deep) for item in value])
    if kind is Sample:
        return Sample(fresh(value.data, deep), fresh(value.truth))
    if not (deep or _holds_data(kind.__module__)):
        return value
    with contextlib.suppress(Exception):
        # A SciPy law refers to NumPy's global generator, and a copy of that would never be seeded.
        return copy.deepcopy(value, {id(generator): generator for generator in global_generators().values()})
    with contextlib.suppress(Exception):
        return Image(value, large=None).copy()
    return value


@functools.lru_cache(256)
def _holds_data(name: str) -> bool:
    module = sys.modules.get(name)
    return name.startswith(_CONTAINER_LIBRARIES) or module is None or is_local(module)


class Image:
    """An object's state at one moment, from which copies are made and changes are seen.

    It is a pickle, so it follows any container. Generators, and what cannot be pickled, are shared by all copies. So
    are the arrays of `large` bytes or more, for which a checksum is kept, unless their numbers are among `copied`.
    """

    def __init__(
        self,
        value: Any,
        large: int | None = _LARGE_BYTES,
        copied: Collection[int] = (),
        also_shared: Collection[Any] = (),
    ) -> None:
        self.also_shared = {id(item) for item in also_shared}
        self.shared: list[Any] = []
        self.arrays: list[NDArray[Any]] = []
        """The large arrays, in the order that gives them their numbers."""
        self.large, self.copied = large, copied
        buffer = io.BytesIO()
        _Pickler(buffer, self).dump(value)
        self.pickled = buffer.getvalue()

    def copy(self) -> Any:
        return _Unpickler(io.BytesIO(self.pickled), self.shared).load()

    def checksums(self) -> list[int]:
        return [zlib.crc32(array.ravel("K").view(np.uint8).data) for array in self.arrays]


class _Pickler(pickle.Pickler):
    def __init__(self, file: Any, image: Image) -> None:
        super().__init__(file, 5)
        self._image = image

    def reducer_override(self, item: Any) -> Any:
        if any(item is own for own in (_shared, _view, _blank_closure, _fill_closure)):
            return NotImplemented
        if type(item) is np.ndarray and not item.dtype.hasobject:
            if id(item) in self._image.also_shared:
                return self._share(item)
            return self._reduce_array(item)
        if isinstance(item, types.FunctionType) and item.__closure__ and "<locals>" in item.__qualname__:
            with contextlib.suppress(ValueError):
                contents = [cell.cell_contents for cell in item.__closure__]
                return _blank_closure, (_Reference(item),), contents, None, None, _fill_closure
        if isinstance(item, _Reference):
            return self._share(item.target)
        module = type(item).__module__
        if module.startswith("numba.typed") and len(item) and hasattr(item, "copy"):
            keyed = hasattr(item, "items")
            return type(item), (), None, None if keyed else iter(item), iter(item.items()) if keyed else None
        if not isinstance(item, _KEPT) and not module.startswith(("numba", "logging")):
            with contextlib.suppress(Exception):
                if not isinstance(reduced := item.__reduce_ex__(5), str):
                    return reduced
        if isinstance(item, types.FunctionType) and item.__module__ == "copyreg":
            return NotImplemented
        return self._share(item)

    def _reduce_array(self, array: NDArray[Any]) -> Any:
        """Views stay views of one copy, so that a write shows through each and sums keep their order."""
        root, image = array, self._image
        while type(root.base) is np.ndarray and root.base.flags.forc and not root.base.dtype.hasobject:
            root = root.base
        if root is not array and array.size:
            offset = array.ctypes.data - root.ctypes.data
            return _view, (root, array.shape, array.dtype, offset, array.strides)
        if image.large is not None and array.nbytes >= image.large:
            image.arrays.append(array)
            if len(image.arrays) - 1 not in image.copied:
                return self._share(array)
        return array.__reduce_ex__(5)

    def _share(self, item: Any) -> Any:
        self._image.shared.append(item)
        return _shared, (len(self._image.shared) - 1,)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: Any, shared: list[Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def find_class(self, module: str, name: str) -> Any:
        return self._shared.__getitem__ if (module, name) == (__name__, "_shared") else super().find_class(module, name)


class _Reference:
    def __init__(self, target: Any) -> None:
        self.target = target


def _shared(index: int) -> None:
    """Stands in a pickle for the lookup of a shared object."""


def _view(root: NDArray[Any], shape: Any, dtype: Any, offset: int, strides: Any) -> NDArray[Any]:
    return np.ndarray(shape, dtype, root.ravel("K"), offset, strides)


def _blank_closure(model: Any) -> types.FunctionType:
    cells = tuple(types.CellType() for _ in model.__closure__)
    function = types.FunctionType(model.__code__, model.__globals__, None, model.__defaults__, cells)
    function.__kwdefaults__ = model.__kwdefaults__
    return functools.update_wrapper(function, model)  # type: ignore[return-value]


def _fill_closure(function: Any, contents: list[Any]) -> None:
    for cell, item in zip(function.__closure__, contents, strict=True):
        cell.cell_contents = item
