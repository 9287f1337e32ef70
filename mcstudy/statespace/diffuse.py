"""The exact diffuse start, by the augmented filter (de Jong, 1991; Durbin and Koopman, 2012, section 5.7).

The first state is a + A b + (a finite part), where nothing is known of the vector b. The ordinary filter runs at
b = 0. Any other b would add A[t] b to the state's mean and take X[t] b from the prediction error, so b is the
coefficient of a weighted regression of v on X. That regression is solved a row at a time by Givens rotations
(Gentleman, 1973). It keeps its digits with nearly collinear regressors, in any units, and a wrong guess of whether
some number is zero does not reach the result.

The triangle of the regression holds U b = c, with U unit upper triangular and independent errors of variances D.
D is on its diagonal, U above it, and c in the column after the last. A row with an infinite D is still empty.
Once the filter has forgotten its start, A is negligible and the regression stops. Other letters are as in `system`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import cholesky, cholesky_log_determinant, copy, fill
from mcstudy.kernels.views import at
from mcstudy.statespace.filtering import (
    FILTERED,
    PREDICTED,
    Record,
    begin_filter,
    filter_covariances,
    filter_means,
    sum_squares,
)
from mcstudy.statespace.sparse import move
from mcstudy.statespace.symbolic import CANCELLED
from mcstudy.statespace.system import System

COLUMNS, DATES, RANK = range(3)
_FORGOTTEN = 1e-24  # The share of a variance that b may still account for when the regression stops.


class Diffuse(NamedTuple):
    """The regression on the diffuse part. Its dated arrays are filled for the first ``sizes[DATES]`` dates."""

    sizes: NDArray[np.int64]
    """The length of b, the number of dates, and how many directions of b the data determine."""
    effects: Array
    """A by (date, predicted or filtered, state, column)."""
    regressors: Array
    """X by (date, series, column)."""
    innovations: Array
    """By (date, series): the prediction error with b estimated from the past, and its precision or 0."""
    triangles: Array
    """The last triangle. If there is room, the one before date t is kept at t + 1."""
    root: Array
    """A square root of the variance of b given the sample."""
    vectors: Array
    """Row 0 is the estimate of b."""


def new_diffuse(length: int, series: int, A: Array, history: bool = False) -> Diffuse:
    """Storage for a pass with these diffuse directions."""
    states, columns = A.shape
    effects = np.empty((length, 2, states, columns))
    effects[0, PREDICTED] = A
    return Diffuse(
        np.array([columns, 0, 0]),
        effects,
        np.empty((length, series, columns)),
        np.empty((length, series, 2)),
        np.empty((length + 2 if history else 1, columns, columns + 1)),
        np.empty((columns, columns)),
        np.empty((4, states + 1)),
    )


@jit
def run_filter(system: System, y: Array, record: Record, diffuse: Diffuse) -> float:
    """Fill both records, and return the log-likelihood. ``record.errors`` is left at the estimate of b.

    The system's first variance must have been through `widening`.
    """
    begin_filter(system, record)
    total = filter_covariances(system, y, record)
    possible = filter_means(system, y, record)
    if diffuse.sizes[COLUMNS]:
        total += _regress(system.design, system.transition, record, diffuse)
    return -0.5 * (total + sum_squares(record, diffuse.sizes[DATES])) if possible else -math.inf


@leaf
def _regress(design: Array, transition: Array, record: Record, diffuse: Diffuse) -> float:
    """Estimate b. Returns the log-determinant of its precision, plus the squares at the dates that it used."""
    columns, (length, series, states) = diffuse.sizes[COLUMNS], record.gains.shape
    triangle, x, terms, widest = diffuse.triangles[0], diffuse.vectors[1], diffuse.vectors[2], diffuse.vectors[3]
    fill(triangle, 0.0)
    largest = record.work  # The size of what has gone into each entry of A, which bounds its rounding error.
    fill(largest, 0.0)
    fill(widest, 0.0)
    for k in range(columns):
        triangle[k, k] = math.inf
    total, dates, rank = 0.0, 0, 0
    while dates < length:
        t, date = dates, record.source[dates]
        Z, A, surprise = at(design, t), diffuse.effects[t, FILTERED], 0.0
        if diffuse.triangles.shape[0] > 1:
            copy(triangle, diffuse.triangles[t + 1])
        if t > 0:
            before = diffuse.effects[t - 1, FILTERED]
            move(at(transition, t), record.entries, 0, before, columns, diffuse.effects[t, PREDICTED])
            for entry in range(1, record.entries[0, 0] + 1 if rank < columns else 0):
                i, j = record.entries[entry, 0], record.entries[entry, 1]
                for k in range(columns):
                    largest[i, k] = max(largest[i, k], min(abs(at(transition, t)[i, j]), 1.0) * largest[j, k])
        for j in range(states):
            widest[j] = max(widest[j], record.covariances[date, PREDICTED, j, j])
            for k in range(columns):
                value = diffuse.effects[t, PREDICTED, j, k]
                A[j, k] = value if abs(value) > 1e-140 else 0.0  # Subnormal numbers are slow.
                largest[j, k] = max(largest[j, k], abs(value))
        for i in range(series):
            precision = record.precisions[date, i]
            for k in range(columns):
                x[k] = terms[k] = 0.0
            for j in range(states if precision > 0.0 else 0):
                for k in range(columns if Z[i, j] != 0.0 else 0):
                    x[k] += Z[i, j] * A[j, k]
                    terms[k] += abs(Z[i, j]) * largest[j, k]
            for j in range(states):
                gain = record.gains[date, i, j]
                for k in range(columns):
                    A[j, k] -= gain * x[k]
                for k in range(columns if rank < columns else 0):
                    largest[j, k] = max(largest[j, k], abs(gain * x[k]))
            for k in range(columns):
                diffuse.regressors[t, i, k] = x[k]
            x[columns] = record.errors[t, i]
            if precision > 0.0:
                surprise += x[0] * x[0] * triangle[0, 0] * precision
                precision = _rotate(triangle, columns, x, terms, 1.0 / precision)
                rank += precision == 0.0
            diffuse.innovations[t, i, 0], diffuse.innovations[t, i, 1] = x[columns], precision
            total += x[columns] * x[columns] * precision
        dates += 1
        if rank == columns and surprise < _FORGOTTEN and dates % 2 == 0 and _is_forgotten(diffuse, A, widest):
            break
    if diffuse.triangles.shape[0] > 1:
        copy(triangle, diffuse.triangles[dates + 1])
    diffuse.sizes[DATES], diffuse.sizes[RANK] = dates, rank
    _solve(triangle, columns, diffuse.vectors[0], diffuse.root)
    for t in range(dates):
        for i in range(series):
            for k in range(columns):
                record.errors[t, i] -= diffuse.regressors[t, i, k] * diffuse.vectors[0, k]
    return total + _log_determinant(triangle, columns, rank, record.work)


@leaf
def _rotate(triangle: Array, columns: int, x: Array, terms: Array, variance: float) -> float:
    """Take the row x b = x[columns], with an error of this variance, into the triangle.

    The residual is left in x[columns]. Returns its precision, which is 0 if the row filled an empty one. `terms`
    holds the size of what was summed to give each x.
    """
    for j in range(columns):
        pivot, D = x[j], triangle[j, j]
        if math.inf > D:
            scale = 1.0 / (variance + pivot * pivot * D)
            keep, take = variance * scale, pivot * D * scale
            for k in range(j + 1, columns + 1):
                u = triangle[j, k]
                triangle[j, k] = keep * u + take * x[k]
                x[k] -= pivot * u
                terms[k] += abs(pivot * u)
            triangle[j, j], variance = D * keep, variance + pivot * pivot * D
        elif abs(pivot) > CANCELLED * terms[j]:
            triangle[j, j] = variance / (pivot * pivot)
            for k in range(j + 1, columns + 1):
                triangle[j, k] = x[k] / pivot
            return 0.0
    return 1.0 / variance


@leaf
def _solve(triangle: Array, columns: int, b: Array, root: Array) -> None:
    """Fill the estimate of b and inv(U) sqrt(D). An empty row's direction is held at zero."""
    for j in range(columns - 1, -1, -1):
        b[j] = triangle[j, columns]
        for k in range(columns):
            root[j, k] = 0.0
        root[j, j] = math.sqrt(triangle[j, j]) if triangle[j, j] < math.inf else 0.0
        for later in range(j + 1, columns):
            b[j] -= triangle[j, later] * b[later]
            for k in range(later, columns):
                root[j, k] -= triangle[j, later] * root[later, k]


