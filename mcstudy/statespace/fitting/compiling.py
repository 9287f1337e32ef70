"""From a model's function to a `Likelihood`: compiled from its trace, or else calling the function back."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels import expressions as op
from mcstudy.kernels.expressions import Graph, total, unbox
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.programs import Signature, build, external, new_slots
from mcstudy.statespace.filtered import innovations
from mcstudy.statespace.fitting import recursion
from mcstudy.statespace.fitting.likelihood import Likelihood
from mcstudy.statespace.fitting.recursion import (
    EXPONENT,
    MANTISSA,
    SCALES,
    SQUARES,
    VALUE,
    Entry,
    Layout,
    Pattern,
)
from mcstudy.statespace.fitting.start import Start, components
from mcstudy.statespace.fitting.tracing import Trace
from mcstudy.statespace.model import StateSpace
from mcstudy.statespace.sparse import without_rounding
from mcstudy.statespace.symbolic import CANCELLED, VAST, product


@dataclass(frozen=True)
class Compiled:
    """A likelihood, with what it needs to run."""

    likelihood: Likelihood
    slots: int
    constants: Array
    """The entries that vary by date alone, (date, entry)."""
    owners: Any
    """They hold its machine code."""
    errors: list[BaseException] = field(default_factory=list)
    """What the user's function raised when it was called back."""

    def storage(self, length: int) -> tuple[Array, Array]:
        """The slots and the rows of data, for samples of this length."""
        data = np.zeros((length, 2 * self.likelihood.layout.series + 1 + self.constants.shape[1]))
        data[:, 2 * self.likelihood.layout.series + 1 :] = self.constants
        return new_slots(self.slots), data


@np.errstate(invalid="ignore")
def compile_likelihood(trace: Trace, start: Start, size: int) -> Compiled:
    """The likelihood of a traced model of `size` parameters."""
    declared, graph = trace.declared, Graph(trace.graph.nodes)
    intercept, Z, noise, drift, T, R = (_objects(graph, matrix) for matrix in declared[:6])
    T[without_rounding(declared.transition) == 0] = 0.0
    Q = np.array([product(own, own.T) for own in R])
    free = shown_directions(start.free, _any(Z), _any(T))
    layout = recursion.lay_out(Z.shape[1], Z.shape[2], free.shape[1])
    entries = _Entries(graph, max(len(matrix) for matrix in declared[:6]))
    later = [np.concatenate([matrix[1:], matrix[-1:]]) for matrix in (drift, T, Q)]
    c, z, h, d, t, q = (entries.code(matrix) for matrix in (intercept, Z, noise, *later))
    pattern = Pattern(layout, c, z, h, d, t, q, entries.counts, entries.dates if entries.counts[2] else 0)
    filters = recursion.filter_programs(pattern)

    stationary = _Stationary(start.stable, drift[0], T[0], Q[0], pattern.free + size)
    given = [None if matrix is None else _objects(graph, matrix) for matrix in declared.arrays[6:]]
    updates = dict(enumerate(entries.values(), layout.entries)) | stationary.inputs
    updates |= _first_state(layout, free, *given) | _accumulators(graph, declared.noise_variances)
    # The trace numbers its parameters from slot 0, and here they follow the filter's slots. So all are moved up.
    scales = [graph.node(op.SLOT, SCALES + i - pattern.free) for i in range(layout.series)]
    weights = _weights(Z, T, scales)
    updates |= dict(enumerate(weights, layout.weights))
    updates |= {layout.rounding + k: CANCELLED**2 * total(weights * column**2) for k, column in enumerate(free.T)}
    graph.nodes = [(kind, a + pattern.free if kind == op.SLOT else a, b) for kind, a, b in graph.nodes]
    matrices = build(graph, updates, stationary.end, interpreted=True)
    begin = stationary.program(layout, mean=given[0] is None)
    likelihood = Likelihood(
        matrices.program,
        begin.program,
        filters[0].program,
        filters[1].program,
        filters[2].program,
        layout,
        stationary.groups,
        pattern.free,
        pattern.settles,
        recursion.is_constant(pattern.transition),
    )
    return Compiled(likelihood, max(built.slots for built in (matrices, begin, *filters)), entries.constants(), filters)


