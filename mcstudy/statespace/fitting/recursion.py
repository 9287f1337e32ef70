"""One date of the Kalman filter for a search, written out for a model's pattern of zeros and ones.

There are three programs: `diffuse` for the first dates, `full`, and `steady` for when P has stopped changing. Each
takes a date's series one at a time, and then predicts the next date, by the recursions of `statespace.symbolic`.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcstudy.kernels import expressions as op
from mcstudy.kernels.expressions import Graph
from mcstudy.kernels.programs import Built, build
from mcstudy.statespace.symbolic import Terms, conditioned, dot, moved, product, rotate

VALUE, SQUARES, MANTISSA, EXPONENT, SCALES = range(5)
"""The first slots: the result, the sum of v^2 / F, the product of the 1 / F in two parts, each series' scale."""

Entry = float | tuple[int, int]
"""0, 1 or -1; or the operation that reads it, and its place among the entries read in that way."""


class Layout(NamedTuple):
    """A filter's sizes, and the first slot of each of its arrays. Matrices are stored by rows."""

    series: int
    states: int
    columns: int
    mean: int
    covariance: int
    """The lower triangle is used."""
    effects: int
    triangle: int
    loadings: int
    """Work space, shaped like the effects."""
    weights: int
    """By state: what a unit of its variance adds to the series' variances, relative to their scales."""
    rounding: int
    """By column: the square of an X that is rounding error, relative to its series' scale."""
    entries: int


def lay_out(series: int, states: int, columns: int) -> Layout:
    """The slots of a filter with this many columns of A."""
    m, d = states, columns
    sizes = series, m, m * m, m * d, d * (d + 1), m * d, m, d
    return Layout(series, states, columns, *(SCALES + sum(sizes[: i + 1]) for i in range(len(sizes))))


@dataclass(frozen=True)
class Pattern:
    """All that decides a filter's code. The entries are by rows; those of the state's equation are the next date's.

    A row of the data holds the series, then 1 or 0 for whether each is observed, then the date of the next gap, and
    then the constants that vary by date. Entries that vary by date and parameter follow the other entries' slots.
    """

    layout: Layout
    intercept: tuple[Entry, ...]
    design: tuple[Entry, ...]
    noise: tuple[Entry, ...]
    drift: tuple[Entry, ...]
    transition: tuple[Entry, ...]
    shock_covariance: tuple[Entry, ...]
    counts: tuple[int, int, int]
    """Of the entries in slots, in the data, and in dated slots."""
    dates: int
    """How many dates the dated slots have."""

    @property
    def data_columns(self) -> int:
        return 2 * self.layout.series + 1 + self.counts[1]

    @property
    def free(self) -> int:
        """The first slot that the filter keeps nothing in."""
        return self.layout.entries + self.counts[0] + self.counts[2] * self.dates

    @property
    def settles(self) -> bool:
        """Whether the matrices that determine variances are the same at all dates."""
        return is_constant((*self.design, *self.noise, *self.transition, *self.shock_covariance))


def is_constant(entries: Iterable[Entry]) -> bool:
    """Whether no entry varies by date."""
    return all(isinstance(entry, float) or entry[0] == op.SLOT for entry in entries)


@functools.lru_cache(256)
def filter_programs(pattern: Pattern) -> tuple[Built, Built, Built]:
    """The diffuse, full and steady programs. Each records every series' v and 1 / F."""
    full = _program(pattern)
    diffuse = _program(pattern, diffuse=True) if pattern.layout.columns else full
    return diffuse, full, _program(pattern, steady=True) if pattern.settles else full


def _program(pattern: Pattern, diffuse: bool = False, steady: bool = False) -> Built:
    graph, at = Graph(), pattern.layout
    N, m, d = at.series, at.states, at.columns * diffuse

    def slots(places: Any) -> Any:
        return np.frompyfunc(lambda place: graph.node(op.SLOT, int(place)), 1, 1)(places)

    def read(entries: tuple[Entry, ...]) -> Any:
        return np.array([_read(graph, pattern, entry) for entry in entries], object)

    rows, columns = np.indices((m, m))
    mean, covariance = at.mean + np.arange(m), at.covariance + np.maximum(rows, columns) * m + np.minimum(rows, columns)
    effects = at.effects + np.arange(m * d).reshape(m, d)
    upper = at.triangle + np.arange(d * (d + 1)).reshape(d, d + 1)
    a, P, A, triangle, sums = *map(slots, (mean, covariance, effects, upper)), [SQUARES, MANTISSA, EXPONENT]
    terms, records, scales = Terms(*slots(sums)), [], slots(SCALES + np.arange(N))
    observations = zip(read(pattern.intercept), read(pattern.design).reshape(N, m), read(pattern.noise), strict=True)
    for i, (intercept, z, noise) in enumerate(observations):
        seen, M = 1.0 if steady else graph.node(op.DATUM, N + i), product(z[None], P)[0]
        F = dot(z, M) + noise
        if diffuse:  # Given b, a series without noise may be known exactly.
            F = abs(F) + 1e-15 * scales[i]
        precision, v, x = seen / F, graph.node(op.DATUM, i) - intercept - dot(z, a), product(z[None], A)[0]
        gain = M * precision
        a, P, A = a + gain * v, conditioned(P, gain, M), A - np.outer(gain, x)
        if diffuse:
            v, F = rotate(triangle, x * seen, v, F, slots(at.rounding + np.arange(d)) * scales[i])
            precision = seen / F
        records += [v, precision]
        terms.add(v, precision, seen, split=diffuse or i % 4 == 3 or i == N - 1)
    T, used = read(pattern.transition).reshape(m, m), np.triu_indices(d, m=d + 1)
    changes = [(mean, product(T, a) + read(pattern.drift)), (effects, product(T, A)), (upper[used], triangle[used])]
    changes += [] if steady else [(covariance, moved(T, P, read(pattern.shock_covariance).reshape(m, m)))]
    updates = {
        int(place): value for places, values in changes for place, value in zip(places.flat, values.flat, strict=True)
    }
    updates |= dict(zip(sums, (terms.squares, terms.mantissa, terms.exponent), strict=True))
    return build(graph, updates, pattern.free, dict(enumerate(records)), pattern.data_columns, 2 * N)


def _read(graph: Graph, pattern: Pattern, entry: Entry) -> Any:
    if isinstance(entry, float):
        return entry
    (operation, place), (constant, _, dated), at = entry, pattern.counts, pattern.layout
    if operation == op.DATUM:
        return graph.node(operation, 2 * at.series + 1 + place)
    return (
        graph.node(operation, at.entries + place)
        if operation == op.SLOT
        else graph.node(operation, at.entries + constant + place, dated)
    )