@leaf
def _is_forgotten(diffuse: Diffuse, A: Array, variances: Array) -> bool:
    """Whether neither b nor its error still moves any state."""
    columns, b, root = diffuse.sizes[COLUMNS], diffuse.vectors[0], diffuse.root
    _solve(diffuse.triangles[0], columns, b, root)
    for k in range(columns):
        b[k] = abs(b[k])
        for later in range(k, columns):
            b[k] += abs(root[k, later])
    for j in range(A.shape[0]):
        effect = 0.0
        for k in range(columns):
            effect += abs(A[j, k]) * b[k]
        if not effect * effect <= _FORGOTTEN * variances[j]:
            return False
    return True


@leaf
def _log_determinant(triangle: Array, columns: int, rank: int, gram: Array) -> float:
    """That of b's precision U' inv(D) U, over the directions that the data determine."""
    total = 0.0
    for i in range(columns):
        filled = triangle[i, i] < math.inf
        total -= math.log(triangle[i, i]) if filled else 0.0
        for j in range(i + 1 if rank < columns else 0):  # U U' between the filled rows, and I elsewhere.
            gram[i, j] = 1.0 if i == j else triangle[j, i] * filled
            for k in range(i + 1, columns):
                gram[i, j] += triangle[i, k] * triangle[j, k]
    if rank < columns and cholesky(gram[:columns, :columns]):
        total += cholesky_log_determinant(gram[:columns, :columns])
    return total


@leaf
def absorb_effects(Z: Array, record: Record, diffuse: Diffuse, t: int, r: Array, u: Array) -> None:
    """The smoother's step over date t's series, with each column of X root in place of the errors.

    Column k of r and of u, (series, column), is then how the smoother's r and u fall when b moves by one standard
    deviation in the k-th of its independent directions.
    """
    columns, date = diffuse.sizes[COLUMNS], record.source[t]
    for i in range(Z.shape[0] - 1, -1, -1):
        for k in range(columns):
            u[i, k] = 0.0
        for j in range(columns):
            weighted = diffuse.regressors[t, i, j] * record.precisions[date, i]
            for k in range(j, columns):
                u[i, k] += weighted * diffuse.root[j, k]
        for j in range(Z.shape[1]):
            gain = record.gains[date, i, j]
            for k in range(columns):
                u[i, k] -= gain * r[j, k]
        for j in range(Z.shape[1]):
            for k in range(columns if Z[i, j] != 0.0 else 0):
                r[j, k] += Z[i, j] * u[i, k]
