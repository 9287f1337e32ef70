"""Simulating a system. The letters are those of `system`."""

import math

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.innovations.sampling import Sampler, draw_shocks
from mcstudy.kernels import Streams, jit, leaf, stream
from mcstudy.kernels.linalg import copy
from mcstudy.kernels.views import at
from mcstudy.statespace.system import System, member


@jit
def simulate_block(streams: Streams, block: System, sampler: Sampler, shocks: Array, x: Array, y: Array) -> None:
    """Fill each sample of y from its own stream. `shocks` and x are work space, by date."""
    first, work = np.empty(x.shape[1]), np.empty((x.shape[1], x.shape[1]))
    for index in range(y.shape[0]):
        _draw(stream(streams, index), sampler, first, shocks)
        _follow(member(block, index), first, shocks, x, y[index], work)


@jit
def follow_shocks(system: System, first: Array, shocks: Array, x: Array, y: Array) -> None:
    """Fill the states x and the data y from the shocks, and from a standard normal number for each first state.

    The first state's diffuse part is at its mean. If y has fewer dates than x, the first dates are a burn-in, under the
    matrices of y's first date.
    """
    _follow(system, first, shocks, x, y, np.empty((first.size, first.size)))


@leaf
def _draw(rng: np.random.Generator, sampler: Sampler, first: Array, shocks: Array) -> None:
    for j in range(first.size):
        first[j] = rng.standard_normal()
    draw_shocks(rng, sampler, shocks)


@leaf
def _follow(system: System, first: Array, shocks: Array, x: Array, y: Array, work: Array) -> None:
    """Only the transition needs the dates in turn. The other matrices are applied an entry at a time."""
    states, own = system.shock_loadings.shape[1:]
    burn_in = x.shape[0] - y.shape[0]
    _apply(system.drift, system.shock_loadings, shocks, burn_in, x)
    _first_state(system, first, x[0], work)
    for t in range(1, x.shape[0]):
        T, before, now = at(system.transition, max(t - burn_in, 0)), x[t - 1], x[t]
        for j in range(states):
            total = now[j]
            for k in range(states):
                total += T[j, k] * before[k]
            now[j] = total
    _apply(system.intercept, system.design, x[burn_in:], 0, y)
    noise, variances = shocks[burn_in:, own:], system.noise_variances
    for i in range(noise.shape[1]):
        deviation = math.sqrt(variances[0, i])
        for t in range(y.shape[0]):
            y[t, i] += (math.sqrt(variances[t, i]) if len(variances) > 1 else deviation) * noise[t, i]


@leaf
def _apply(constant: Array, matrix: Array, values: Array, burn_in: int, out: Array) -> None:
    """``out = constant + matrix @ values`` at each date, without the entries that are always zero."""
    for j in range(out.shape[1]):
        for t in range(out.shape[0]):
            out[t, j] = constant[max(t - burn_in, 0), j] if len(constant) > 1 else constant[0, j]
        for k in range(matrix.shape[2]):
            entry = matrix[0, j, k]
            for t in range(out.shape[0] if entry != 0.0 or len(matrix) > 1 else 0):
                out[t, j] += (matrix[max(t - burn_in, 0), j, k] if len(matrix) > 1 else entry) * values[t, k]


@leaf
def _first_state(system: System, z: Array, x: Array, P: Array) -> None:
    """Each element given those before it, which allows a singular variance."""
    copy(system.initial_mean, x)
    copy(system.initial_covariance, P)
    for j in range(x.size):
        if P[j, j] > 1e-12 * system.initial_covariance[j, j] > 0.0:
            deviation = math.sqrt(P[j, j])
            for i in range(j, x.size):
                x[i] += P[i, j] / deviation * z[j]
            for i in range(j + 1, x.size):
                for k in range(j + 1, x.size):
                    P[i, k] -= P[i, j] * P[j, k] / P[j, j]
