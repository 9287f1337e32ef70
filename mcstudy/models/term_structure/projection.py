"""Least squares at every date, by the modified Gram-Schmidt method.

With a date's loadings Z = Q R, the vector Q'y = R x + noise holds all that its yields say about the factors x, and
its noise is as white as theirs. That solves the regression, and collapses the panel for the Kalman filter
(Jungbacker and Koopman, 2015).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import long_dot
from mcstudy.models.term_structure.panel import Panel

_DEPENDENT = 1e-20  # A loading is dependent if the others leave less than this share of its sum of squares.


class Projection(NamedTuple):
    roots: Array
    """R by date. A factor that the date cannot tell from the earlier ones has a row of zeros."""
    collapsed: Array
    """Q'y by date; NaN for such a factor."""
    factors: Array
    """The least-squares factors, with zero for such a factor."""
    residuals: Array
    """By observation, over the noise's relative standard deviation."""
    squares: Array
    """Each date's sum of squared residuals."""


def project(panel: Panel, table: Array, codes: Any = None) -> Projection:
    """Regress on a table's loadings, net of its intercepts. `codes` gives each observation's column in it."""
    length, size = len(panel), len(table) - 1
    out = Projection(
        np.zeros((length, size, size)),
        np.empty((length, size)),
        np.empty((length, size)),
        np.empty(panel._values.size),
        np.empty(length),
    )
    work = np.empty((size + 1, panel._seen.shape[1]))
    _project(panel._starts, panel._codes if codes is None else codes, panel._scales, panel._values, table, work, *out)
    return out


@jit
def inverse_products(roots: Array, out: Array, work: Array) -> None:
    """inv(Z'Z) at each date, from the inverse of R, which `work` holds."""
    size = len(work)
    for t in range(len(roots)):
        for i in range(size - 1, -1, -1):
            work[i, i] = 1.0 / roots[t, i, i]
            for j in range(size - 1, i - 1, -1):
                total = 0.0
                for k in range(i + 1, j + 1):
                    total -= roots[t, i, k] * work[k, j]
                work[i, j] = total * work[i, i] if j > i else work[i, i]
                total = 0.0
                for k in range(j, size):
                    total += work[i, k] * work[j, k]
                out[t, i, j] = out[t, j, i] = total


@jit
def evaluate(starts: Any, codes: Any, table: Array, factors: Array, out: Array) -> None:
    """Each observation's intercept, plus its loadings times its date's factors."""
    length, size = factors.shape
    for t in range(length):
        places, values = codes[starts[t] : starts[t + 1]], out[starts[t] : starts[t + 1]]
        for i in range(places.size):
            total = table[size, places[i]]
            for j in range(size):
                total += table[j, places[i]] * factors[t, j]
            values[i] = total


@jit
def _project(
    starts: Any,
    codes: Any,
    scales: Array,
    y: Array,
    table: Array,
    work: Array,
    roots: Array,
    collapsed: Array,
    factors: Array,
    residuals: Array,
    squares: Array,
) -> None:
    _all_dates(starts, codes, scales, y, table, work, Projection(roots, collapsed, factors, residuals, squares))


@leaf
def _all_dates(starts: Any, codes: Any, scales: Array, y: Array, table: Array, work: Array, out: Projection) -> None:
    size = len(table) - 1
    for t in range(starts.size - 1):
        first, last = starts[t], starts[t + 1]
        count, places, observed, left = last - first, codes[first:last], y[first:last], out.residuals[first:last]
        for j in range(size):
            for i in range(count):
                work[j, i] = table[j, places[i]]
        for i in range(count):
            left[i] = observed[i] - table[size, places[i]]
        if scales.size:
            for i in range(count):
                left[i] *= scales[first + i]
                for j in range(size):
                    work[j, i] *= scales[first + i]
        _regress(work, left, out.roots[t], out.collapsed[t], out.factors[t])
        out.squares[t] = long_dot(left, left)


@leaf(forceinline=True)
def _regress(work: Array, left: Array, R: Array, collapsed: Array, x: Array) -> None:
    """Regress `left` on the first rows of `work`, leaving the residuals in it."""
    size, count = x.size, left.size
    for j in range(size):
        column = work[j, :count]
        remaining, explained = long_dot(column, column), 0.0
        for i in range(j):
            explained += R[i, j] * R[i, j]
        if remaining <= _DEPENDENT * explained:
            collapsed[j] = math.nan
            continue
        R[j, j] = length = math.sqrt(remaining)
        precision = 1.0 / remaining
        for later in range(j + 1, size):
            R[j, later] = length * _remove(column, precision, work[later, :count])
        collapsed[j] = length * _remove(column, precision, left)
    for j in range(size - 1, -1, -1):
        total = collapsed[j]
        for later in range(j + 1, size):
            total -= R[j, later] * x[later]
        x[j] = 0.0 if R[j, j] == 0.0 else total / R[j, j]


@leaf(forceinline=True)
def _remove(column: Array, precision: float, target: Array) -> float:
    slope = long_dot(column, target) * precision
    for i in range(column.size):
        target[i] -= slope * column[i]
    return slope
