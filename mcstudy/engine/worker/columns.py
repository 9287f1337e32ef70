"""One value per replication, held as a list for plain functions or stacked for batched ones."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from mcstudy.study.functions import Sample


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

    def without(self, positions: Collection[int]) -> "Column":
        kept = [position for position in self.alive if position not in positions]
        return Column(kept, self.stack(kept) if self.stacked else self.rows(kept), self.stacked)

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
    def stacked(*leaves: Any) -> Any:
        masked = any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, leaves)))
        return np.ma.stack(leaves) if masked else np.array(leaves)

    return map_leaves(stacked, *rows)
