"""The moments of equation 21, compiled for the number of factors.

The factors x are estimates. Their errors have the variances U by date, and the covariances L with the date before.
"""

import functools
from typing import Any

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit
from mcstudy.models.term_structure.scratch import scratch


@functools.cache
def sample_moments(m: int) -> Any:
    def moments(x: Array, U: Array, L: Array, means: Array, out: Array) -> None:
        """Fill `means` for x[t-1] and x[t], and `out`. Both start at zero.

        `out` gets Var(x[t-1]), the same net of U, and Cov(x[t], x[t-1]) net of L.
        """
        share = 1.0 / (len(x) - 1)
        for t in range(1, len(x)):
            for i in range(m):
                means[0, i] += share * x[t - 1, i]
                means[1, i] += share * x[t, i]
        for t in range(1, len(x)):
            for i in range(m):
                past, present = x[t - 1, i] - means[0, i], x[t, i] - means[1, i]
                for j in range(m):
                    other = x[t - 1, j] - means[0, j]
                    out[0, i, j] += share * (past * other)
                    out[1, i, j] += share * (past * other - U[t - 1, i, j])
                    out[2, i, j] += share * (present * other - L[t, i, j])

    return jit(moments)


@functools.cache
def date_terms(m: int) -> Any:
    def terms(x: Array, U: Array, L: Array, means: Array, precision: Array, h: Array, out: Array) -> None:
        """Each date's influence on alpha and h, and its term of the mean that is Q, by (parameter, date).

        `precision` is the inverse of the net variance. The moments for Q have no slope in alpha or h.
        """
        past, w, moved = scratch((m,)), scratch((m,)), scratch((m, m))
        for t in range(len(x) - 1):
            for i in range(m):
                past[i] = x[t, i] - means[0, i]
            for i in range(m):
                w[i] = x[t + 1, i] - means[1, i]
                for j in range(m):
                    w[i] -= h[i, j] * past[j]
                    moved[i, j] = -L[t + 1, i, j]
                    for k in range(m):
                        moved[i, j] += h[i, k] * U[t, k, j]
            for i in range(m):
                on_alpha = w[i]
                for j in range(m):
                    on_h, on_Q = 0.0, w[i] * w[j] - U[t + 1, i, j]
                    for k in range(m):
                        on_h += precision[j, k] * (w[i] * past[k] + moved[i, k])
                        on_Q += h[i, k] * L[t + 1, j, k] - moved[i, k] * h[j, k]
                    on_alpha -= means[0, j] * on_h
                    out[m + m * i + j, t] = on_h
                    if j <= i:
                        out[m + m * m + i * (i + 1) // 2 + j, t] = on_Q
                out[i, t] = on_alpha

    return jit(terms, fastmath={"contract"})
