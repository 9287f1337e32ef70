"""The normal law of the factors' whole path, given the data, by way of its precision matrix.

A series measures either the factors at one date or their change between two dates, so the precision is zero away
from its diagonal. Each row is stored from its first entry that is not zero. The Cholesky factor fits in the same
envelope, and so does the part of the inverse that EM needs (Takahashi, Fagan and Chen, 1973). A long gap in one
series lengthens only the rows of one date.

The path runs from the last date to the first, so that (f[t], f[t-1], ...) is a slice of it. A `place` is a pair: where
such a slice starts, and where the slice starts that is subtracted from it, or -1.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit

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
        covariances = np.zeros((1 if summed else len(places), width, width))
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
    width = pulls.shape[1]
    for k in range(len(places)):
        sides, own, pulled = 1 + (places[k, 1] >= 0), min(k, len(precisions) - 1), min(k, len(pulls) - 1)
        for side in range(sides):
            for a in range(width):
                i = places[k, side] + a
                vector[i] += (1 - 2 * side) * pulls[pulled, a]
                for other in range(sides):
                    start, sign = places[k, other], 1.0 if side == other else -1.0
                    for b in range(min(width, i - start + 1)):
                        matrix[np.uint64(rows[i] + start + b)] += sign * precisions[own, a, b]


@jit
def _gather(rows: Places, matrix: Array, vector: Array, places: Places, covariances: Array, means: Array) -> None:
    width = covariances.shape[1]
    for k in range(len(places)):
        now, then, own = places[k, 0], places[k, 1], min(k, len(covariances) - 1)
        for a in range(width):
            means[k, a] = vector[now + a] - (vector[then + a] if then >= 0 else 0.0)
            for b in range(a + 1):
                total = matrix[np.uint64(rows[now + a] + now + b)]
                if then >= 0:
                    i, j = max(then + b, now + a), min(then + b, now + a)
                    total += matrix[np.uint64(rows[then + a] + then + b)] - matrix[np.uint64(rows[i] + j)]
                    total -= matrix[np.uint64(rows[then + a] + now + b)]
                covariances[own, a, b] = covariances[own, b, a] = covariances[own, a, b] + total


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
