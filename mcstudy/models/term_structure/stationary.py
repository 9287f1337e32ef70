"""The factors' stationary law, which the first date has, and the likelihood's gradient by way of it.

The dynamics are one vector, as `pack` makes it. A search needs both at every point, so both are compiled.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import cholesky
from mcstudy.models.term_structure.scratch import scratch


class System(NamedTuple):
    """The dynamics, and the stationary mean and variance."""

    alpha: Array
    h: Array
    Q: Array
    mean: Array
    variance: Array


def stationary_system(dynamics: Array, m: int) -> System | None:
    """None unless Q is positive definite and h stable."""
    system = System(np.empty(m), np.empty((m, m)), np.empty((m, m)), np.empty(m), np.empty((m, m)))
    return system if _fill(dynamics, *system) else None


@jit
def _fill(dynamics: Array, alpha: Array, h: Array, Q: Array, mean: Array, variance: Array) -> bool:
    m = alpha.size
    work = scratch((m, m))
    for i in range(m):
        alpha[i] = mean[i] = dynamics[i]
        for j in range(m):
            h[i, j] = dynamics[m + m * i + j]
            row, column = max(i, j), min(i, j)
            Q[i, j] = variance[i, j] = work[i, j] = dynamics[m + m * m + row * (row + 1) // 2 + column]
    if not cholesky(work):
        return False
    for i in range(m):
        for j in range(m):
            work[i, j] = h[i, j]
    return _double(work, mean, variance)


@jit
def dynamics_score(
    h: Array, mean: Array, variance: Array, on_B: Array, on_Q: Array, on_mean: Array, on_variance: Array, out: Array
) -> None:
    """The whole gradient in the dynamics, from those of `Smoothed`, which hold the first date's law."""
    m = mean.size
    A, a, P = scratch((m, m)), scratch((m,)), scratch((m, m))
    for i in range(m):
        a[i] = on_mean[i]
        for j in range(m):
            A[i, j], P[i, j] = h[j, i], on_variance[i, j]
    failure = 0.0 if _double(A, a, P) else math.nan
    for i in range(m):
        out[i] = on_B[i, 0] + a[i] + failure
        for j in range(m):
            total = on_B[i, 1 + j] + a[i] * mean[j]
            for k in range(m):
                for n in range(m):
                    total += 2 * P[i, k] * h[k, n] * variance[n, j]
            out[m + m * i + j] = total
            if j <= i:
                out[m + m * m + i * (i + 1) // 2 + j] = (on_Q[i, j] + P[i, j]) * (1 if i == j else 2)


@leaf
def _double(A: Array, a: Array, P: Array) -> bool:
    """Replace a and P by the solutions of x = a + A x and X = P + A X A'. False unless A is stable."""
    m = a.size
    work = scratch((2, m + 1, m))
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
