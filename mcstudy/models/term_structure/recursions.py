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
from mcstudy.models.term_structure.scratch import scratch


class Tape(NamedTuple):
    """What the filter leaves for the smoother."""

    means: Array
    """The predicted ones."""
    covariances: Array
    """By (date, predicted or filtered, ...)."""
    gains: Array
    errors: Array
    precisions: Array


def new_tape(length: int, m: int) -> Tape:
    return Tape(*(np.empty((length, *shape)) for shape in ((m,), (2, m, m), (m, m), (m,), (m,))))


@functools.cache
def forward_pass(m: int) -> Any:
    def forward(
        R: Array, y: Array, left: Array, counts: Any, variance: float, out: Array,
        alpha: Array, h: Array, Q: Array, first_mean: Array, first_variance: Array,
        means: Array, covariances: Array, gains: Array, errors: Array, precisions: Array,
    ) -> None:  # fmt: skip
        """Fill the tape, and `out` with each date's log-density. Its regression has `left` a sum of squares."""
        a, P, ha, hP, M = scratch((m,)), scratch((m, m)), scratch((m,)), scratch((m, m)), scratch((m,))
        for i in range(m):
            a[i] = first_mean[i]
            for j in range(m):
                P[i, j] = first_variance[i, j]
        constant = math.log(2 * math.pi * variance)
        for t in range(len(y)):
            for i in range(m):
                means[t, i] = a[i]
                for j in range(m):
                    covariances[t, 0, i, j] = P[i, j]
            product, squares = 1.0, left[t] * (1.0 / variance)
            for i in range(m):
                F, v = variance, 0.0 if math.isnan(y[t, i]) else y[t, i]  # Then the row of R is zero.
                for j in range(m):
                    M[j] = 0.0
                    for k in range(m):
                        M[j] += P[j, k] * R[t, i, k]
                    F += R[t, i, j] * M[j]
                    v -= R[t, i, j] * a[j]
                precision = 1.0 / F
                errors[t, i], precisions[t, i] = v, precision
                for j in range(m):
                    gains[t, i, j] = gain = M[j] * precision
                    a[j] += gain * v
                    for k in range(m):
                        P[j, k] = P[k, j] if k < j else P[j, k] - gain * M[k]
                product, squares = product * (F * (1.0 / variance)), squares + v * v * precision
            out[t] = -0.5 * (math.log(product) + squares + counts[t] * constant)
            for i in range(m):
                ha[i] = 0.0
                for j in range(m):
                    covariances[t, 1, i, j], hP[i, j] = P[i, j], 0.0
                    ha[i] += h[i, j] * a[j]
                    for k in range(m):
                        hP[i, j] += h[i, k] * P[k, j]
            for i in range(m):
                a[i] = alpha[i] + ha[i]
                for j in range(m):
                    total = Q[i, j]
                    for k in range(m):
                        total += hP[i, k] * h[j, k]
                    P[i, j] = P[j, i] if j < i else total

    return jit(forward, fastmath={"contract"})


@functools.cache
def backward_pass(m: int) -> Any:
    def backward(
        R: Array, h: Array, x: Array, V: Array, on_B: Array, on_Q: Array, on_mean: Array, on_variance: Array,
        a: Array, P: Array, gains: Array, errors: Array, precisions: Array,
    ) -> None:  # fmt: skip
        """Fill the smoothed means x and variances V, and the gradients of `Smoothed`, which start at zero."""
        r, later, Nk = scratch((m,)), scratch((m,)), scratch((m,))
        N, kept, Nh = scratch((m, m)), scratch((m, m)), scratch((m, m))
        for t in range(len(x) - 1, -1, -1):
            for i in range(m - 1, -1, -1):
                weight, surprise = precisions[t, i], errors[t, i] * precisions[t, i]
                for j in range(m):
                    Nk[j] = 0.0
                    for k in range(m):
                        Nk[j] += N[j, k] * gains[t, i, k]
                    weight += gains[t, i, j] * Nk[j]
                    surprise -= gains[t, i, j] * r[j]
                for j in range(m):
                    r[j] += surprise * R[t, i, j]
                    for k in range(m):
                        change = (weight * R[t, i, j] - Nk[j]) * R[t, i, k] - R[t, i, j] * Nk[k]
                        N[j, k] = N[k, j] if k < j else N[j, k] + change
            for i in range(m):
                mean = a[t, i]
                for j in range(m):
                    mean += P[t, 0, i, j] * r[j]
                    kept[i, j], Nh[i, j] = 1.0 * (i == j), 0.0
                    for k in range(m):
                        kept[i, j] -= P[t, 0, i, k] * N[k, j]
                        Nh[i, j] += N[i, k] * h[k, j]
                x[t, i] = mean
                for j in range(m):
                    on_B[j, 1 + i] += later[j] * mean
                    total = 0.0
                    for k in range(m):
                        total += kept[i, k] * P[t, 0, k, j]
                    V[t, i, j] = V[t, j, i] if j < i else total
            if t == 0:
                break
            for i in range(m):
                later[i] = r[i]
                on_B[i, 0] += r[i]
                for j in range(m):
                    on_Q[i, j] += (r[i] * r[j] - N[i, j]) / 2
                    for k in range(m):
                        on_B[i, 1 + j] -= Nh[i, k] * P[t - 1, 1, k, j]
            for i in range(m):
                r[i] = 0.0
                for j in range(m):
                    r[i] += h[j, i] * later[j]
                    N[i, j] = 0.0
                    for k in range(m):
                        N[i, j] += h[k, i] * Nh[k, j]
        for i in range(m):
            on_mean[i] = r[i]
            for j in range(m):
                on_variance[i, j] = (r[i] * r[j] - N[i, j]) / 2

    return jit(backward, fastmath={"contract"})


@functools.cache
def expected_squares(m: int) -> Any:
    def squares(R: Array, y: Array, left: Array, x: Array, V: Array) -> float:
        """The expected sum of the squares of y - R x over all dates, plus those that the regressions have `left`."""
        total = 0.0
        for t in range(len(x)):
            own = left[t]
            for i in range(m):
                gap, spread = y[t, i], 0.0
                for j in range(i, m):
                    gap -= R[t, i, j] * x[t, j]
                    for k in range(i, m):
                        spread += R[t, i, j] * V[t, j, k] * R[t, i, k]
                own += gap * gap + spread if R[t, i, i] != 0.0 else 0.0
            total += own
        return total

    return jit(squares, fastmath={"contract"})
