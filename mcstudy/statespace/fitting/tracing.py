"""Calling a user's function with traced numbers, which gives each entry of its matrices as an expression."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels import expressions as op
from mcstudy.kernels.expressions import Branch, Graph, unbox
from mcstudy.statespace.fitting.substitutes import with_substitutes
from mcstudy.statespace.inputs import Declared, unchecked
from mcstudy.statespace.model import StateSpace

Build = Callable[..., Any]
"""From a vector of parameters to a model. A second argument, if given, is applied to the user's function first."""


class Untraceable(Exception):
    """The function does something that a trace cannot follow. The message completes "because it"."""


@dataclass(frozen=True)
class Trace:
    """A model's matrices, in which an entry that depends on the parameters is a NaN that holds its node."""

    graph: Graph
    """Its slots are the parameters."""
    declared: Declared

    @property
    def key(self) -> bytes:
        """Equal for two traces only if they describe the same model."""
        digest = hashlib.blake2b(repr((self.graph.nodes, self.declared[-2:])).encode())
        for matrix in self.declared.arrays:
            digest.update(b"none" if matrix is None else repr(matrix.shape).encode() + matrix.tobytes())
        return digest.digest()

    def at(self, rows: Array) -> list[Array | None]:
        """The matrices at each row of parameters, along a new first axis. It has length 1 if they do not vary."""
        arrays = self.declared.arrays
        nodes = [np.zeros(0, int) if matrix is None else unbox(matrix[np.isnan(matrix)]) for matrix in arrays]
        values = iter(self.graph.evaluate(np.concatenate(nodes).tolist(), np.ascontiguousarray(rows.T)))
        found: list[Array | None] = []
        for matrix, own in zip(arrays, nodes, strict=True):
            stacked = None if matrix is None else np.repeat(matrix[None], len(rows) if own.size else 1, axis=0)
            if matrix is not None and stacked is not None and own.size:
                stacked[:, np.isnan(matrix)] = np.transpose([next(values) for _ in own])
            found.append(stacked)
        return found


def declare(build: Build, parameters: Any, *adapt: Any) -> Declared:
    """The matrices that `build` gives, with their shapes checked but not their values."""
    with unchecked(), np.errstate(all="ignore"):
        model = build(parameters, *adapt)
    if not isinstance(model, StateSpace):
        raise InputError(f"The model's function must return a StateSpace; it returned {type(model).__name__}.")
    return model._declared


def trace(build: Build, names: Sequence[str]) -> Trace:
    """Trace the function as it is or, failing that, with substitutes for NumPy's arrays of floats."""
    try:
        return _trace(build, names)
    except Untraceable:
        return _trace(build, names, with_substitutes)


def _trace(build: Build, names: Sequence[str], *adapt: Any) -> Trace:
    graph = Graph()
    try:
        declared = declare(build, np.array([graph.node(op.SLOT, k) for k in range(len(names))]), *adapt)
    except Branch as branch:
        used = [graph.nodes[i] for i in graph.needed([branch.args[0].index])]
        listed = ", ".join(names[a] for operation, a, _ in used if operation == op.SLOT)
        raise Untraceable(f"branches on the value of {listed}, as `if`, `max` and `np.where` do") from None
    except Exception as error:
        raise Untraceable(f"needs plain numbers ({type(error).__name__}: {error})") from None
    if any(operation == op.CONSTANT and a != a for operation, a, _ in graph.nodes):
        raise Untraceable("uses a routine that needs plain numbers")
    for name, matrix in zip(Declared._fields, declared.arrays, strict=False):
        if matrix is not None and (
            np.isinf(matrix).any() or (unbox(matrix[np.isnan(matrix)]) >= len(graph.nodes)).any()
        ):
            raise Untraceable(f"computes {name} with a routine that needs plain numbers")
    return Trace(graph, declared)


def verify(found: Trace, build: Build, rows: Array) -> None:
    """Check a trace against ordinary calls of the function, at each row of parameters."""
    traced = found.at(rows)
    for index, row in enumerate(rows):
        try:
            called = declare(build, row.copy())
        except (ArithmeticError, ValueError):  # The row is outside the function's domain.
            continue
        for name, stacked, matrix in zip(Declared._fields, traced, called.arrays, strict=False):
            own = None if stacked is None else stacked[min(index, len(stacked) - 1)]
            if own is None or matrix is None or own.shape != matrix.shape:
                agrees = own is matrix
            else:
                agrees = np.allclose(own, matrix, 1e-9, 1e-13 * np.abs(np.nan_to_num(matrix)).max(), equal_nan=True)
            if not agrees:
                raise Untraceable(f"gives another {name} when it is traced")
