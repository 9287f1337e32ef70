"""Kim's (1994) filter for any orders and any missing values, on the shared Kalman steps.

Each date runs a Kalman step for each pair of regimes, i before and j now, and then replaces the two normal laws that
end in j by one with their mixture's mean and variance. Without autoregression this is Hamilton's exact filter.
"""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import copy
from mcstudy.models.markov_switching.chain import log_chain, mix
from mcstudy.models.markov_switching.model import System
from mcstudy.statespace import predict, update


@jit
def kim_filter(y: Array, system: System, means: Array, logits: Array) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, the probabilities of recession, the factor, and the `origins` of `smooth_regimes`.

    `y` is net of the intercepts.
    """
    length, series = y.shape
    size = system.design.shape[1]
    recession, factor, origins = np.empty(length), np.empty(length), np.empty((length, 2))
    x, P = np.zeros((2, size)), np.empty((2, size, size))
    pair_x, pair_P, weights = np.empty((2, 2, size)), np.empty((2, 2, size, size)), np.empty((2, 2))
    drift, gain, work, observed = np.zeros(size), np.empty(size), np.empty((size, size)), np.empty(series)
    moves, chances = log_chain(logits[0], logits[1])
    for i in range(2):
        copy(system.covariance, P[i])
    total = 0.0
    for t in range(length):
        for i in range(2):
            predict(x[i], P[i], drift, system.transition, system.shock_loadings, work)
            for j in range(2):
                for n in range(series):
                    observed[n] = y[t, n] - system.design[n, 0] * means[j]
                copy(x[i], pair_x[j, i])
                copy(P[i], pair_P[j, i])
                density = update(pair_x[j, i], pair_P[j, i], system.design, system.noise, observed, gain)
                weights[j, i] = chances[i] + moves[2 * i + j] + density
        for j in range(2):
            weights[j, 0], origins[t, j] = mix(weights[j, 0], weights[j, 1])
            _collapse(pair_x[j], pair_P[j], origins[t, j], x[j], P[j])
        density, recession[t] = mix(weights[0, 0], weights[1, 0])
        chances = weights[0, 0] - density, weights[1, 0] - density
        factor[t] = (1.0 - recession[t]) * (means[0] + x[0, 0]) + recession[t] * (means[1] + x[1, 0])
        total += density
    return total, recession, factor, origins


@leaf
def _collapse(xs: Array, Ps: Array, share: float, x: Array, P: Array) -> None:
    """The mean and variance of a mixture of two laws, of which the second has this share."""
    for a in range(x.size):
        gap = xs[1, a] - xs[0, a]
        x[a] = xs[0, a] + share * gap
        for b in range(x.size):
            P[a, b] = (1.0 - share) * (Ps[0, a, b] + share * gap * (xs[1, b] - xs[0, b])) + share * Ps[1, a, b]
