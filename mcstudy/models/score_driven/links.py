"""Links from free parameters to valid ones. They work in a model's `system` and on plain numbers."""

from typing import Any

import numpy as np
from numpy import ndarray

from mcstudy.kernels import leaf
from mcstudy.kernels.autoregression import durbin_levinson


@leaf
def variance(log_deviation: Any) -> Any:
    """A positive variance from the log of its standard deviation.

    Args:
        log_deviation: A number or an array, real or complex.

    Returns:
        ``exp(2 log_deviation)``.
    """
    return np.exp(2.0 * log_deviation)


@leaf
def stable_coefficients(free: ndarray, out: ndarray) -> None:
    """Fill `out` with the coefficients of a stationary autoregression.

    Its partial autocorrelations are ``tanh(free)``; the Durbin-Levinson recursion gives the rest.

    Args:
        free: Any numbers, (order,).
        out: Receives the coefficients, (order,) or longer. Nothing is returned.
    """
    for order in range(free.size):
        out[order] = np.tanh(free[order])
    durbin_levinson(out, free.size)


@leaf
def covariance(log_deviations: ndarray, free: ndarray, out: ndarray) -> None:
    """Fill the top left of `out` with a positive definite covariance matrix.

    ``tanh(free)`` are the partial correlations of the pairs (1, 2), (1, 3), (2, 3), (1, 4), ..., each given
    the variables before the pair's first. For three variables this is equation G.2.

    Args:
        log_deviations: The logs of the k standard deviations.
        free: Any k (k - 1) / 2 numbers.
        out: Receives the matrix, (k, k) or larger. Nothing is returned.
    """
    size = log_deviations.size
    for i in range(size):  # The Cholesky factor, in the lower triangle.
        rest = np.exp(log_deviations[i])
        for j in range(i):
            angle = free[i * (i - 1) // 2 + j]
            out[i, j] = rest * np.tanh(angle)
            rest = rest / np.cosh(angle)
        out[i, i] = rest
    for i in range(size - 1, -1, -1):  # Its square, in an order that overwrites only what has been used.
        for j in range(i, -1, -1):
            total = out[i, 0] * out[j, 0]
            for r in range(1, j + 1):
                total += out[i, r] * out[j, r]
            out[i, j] = out[j, i] = total
