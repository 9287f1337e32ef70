"""Kim's (1994) filter for any orders and any missing values, on the shared Kalman steps.

The filter keeps one normal law for each history of the last `depth` regimes; Kim's has a depth of 1. Each date runs a
Kalman step for each history and new regime, and then replaces the two laws that differ only in their oldest regime by
one with their mixture's mean and variance. A history is a number whose lowest bit is the latest regime. This is
Hamilton's exact filter if the history and the data fix the state.
"""

import math

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import copy
from mcstudy.models.markov_switching.chain import log_chain, mix
from mcstudy.models.markov_switching.model import System
from mcstudy.statespace import predict, update


@jit
def kim_filter(
    y: Array, system: System, means: Array, logits: Array, depth: int
) -> tuple[float, Array, Array, Array, Array]:
    """The log-likelihood, the probabilities of recession, the factor, and the arguments of `smooth_regimes`.

    `y` is net of the intercepts.
    """
    length, series = y.shape
    size, count = system.design.shape[1], 1 << depth
    recession, factor, origins = np.zeros(length), np.zeros(length), np.empty((length, count))
    x, P = np.zeros((count, size)), np.empty((count, size, size))
    pair_x, pair_P, weights = np.empty((count, 2, size)), np.empty((count, 2, size, size)), np.empty((count, 2))
    drift, gain, work, observed = np.zeros(size), np.empty(size), np.empty((size, size)), np.empty(series)
    (moves, stationary), chances, last = log_chain(logits[0], logits[1]), np.empty(count), np.empty(count)
    for i in range(count):
        copy(system.covariance, P[i])
        chances[i] = stationary[i >> (depth - 1)]
        for back in range(depth - 1):
            chances[i] += moves[(i >> back) & 3]
    total = 0.0
    for t in range(length):
        for i in range(count):
            predict(x[i], P[i], drift, system.transition, system.shock_loadings, work)
            for regime in range(2):
                j, oldest = (2 * i + regime) % count, i >> (depth - 1)
                for n in range(series):
                    observed[n] = y[t, n] - system.design[n, 0] * means[regime]
                copy(x[i], pair_x[j, oldest])
                copy(P[i], pair_P[j, oldest])
                density = update(pair_x[j, oldest], pair_P[j, oldest], system.design, system.noise, observed, gain)
                weights[j, oldest] = chances[i] + moves[2 * (i & 1) + regime] + density
        density = 0.0
        for j in range(count):
            chances[j], origins[t, j] = mix(weights[j, 0], weights[j, 1])
            _collapse(pair_x[j], pair_P[j], origins[t, j], x[j], P[j])
            density = mix(density, chances[j])[0] if j else chances[j]
        for j in range(count):
            chances[j] -= density
            last[j] = math.exp(chances[j])
            recession[t] = min(recession[t] + (j & 1) * last[j], 1.0)
            factor[t] += last[j] * (means[j & 1] + x[j, 0])
        total += density
    return total, recession, factor, last, origins


@leaf
def _collapse(xs: Array, Ps: Array, share: float, x: Array, P: Array) -> None:
    """The mean and variance of a mixture of two laws, of which the second has this share."""
    for a in range(x.size):
        gap = xs[1, a] - xs[0, a]
        x[a] = xs[0, a] + share * gap
        for b in range(x.size):
            P[a, b] = (1.0 - share) * (Ps[0, a, b] + share * gap * (xs[1, b] - xs[0, b])) + share * Ps[1, a, b]