def _objects(graph: Graph, matrix: Array) -> Any:
    """A matrix of a trace as an array of floats and traced numbers."""
    objects, traced = matrix.astype(object), np.isnan(matrix)
    objects[traced] = [op.Traced(graph, index) for index in unbox(matrix[traced]).tolist()]
    return objects


def _any(matrices: Any) -> Any:
    """Where a dated matrix of objects is not zero at some date."""
    return (matrices.astype(float) != 0).any(axis=0)


def shown_directions(free: Array, Z: Any, T: Any) -> Array:
    """The diffuse directions, less those in states that never reach a series."""
    shown = Z.any(axis=0)
    for _ in range(len(T)):
        shown = shown | T[shown].any(axis=0)
    return free[:, (free[shown] != 0).any(axis=0)]


def _weights(Z: Any, T: Any, scales: list[Any]) -> Any:
    """What a unit of each state's variance adds to the series', relative to their scales, at once or in time."""
    direct = [total(_largest_square(own) / scale for own, scale in zip(column, scales, strict=True)) for column in Z.T]
    weights, shown, moves = np.array(direct, object), _any(Z).any(axis=0), _any(T)
    while (following := np.flatnonzero(moves[shown].any(axis=0) & ~shown)).size:
        for j in following:
            weights[j] = total(_largest_square(T[:, i, j]) * weights[i] for i in np.flatnonzero(shown & moves[:, j]))
        shown[following] = True
    return weights


def _largest_square(values: Any) -> Any:
    """For constants that vary by date, the largest square. For expressions, the square at the first date."""
    return float(np.fmax.reduce(values.astype(float) ** 2, initial=0.0)) + (
        values[0] * values[0] if isinstance(values[0], op.Traced) else 0.0
    )


def _first_state(at: Layout, free: Array, mean: Any, covariance: Any) -> dict[int, Any]:
    m, d = at.states, at.columns
    updates = {at.mean + i: 0.0 if mean is None else mean[i] for i in range(m)}
    for i, j in zip(*np.tril_indices(m), strict=True):
        updates[int(at.covariance + i * m + j)] = 0.0 if covariance is None else covariance[i, j]
    updates |= dict(enumerate(free.ravel().tolist(), at.effects))
    return updates | {at.triangle + j * (d + 1) + k: VAST * (j == k) for j in range(d) for k in range(j, d + 1)}


def _accumulators(graph: Graph, noise: Array) -> dict[int, Any]:
    """The sum of squares starts from NaN if a variance of the noise is negative, and otherwise from 0."""
    roots = total(op.Traced(graph, index).sqrt() for index in np.unique(unbox(noise[np.isnan(noise)])).tolist())
    return {SQUARES: roots - roots, MANTISSA: 1.0, EXPONENT: 0.0}


class _Entries:
    """Sorts entries by how the filter reads them, and stores equal ones once."""

    def __init__(self, graph: Graph, dates: int) -> None:
        self.graph, self.dates = graph, dates
        self._found: dict[int, dict[bytes, tuple[int, Any]]] = {op.SLOT: {}, op.DATUM: {}, op.DATED_SLOT: {}}

    def code(self, matrix: Any) -> tuple[Entry, ...]:
        columns = matrix.reshape(len(matrix), -1).T
        codes: list[Entry] = []
        for objects, boxed in zip(columns, np.ascontiguousarray(columns.astype(float)), strict=True):
            constant = len(boxed) == 1 or (boxed.view(np.uint64) == boxed[:1].view(np.uint64)).all()
            if constant and boxed[0] in (0.0, 1.0, -1.0):
                codes.append(float(boxed[0]))
                continue
            operation = op.SLOT if constant else op.DATED_SLOT if np.isnan(boxed).any() else op.DATUM
            known = self._found[operation]
            codes.append(
                (operation, known.setdefault(boxed[: 1 if constant else None].tobytes(), (len(known), objects))[0])
            )
        return tuple(codes)

    @property
    def counts(self) -> tuple[int, int, int]:
        return len(self._found[op.SLOT]), len(self._found[op.DATUM]), len(self._found[op.DATED_SLOT])

    def values(self) -> list[Any]:
        """What the slots hold, in order."""
        dated = [objects for _, objects in self._found[op.DATED_SLOT].values()]
        return [objects[0] for _, objects in self._found[op.SLOT].values()] + [
            x for row in zip(*dated, strict=True) for x in row
        ]

    def constants(self) -> Array:
        return np.array([objects for _, objects in self._found[op.DATUM].values()], float).reshape(-1, self.dates).T


