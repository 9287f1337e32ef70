"""One date of the Kalman filter, written out for a model's pattern of zeros and ones.

There are three programs: `diffuse` for the first dates, `full`, and `steady` for when P has stopped changing. Each
takes a date's series one at a time, and then predicts the next date. A missing value multiplies its precision by 0,
so there is no branch. The letters are those of `statespace.system` and `statespace.diffuse`.

The diffuse program is the augmented filter with the variance of b at `VAST`, in place of infinity. Its rotations lose
no digits to that, and the likelihood differs from the limit by a known constant.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from mcstudy.kernels import expressions as op
from mcstudy.kernels.expressions import Graph, total
from mcstudy.kernels.programs import Built, build

VAST = 1e80
DETERMINED = 1e40
"""A variance of b below this no longer comes from `VAST`."""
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
    full = _Date(pattern).program()
    diffuse = _Date(pattern, diffuse=True).program() if pattern.layout.columns else full
    return diffuse, full, _Date(pattern, steady=True).program() if pattern.settles else full


class _Date:
    def __init__(self, pattern: Pattern, diffuse: bool = False, steady: bool = False) -> None:
        self.pattern, self.layout, self.diffuse, self.steady = pattern, pattern.layout, diffuse, steady
        self.graph = Graph()
        at, m, d = self.layout, self.layout.states, self.layout.columns * diffuse
        self.a = [self._slot(at.mean + i) for i in range(m)]
        self.P = [[self._slot(at.covariance + max(i, j) * m + min(i, j)) for j in range(m)] for i in range(m)]
        self.A = [[self._slot(at.effects + i * d + k) for i in range(m)] for k in range(d)]  # By columns.
        self.triangle = [[self._slot(at.triangle + j * (d + 1) + k) for k in range(d + 1)] for j in range(d)]
        self.squares, self.mantissa, self.exponent = map(self._slot, (SQUARES, MANTISSA, EXPONENT))
        self.records: list[Any] = []

    def program(self) -> Built:
        pattern, at, m, d = self.pattern, self.layout, self.layout.states, len(self.A)
        for i in range(at.series):
            self._update(i)
        T = [self._row(pattern.transition, i) for i in range(m)]
        updates = {SQUARES: self.squares, MANTISSA: self.mantissa, EXPONENT: self.exponent}
        updates |= {at.mean + i: _dot(T[i], self.a) + self._read(pattern.drift[i]) for i in range(m)}
        updates |= {at.effects + i * d + k: _dot(T[i], self.A[k]) for i in range(m) for k in range(d)}
        updates |= {at.triangle + j * (d + 1) + k: self.triangle[j][k] for j in range(d) for k in range(j, d + 1)}
        for i in range(0 if self.steady else m):
            moved = [_dot(T[i], column) for column in self.P]
            for j in range(i + 1):
                updates[at.covariance + i * m + j] = _dot(T[j], moved) + self._read(pattern.shock_covariance[i * m + j])
        return build(self.graph, updates, pattern.free, self.records, pattern.data_columns)

    def _update(self, i: int) -> None:
        series, m, z = self.layout.series, self.layout.states, self._row(self.pattern.design, i)
        seen = 1.0 if self.steady else self.graph.node(op.DATUM, series + i)
        M = [_dot(z, row) for row in self.P]
        F = _dot(z, M) + self._read(self.pattern.noise[i])
        if self.diffuse:  # Given b, a series without noise may be known exactly.
            F = abs(F) + 1e-15 * self._slot(SCALES + i)
        precision = seen / F
        v = self.graph.node(op.DATUM, i) - self._read(self.pattern.intercept[i]) - _dot(z, self.a)
        gain = [entry * precision for entry in M]
        self.a = [self.a[j] + gain[j] * v for j in range(m)]
        for j in range(m):
            for k in range(j + 1):
                self.P[j][k] = self.P[k][j] = self.P[j][k] - gain[j] * M[k]
        if self.diffuse:
            x = [_dot(z, column) for column in self.A]
            self.A = [[column[j] - gain[j] * own for j in range(m)] for column, own in zip(self.A, x, strict=True)]
            v, F = self._rotate([*(own * seen for own in x), v], F, i)
            precision = seen / F
        self.records += [v, precision]
        self.squares += v * precision * v
        self.mantissa *= precision + (1.0 - seen)
        if self.diffuse or i % 4 == 3 or i == series - 1:
            self.exponent += self.graph.node(op.EXPONENT, self.mantissa.index)
            self.mantissa = self.graph.node(op.MANTISSA, self.mantissa.index)

    def _rotate(self, x: list[Any], variance: Any, i: int) -> tuple[Any, Any]:
        """As `statespace.diffuse` does for series i. Returns the residual and its variance."""
        for j, row in enumerate(self.triangle):
            # Rounding error must not fill a row: the errors that follow would differ from lane to lane.
            least = self._slot(self.layout.rounding + j) * self._slot(SCALES + i) * (row[j] / (row[j] + DETERMINED))
            x[j] = self.graph.node(op.FLUSH, self.graph.index(x[j]), least.index)
            spread = x[j] * row[j]
            wider = variance + x[j] * spread
            scale = 1.0 / wider
            keep, take = variance * scale, spread * scale
            for k in range(j + 1, len(x)):
                row[k], x[k] = keep * row[k] + take * x[k], x[k] - x[j] * row[k]
            row[j], variance = row[j] * keep, wider
        return x[-1], variance

    def _slot(self, position: int) -> Any:
        return self.graph.node(op.SLOT, position)

    def _read(self, entry: Entry) -> Any:
        if isinstance(entry, float):
            return entry
        (operation, place), (constant, _, dated) = entry, self.pattern.counts
        if operation == op.DATUM:
            return self.graph.node(operation, 2 * self.layout.series + 1 + place)
        first = self.layout.entries
        return (
            self._slot(first + place)
            if operation == op.SLOT
            else self.graph.node(operation, first + constant + place, dated)
        )

    def _row(self, matrix: tuple[Entry, ...], i: int) -> list[tuple[int, Any]]:
        m = self.layout.states
        return [(j, self._read(entry)) for j, entry in enumerate(matrix[i * m : (i + 1) * m]) if entry != 0.0]


def _dot(row: list[tuple[int, Any]], vector: list[Any]) -> Any:
    return total(entry * vector[j] for j, entry in row)
