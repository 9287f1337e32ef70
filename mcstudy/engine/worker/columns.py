"""One value per replication, held as a list for plain functions or stacked for batched ones."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mcstudy.study.functions import Sample

_IMMUTABLE = frozenset({float, int, bool, str, type(None), np.float64, np.int64, np.bool_})


class Column:
    """The values at the positions `alive` of a chunk. The other replications have failed."""

    def __init__(self, alive: list[int], values: Any, stacked: bool) -> None:
        self.alive = alive
        self.values = values
        self.stacked = stacked

    def rows(self, alive: list[int]) -> list[Any]:
        at = self._find(alive)
        if self.stacked:
            return [map_leaves(lambda leaf, k=k: leaf[k], self.values) for k in at]  # type: ignore[misc]
        return [self.values[k] for k in at]

    def stack(self, alive: list[int]) -> Any:
        """A copy of the values, with the replication as the first axis of each array."""
        if not self.stacked:
            return _stack(self.rows(alive))
        at = self._find(alive)
        return map_leaves(lambda x: x[at] if isinstance(x, np.ndarray) else [x[k] for k in at], self.values)

    def map(self, function: Callable[[Any], Any]) -> "Column":
        values = function(self.values) if self.stacked else [function(value) for value in self.values]
        return Column(self.alive, values, self.stacked)

    def first(self) -> Any:
        """A value that shows the structure of them all."""
        return self.values if self.stacked else self.values[0]

    def _find(self, alive: list[int]) -> list[int]:
        return list(range(len(alive))) if alive == self.alive else np.searchsorted(self.alive, alive).tolist()


def map_leaves(function: Callable[[Any], Any], *trees: Any) -> Any:
    """Apply a function to the corresponding leaves of nested dicts, tuples and Samples."""
    first = trees[0]
    if isinstance(first, Mapping):
        return {key: map_leaves(function, *(tree[key] for tree in trees)) for key in first}
    if isinstance(first, Sample):
        return Sample(*map_leaves(function, *((tree.data, tree.truth) for tree in trees)))
    if isinstance(first, tuple):
        parts = [map_leaves(function, *leaves) for leaves in zip(*trees, strict=True)]
        return first._make(parts) if hasattr(first, "_make") else tuple(parts)
    return function(*trees)


def fresh(value: Any, deep: bool = False) -> Any:
    """A copy, so that no function sees what another did to an array. With `deep`, of any object."""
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
    if deep or kind.__module__.startswith("pandas"):
        try:
            return copy.deepcopy(value)
        except (TypeError, copy.Error):
            return value
    return value


def size_of(value: Any) -> int:
    """About how many bytes a sample holds."""
    if isinstance(value, Sample):
        return size_of(value.data) + size_of(value.truth)
    if isinstance(value, Mapping):
        return sum(map(size_of, value.values()))
    if isinstance(value, tuple | list):
        return sum(map(size_of, value[:20])) * max(1, len(value) // 20)
    if hasattr(value, "__dict__") and not hasattr(value, "size"):
        return sum(getattr(part, "nbytes", 8) for part in vars(value).values())
    size = getattr(value, "size", 1)
    return 8 * size if isinstance(size, int | np.integer) else 8


def _stack(rows: list[Any]) -> Any:
    return map_leaves(lambda *leaves: np.array(leaves), *rows)