class _Stationary:
    """The slots of `likelihood._stationary`, for each group of stationary states that is independent of the rest."""

    def __init__(self, stable: Array, drift: Any, T: Any, Q: Any, first: int) -> None:
        self.S = S = stable.astype(object)
        mean, T, Q = product(S.T, drift[:, None])[:, 0], *(product(product(S.T, x), S) for x in (T, Q))
        self.members = components(_any(T[None]) | _any(Q[None]))
        self.inputs: dict[int, Any] = {}
        firsts = []
        for own in self.members:
            block = np.ix_(own, own)
            self.inputs |= dict(enumerate([*T[block].ravel(), *Q[block].ravel(), *mean[own]], first))
            firsts.append((first, own.size))
            first += 3 * own.size**2 + own.size
        self.groups, self.end = np.array(firsts, np.int64).reshape(-1, 2), first

    def program(self, at: Layout, mean: bool) -> Any:
        """From the sums to the first state's variance and, if `mean`, its mean."""
        graph, size, m = Graph(), self.S.shape[1], at.states
        a, P = np.full((size, 1), 0.0, object), np.full((size, size), 0.0, object)
        for own, (first, n) in zip(self.members, self.groups.tolist(), strict=True):
            read = np.array([graph.node(op.SLOT, first + n * n + i) for i in range(n * n + n)])
            P[np.ix_(own, own)], a[own, 0] = read[: n * n].reshape(n, n), read[n * n :]
        failed = total(x - x for x in a[:, 0])  # NaN if any group is not stationary.
        a, P = product(self.S, a)[:, 0], product(product(self.S, P), self.S.T)
        updates = {SQUARES: graph.node(op.SLOT, SQUARES) + failed}
        updates |= {at.covariance + i * m + j: P[i, j] for i, j in np.argwhere(np.tril(_any(P[None]))).tolist()}
        updates |= {at.mean + i: a[i] for i in range(m) if mean}
        return build(graph, updates, self.end, interpreted=True)


def call_back(model_at: Callable[[Array], StateSpace], like: StateSpace, size: int) -> Compiled:
    """The likelihood by the general filter, with a call of the user's function for each parameter vector.

    Likelihoods with different diffuse parts cannot be compared, so a model with other diffuse directions than
    `like` has no likelihood. Nor has one that `StateSpace` refuses.
    """
    series, directions = like._system.design.shape[1], round(np.trace(like._system.diffuse))
    layout, errors = recursion.lay_out(series, 0, directions), list[BaseException]()
    first = SCALES + series

    def evaluate_lanes(slots: Array, y: Array, out: Array) -> None:
        points, lanes = np.unique(slots[first:].T, axis=0, return_inverse=True)
        for index, point in enumerate(points):
            try:
                with np.errstate(all="ignore"):
                    model = model_at(point)
            except InputError:
                continue
            if round(np.trace(model._system.diffuse)) == directions:
                record, diffuse, log_likelihood = model._filter(y)
                v, precisions = innovations(record, diffuse)
                own = lanes.ravel() == index
                slots[VALUE, own], slots[SQUARES, own] = -log_likelihood, (v * v * precisions).sum()
                out[:, 0::2, own], out[:, 1::2, own] = v[..., None], precisions[..., None]

    def callback(slots_at: int, data_at: int, out_at: int, _: int, length: int) -> None:
        slots, data = _view(slots_at, first + size, WIDTH), _view(data_at, length, 2 * series + 1)
        slots[VALUE] = np.nan
        try:
            if not errors:
                y = np.where(data[:, series:-1] > 0, data[:, :series], np.nan)
                evaluate_lanes(slots, y, _view(out_at, length, 2 * series, WIDTH))
        except BaseException as error:  # It cannot pass through the kernel, so the caller raises it.
            errors.append(error)

    owner = Signature(callback)
    program = external(ctypes.cast(owner, ctypes.c_void_p).value or 0)
    none = np.zeros((0, 2), np.int64)
    likelihood = Likelihood(program, program, program, program, program, layout, none, first, False, False)
    return Compiled(likelihood, first + size, np.zeros((1, 0)), owner, errors)


def _view(address: int, *shape: int) -> Array:
    return np.ctypeslib.as_array(ctypes.cast(address, ctypes.POINTER(ctypes.c_double)), shape)
