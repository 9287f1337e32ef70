"""The variables and axes of the cube, gathered from records and checked for consistency."""

import math
from dataclasses import dataclass, field
from typing import Any

from mcstudy.errors import InputError
from mcstudy.store.parts import Record
from mcstudy.study import values as v
from mcstudy.study.request import Request

MAX_BYTES = 1 << 40
"""The limit on a run's results."""
MAX_POSITIONS = 1 << 56
"""The limit on a variable's entries, stored or not, which HDF5 must be able to index."""


@dataclass
class Variable:
    dims: list[str]
    methods: list[str] = field(default_factory=list)


class Schema:
    def __init__(self, request: Request) -> None:
        self._request = request
        self.variables: dict[str, Variable] = {}
        self.axes: dict[str, dict[str, Any]] = {}
        """For each axis of a result, its labels under their text."""
        self._sizes: dict[tuple[str, str], int] = {}
        self._first: dict[Any, Record] = {}

    def add(self, record: Record) -> None:
        """Take in a record's results, or raise InputError if they cannot share a cube with the others."""
        if not record.results:
            return
        first = self._first.setdefault((record.cell, record.method), record)
        if first is not record:
            check_alike(record.method, first.results, record.results)
            return
        check_keys(record.method, self._first.setdefault(record.method, record).results, record.results)
        for name, result in record.results.items():
            dims = self.dims(name, result)
            variable = self.variables.setdefault(name, Variable(dims))
            if variable.dims != dims:
                raise InputError(
                    f"The result {name!r} has the axes {variable.dims} in one place and {dims} from method "
                    f"{record.method!r}. Give it one shape, or give the two results different names."
                )
            if record.method not in variable.methods:
                variable.methods.append(record.method)
            for axis, labels in zip(dims, self.labels(name, result), strict=True):
                known = self.axes.setdefault(axis, {})
                # Entries without labels are paired by their place, so a cell's methods must have as many.
                size = (
                    self._sizes.setdefault((record.cell, axis), len(labels)) if "coords" not in result else len(labels)
                )
                if axis.startswith(f"{name}_axis") and size != len(labels):
                    raise InputError(
                        f"The shape of the result {name!r} varies between methods: {size} and {len(labels)} entries. "
                        f"If that is meant, label the entries with a pandas Series, or name the axes, as in "
                        f"dims={{{name!r}: ['coefficient']}}."
                    )
                known.update({v.text(label): label for label in labels})
        self._check_collisions()

    def dims(self, name: str, result: dict[str, Any]) -> list[str]:
        declared = self._request.dims
        dims = declared.get(name)
        for stem in (
            name.removeprefix("bootstrap_"),
            name.removeprefix("true_"),
            name.replace("truth", "estimate"),
        ):
            if dims is None and len(declared.get(stem, ())) == len(result["shape"]) > 0:
                dims = declared[stem]
        dims = dims or result.get("dims") or [f"{name}_axis{k}" for k in range(len(result["shape"]))]
        if len(dims) != len(result["shape"]) or len(set(dims)) < len(dims):
            raise InputError(
                f"The result {name!r} has the shape {tuple(result['shape'])}, and its axes are named {dims}. "
                "Give each axis one name of its own in `dims`."
            )
        return list(dims)

    def labels(self, name: str, result: dict[str, Any]) -> list[list[Any]]:
        found = []
        for k, (axis, size) in enumerate(zip(self.dims(name, result), result["shape"], strict=True)):
            own = result["coords"][k] if "coords" in result else None
            labels = own or self._request.coords.get(axis) or list(range(size))
            if len(labels) < size or (len(labels) > size and not all(map(v.is_number, labels))):
                raise InputError(
                    f"The result {name!r} has {size} entries along {axis!r}, and `coords` gives {len(labels)} "
                    "labels. Give one label for each."
                )
            found.append(labels[:size])
        return found

    def _check_collisions(self) -> None:
        taken = {"method", "replication", "run_status", *self._request.factors}
        for name in (*self.axes, *self.variables):
            if name in taken:
                raise InputError(
                    f"A result or its axis is named {name!r}, which collides with a dimension of the cube. Rename it."
                )
            taken.add(name)

    def result_bytes(self) -> int:
        """The size of the requested results, at most, going by those seen."""
        each = 4 * len(self._request.methods) + sum(
            8 * len(variable.methods) * math.prod(len(self.axes[axis]) for axis in variable.dims)
            for variable in self.variables.values()
        )
        return each * sum(self._request.replications)

    def check_size(self) -> None:
        request = self._request
        if (size := self.result_bytes()) > MAX_BYTES:
            raise InputError(
                f"{sum(request.replications):,} replications in {len(request.cells):,} cells would take at "
                f"least {size / 2**30:,.0f} GiB, and the limit is {MAX_BYTES / 2**30:,.0f} GiB. Use fewer "
                "replications or cells, or return less."
            )
        positions = math.prod(map(len, request.factors.values())) * max(request.replications)
        if positions * (size // sum(request.replications)) > MAX_POSITIONS:
            raise InputError(
                f"The factors' values span {positions:,} combinations with the replications, more than a cube "
                "can index. Join factors that move together into one labelled factor."
            )


def check_keys(method: str, first: Any, other: Any) -> None:
    if set(first) != set(other):
        raise InputError(
            f"The keys of the results of method {method!r} vary: {sorted(first)} and {sorted(other)}. Return "
            "the same keys every time, with NaN where there is no value."
        )


def check_alike(method: str, first: dict[str, Any], other: dict[str, Any]) -> None:
    """Within one cell, a method's results must have the same keys, shapes and labels."""
    check_keys(method, first, other)
    for name in first:
        if first[name] != other[name]:
            raise varying_shape(method, name, first[name]["shape"], other[name]["shape"])


def varying_shape(method: str, name: str, first: Any, other: Any) -> InputError:
    what = f"varies: {tuple(first)} and {tuple(other)}" if tuple(first) != tuple(other) else "or its labels vary"
    return InputError(
        f"The shape of the result {name!r} of method {method!r} {what}. Return the same shape and labels in "
        "every replication of a cell, padded with NaN if need be."
    )
