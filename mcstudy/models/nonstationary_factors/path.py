"""The normal law of the factors' whole path, given the data, by way of its precision matrix.

A series measures either the factors at one date or their change between two dates, so the precision is zero away
from its diagonal. Each row is stored from its first entry that is not zero. The Cholesky factor fits in the same
envelope, and so does the part of the inverse that EM needs (Takahashi, Fagan and Chen, 1973). A long gap in one
series lengthens only the rows of one date.

The path runs from the last date to the first, so that (f[t], f[t-1], ...) is a slice of it. A `place` is a pair: where
such a slice starts, and where the slice starts that is subtracted from it. The second is -1 in all
of a term's places, or in none.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf

Places = NDArray[np.int64]


class Path:
    """A normal vector of `size` numbers, about which terms of these places and widths may be added."""

    def __init__(self, size: int, terms: Iterable[tuple[Places, int]]) -> None:
        self._first = first = np.arange(size)
        for places, width in terms:
            _widen(first, places, width)
        ends = np.cumsum(np.arange(size) - first + 1)
        self._rows = ends - 1 - np.arange(size)  # The entry (i, j) is at rows[i] + j.
        self._matrix, self._vector = np.zeros(ends[-1]), np.zeros(size)
        self._work = np.empty(size, np.int64), np.empty(size)

    def clear(self) -> None:
        self._matrix[:] = self._vector[:] = 0.0

    def add(self, places: Places, precisions: Array, pulls: Array) -> None:
        """Add -d'Ad/2 + b'd to the log-density for each place's d. One precision A or pull b may serve all."""
        _add(self._rows, self._matrix, self._vector, places, np.ascontiguousarray(precisions), pulls)

    def solve(self) -> float:
        """Turn the precision into the moments. Returns its log-determinant."""
        found = _solve(self._first, self._rows, self._matrix, self._vector, *self._work)
        if math.isnan(found):
            raise np.linalg.LinAlgError("The factors' precision matrix is not positive definite.")
        return found

    @property
    def means(self) -> Array:
        """The whole path's means, once solved."""
        return self._vector

    def moments(self, places: Places, means: Array, width: int, summed: bool = True) -> Array:
        """Once solved, put each place's mean in the first columns of `means`, and return its covariance matrix.

        These are `summed` into one, unless each is asked for.
        """
        covariances = np.empty((1 if summed else len(places), width, width))
        _gather(self._rows, self._matrix, self._vector, places, covariances, means)
        return covariances


@jit
def _widen(first: Places, places: Places, width: int) -> None:
    for k in range(len(places)):
        last = max(places[k, 0], places[k, 1])
        for i in range(last, last + width):
            first[i] = min(first[i], places[k, 0])


@jit
def _add(rows: Places, matrix: Array, vector: Array, places: Places, precisions: Array, pulls: Array) -> None:
    """Here and in `_gather` the places are the inner loop, as the only long one."""
    width, sides = pulls.shape[1], 1 + (places[0, 1] >= 0)
    own, pulled = np.uint64(len(precisions) > 1), np.uint64(len(pulls) > 1)
    for side in range(sides):
        for a in range(width):
            for k in range(np.uint64(len(places))):
                vector[np.uint64(places[k, side] + a)] += (1 - 2 * side) * pulls[k * pulled, a]
            for other in range(sides):
                sign = 1.0 if side == other else -1.0
                for b in range(a + 1 if side == other else width):
                    for k in range(np.uint64(len(places))):
                        i, j = places[k, side] + a, places[k, other] + b
                        if j <= i:
                            matrix[np.uint64(rows[np.uint64(i)] + j)] += sign * precisions[k * own, a, b]


@leaf(forceinline=True)
def _entry(rows: Places, matrix: Array, i: int, j: int) -> float:
    return matrix[np.uint64(rows[np.uint64(max(i, j))] + min(i, j))]


@jit
def _gather(rows: Places, matrix: Array, vector: Array, places: Places, covariances: Array, means: Array) -> None:
    differenced, each = places[0, 1] >= 0, len(covariances) > 1
    for a in range(covariances.shape[1]):
        for k in range(len(places)):
            now, then = np.uint64(places[k, 0] + a), np.uint64(places[k, 1] + a)
            means[k, a] = vector[now] - vector[then] if differenced else vector[now]
        for b in range(a + 1):
            total = 0.0
            for k in range(len(places)):
                now, then = places[k, 0], places[k, 1]
                entry = _entry(rows, matrix, now + a, now + b)
                if differenced:
                    entry += _entry(rows, matrix, then + a, then + b) - _entry(rows, matrix, now + a, then + b)
                    entry -= _entry(rows, matrix, then + a, now + b)
                total += entry
                if each:
                    covariances[k, a, b] = covariances[k, b, a] = entry
            if not each:
                covariances[0, a, b] = covariances[0, b, a] = total


@jit(fastmath={"contract"})
def _solve(first: Places, rows: Places, matrix: Array, vector: Array, below: Places, column: Array) -> float:
    """Factor as L L', with the inverse of L's diagonal stored. Then go back for the means and the inverse."""
    size, log_determinant = vector.size, 0.0
    for i in range(size):
        for j in range(first[i], i + 1):
            total = matrix[np.uint64(rows[i] + j)]
            for k in range(max(first[i], first[j]), j):
                total -= matrix[np.uint64(rows[i] + k)] * matrix[np.uint64(rows[j] + k)]
            if j < i:
                matrix[np.uint64(rows[i] + j)] = total = total * matrix[np.uint64(rows[j] + j)]
                vector[i] -= total * vector[j]
            elif total > 0.0:
                log_determinant += math.log(total)
                matrix[rows[i] + i] = 1.0 / math.sqrt(total)
                vector[i] *= matrix[rows[i] + i]
            else:
                return math.nan
    count = 0  # `below` lists the rows that reach column j, from the last.
    for j in range(size - 1, -1, -1):
        kept, inverse = 0, matrix[rows[j] + j]
        vector[j] *= inverse
        for a in range(count):
            i = below[a]
            if first[i] <= j:
                below[kept], column[kept] = i, inverse * matrix[np.uint64(rows[i] + j)]
                vector[j] -= column[kept] * vector[i]
                kept += 1
        variance = inverse * inverse
        for a in range(kept):
            total = 0.0
            for b in range(a):
                total -= matrix[np.uint64(rows[np.uint64(below[b])] + below[a])] * column[b]
            for b in range(a, kept):
                total -= matrix[np.uint64(rows[np.uint64(below[a])] + below[b])] * column[b]
            matrix[np.uint64(rows[below[a]] + j)] = total
            variance -= total * column[a]
        matrix[rows[j] + j], below[kept], count = variance, j, kept + 1
    return log_determinant
