"""The Kalman filter and smoother for a collapsed panel, with the letters of Durbin and Koopman (2012).

    y[t] = R[t] x[t] + noise[t],  R upper triangular        x[t] = alpha + h x[t-1] + w[t],  Var(w) = Q

A fit makes dozens of passes. These are compiled for the number of factors, which unrolls every loop, and the way back
also gives the log-likelihood's gradient in the dynamics (Koopman and Shephard, 1992).
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit


class Tape(NamedTuple):
    """What the filter leaves for the smoother. The moments are by (date, predicted or filtered, ...)."""

    means: Array
    covariances: Array
    gains: Array
    errors: Array
    precisions: Array


def new_tape(length: int, m: int) -> Tape:
    return Tape(*(np.zeros((length, *shape)) for shape in ((2, m), (2, m, m), (m, m), (m,), (m,))))


def stationary(h: Array, drift: Array, Q: Array) -> tuple[Array, Array] | None:
    """The solutions of a = drift + h a and P = Q + h P h', by doubling. None unless h is stable."""
    a, P = drift.copy(), Q.copy()
    return (a, P) if _double(h.copy(), a, P, np.empty((2, len(h) + 1, len(h)))) else None


@jit
def _double(A: Array, a: Array, P: Array, work: Array) -> bool:
    m = a.size
    for _ in range(48):
        for i in range(m):
            work[0, m, i] = 0.0
            for j in range(m):
                work[0, m, i] += A[i, j] * a[j]
                work[0, i, j] = work[1, i, j] = 0.0
                for k in range(m):
                    work[0, i, j] += A[i, k] * P[k, j]
                    work[1, i, j] += A[i, k] * A[k, j]
        left = 0.0
        for i in range(m):
            a[i] += work[0, m, i]
            for j in range(m):
                for k in range(m):
                    P[i, j] += work[0, i, k] * A[j, k]
        for i in range(m):
            for j in range(m):
                A[i, j] = work[1, i, j]
                left += abs(A[i, j])
        if left < 1e-30:
            return True
    return False


@functools.cache
def forward_pass(m: int) -> Any:
    def forward(
        R: Array, y: Array, variance: float, alpha: Array, h: Array, Q: Array, costs: Array,
        a: Array, P: Array, gains: Array, errors: Array, precisions: Array,
    ) -> None:  # fmt: skip
        """Go on from the first prediction. `costs` gets each date's sum of log(F / variance) + v^2 / F."""
        for t in range(len(y)):
            for i in range(m if t else 0):
                total = alpha[i]
                for j in range(m):
                    total += h[i, j] * a[t - 1, 1, j]
                a[t, 0, i] = total
                for j in range(m):  # The filtered variance's place holds h P for now.
                    total = 0.0
                    for k in range(m):
                        total += h[i, k] * P[t - 1, 1, k, j]
                    P[t, 1, i, j] = total
                for j in range(i + 1):
                    total = Q[i, j]
                    for k in range(m):
                        total += P[t, 1, i, k] * h[j, k]
                    P[t, 0, i, j] = P[t, 0, j, i] = total
            for i in range(m):
                a[t, 1, i] = a[t, 0, i]
                for j in range(m):
                    P[t, 1, i, j] = P[t, 0, i, j]
            product, squares = 1.0, 0.0
            for i in range(m):
                F, v = variance, 0.0 if math.isnan(y[t, i]) else y[t, i]  # Then the row of R is zero.
                for j in range(m):
                    total = 0.0
                    for k in range(m):
                        total += P[t, 1, j, k] * R[t, i, k]
                    gains[t, i, j] = total
                    F += R[t, i, j] * total
                    v -= R[t, i, j] * a[t, 1, j]
                errors[t, i], precisions[t, i] = v, 1.0 / F
                for j in range(m - 1, -1, -1):
                    gain = gains[t, i, j] * precisions[t, i]
                    for k in range(j + 1):
                        P[t, 1, j, k] = P[t, 1, k, j] = P[t, 1, j, k] - gain * gains[t, i, k]
                    a[t, 1, j] += gain * v
                    gains[t, i, j] = gain
                product, squares = product * (F * (1.0 / variance)), squares + v * v * precisions[t, i]
            costs[t] = math.log(product) + squares

    return jit(forward, fastmath={"contract"})


@functools.cache
def backward_pass(m: int) -> Any:
    def backward(
        R: Array, h: Array, x: Array, V: Array, sums: Array, vectors: Array,
        a: Array, P: Array, gains: Array, errors: Array, precisions: Array,
    ) -> None:  # fmt: skip
        """Fill the smoothed means x and variances V. `sums` and `vectors` start at zero, and end as follows.

        sums[0] and vectors[0] are N and r at the first date. Over the later dates, sums[1] adds up r r' - N
        and sums[2] N h P[t-1|t-1]; the rest is work space. vectors[1 + t] is r at date t.
        """
        for t in range(len(x) - 1, -1, -1):
            for i in range(m - 1, -1, -1):
                weight, surprise = precisions[t, i], errors[t, i] * precisions[t, i]
                for j in range(m):
                    total = 0.0
                    for k in range(m):
                        total += sums[0, j, k] * gains[t, i, k]
                    sums[3, 0, j] = total
                    weight += gains[t, i, j] * total
                    surprise -= gains[t, i, j] * vectors[0, j]
                for j in range(m):
                    vectors[0, j] += surprise * R[t, i, j]
                    for k in range(j + 1):
                        change = (weight * R[t, i, j] - sums[3, 0, j]) * R[t, i, k] - R[t, i, j] * sums[3, 0, k]
                        sums[0, j, k] = sums[0, k, j] = sums[0, j, k] + change
            for i in range(m):
                mean, vectors[1 + t, i] = a[t, 0, i], vectors[0, i]
                for j in range(m):
                    mean += P[t, 0, i, j] * vectors[0, j]
                    kept, moved = 1.0 * (i == j), 0.0
                    for k in range(m):
                        kept -= P[t, 0, i, k] * sums[0, k, j]
                        moved += sums[0, i, k] * h[k, j]
                    sums[3, i, j], sums[4, i, j] = kept, moved  # I - P N, and N h.
                x[t, i] = mean
                for j in range(i + 1):
                    total = 0.0
                    for k in range(m):
                        total += sums[3, i, k] * P[t, 0, k, j]
                    V[t, i, j] = V[t, j, i] = total
            if t == 0:
                break
            for i in range(m):
                total = 0.0
                for j in range(m):
                    sums[1, i, j] += vectors[1 + t, i] * vectors[1 + t, j] - sums[0, i, j]
                    total += h[j, i] * vectors[1 + t, j]
                    earlier, on_h = 0.0, 0.0
                    for k in range(m):
                        earlier += h[k, i] * sums[4, k, j]
                        on_h += sums[4, i, k] * P[t - 1, 1, k, j]
                    sums[0, i, j] = earlier
                    sums[2, i, j] += on_h
                vectors[0, i] = total

    return jit(backward, fastmath={"contract"})


@jit
def expected_squares(R: Array, y: Array, x: Array, V: Array) -> float:
    """The expected sum of the squares of y - R x, over all dates."""
    length, m = x.shape
    total = 0.0
    for t in range(length):
        for i in range(m):
            gap, spread = y[t, i], 0.0
            for j in range(i, m):
                gap -= R[t, i, j] * x[t, j]
                for k in range(i, m):
                    spread += R[t, i, j] * V[t, j, k] * R[t, i, k]
            total += gap * gap + spread if R[t, i, i] != 0.0 else 0.0
    return total
