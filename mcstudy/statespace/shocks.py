"""The disturbance smoother, for the standardized shocks. The letters are those of `system`.

A smoothed shock is R'r for the state's shocks, and sqrt(noise) u with u = v / F - k'r for a series'.
G is the variance of the smoothed shocks, which is I less the variance of their errors, and C is their
covariance with r. Carrying C further back gives their covariances with earlier dates' smoothed shocks.
The error in estimating the diffuse part (see `diffuse`) takes W W' from all these covariances, where W is how the
smoothed shocks move with it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import apply, copy, dot, fill
from mcstudy.kernels.views import at
from mcstudy.statespace.diffuse import COLUMNS, DATES, Diffuse, absorb_effects
from mcstudy.statespace.filtering import Record
from mcstudy.statespace.sparse import move, move_covariance
from mcstudy.statespace.steps import add_rank_two, has_settled
from mcstudy.statespace.system import System


class ShockMoments(NamedTuple):
    """The smoothed shocks and their variances. Those of date t are stored at date ``source[t]``."""

    means: Array
    """(shock, date), so that sums over dates are contiguous."""
    source: NDArray[np.int64]
    variances: Array
    """G by (date, shock, shock)."""
    links: Array
    """The last C, (shock, state)."""
    effects: Array
    """The last W, (shock, column)."""
    matrices: Array
    vectors: Array


def new_shock_moments(length: int, shocks: int, states: int) -> ShockMoments:
    """Storage for any number of passes. `shocks` counts the state's shocks and the series."""
    return ShockMoments(
        np.empty((shocks, length)),
        np.empty(length, np.int64),
        np.empty((length, shocks, shocks)),
        np.empty((shocks, states)),
        np.empty((shocks, states)),
        np.empty((3, states, states)),
        np.empty((2, states)),
    )


@jit
def smooth_shocks(system: System, record: Record, diffuse: Diffuse, out: ShockMoments) -> None:
    """Fill `out` from the filter's records."""
    _smooth_means(system, record, out.means, out.vectors)
    _smooth_variances(system, record, diffuse, out)


@leaf
def _smooth_means(system: System, record: Record, means: Array, work: Array) -> None:
    """Fill the smoothed shocks, (shock, date), from the filter's record. `work` holds two states."""
    (states, own), series = system.shock_loadings.shape[1:], record.errors.shape[1]
    fill(work, 0.0)
    for t in range(record.source.size - 1, -1, -1):
        Z, T, R = at(system.design, t), at(system.transition, t), at(system.shock_loadings, t)
        gains, precisions = record.gains[record.source[t]], record.precisions[record.source[t]]
        r, earlier = work[t & 1], work[1 - (t & 1)]
        for i in range(series - 1, -1, -1):
            u = record.errors[t, i] * precisions[i]
            for j in range(states):
                u -= gains[i, j] * r[j]
            for j in range(states):
                r[j] += Z[i, j] * u
            means[own + i, t] = math.sqrt(at(system.noise_variances, t)[i]) * u
        for shock in range(own):
            total = 0.0
            for j in range(states):
                total += R[j, shock] * r[j]
            means[shock, t] = total
        for k in range(states):
            total = 0.0
            for j in range(states):
                total += T[j, k] * r[j]
            earlier[k] = total


@leaf
def _smooth_variances(system: System, record: Record, diffuse: Diffuse, out: ShockMoments) -> None:
    """Fill all of `out` but the means from the filter's record."""
    fill(out.matrices[0], 0.0)
    settled = False
    for t in range(record.source.size - 1, -1, -1):
        if settled and record.source[t] == record.source[t + 1]:
            out.source[t] = out.source[t + 1]
        else:
            out.source[t] = t
            settled = step_variances_back(system, record, t, out)
    for t in range(diffuse.sizes[DATES]):
        if out.source[t] != t:
            copy(out.variances[out.source[t]], out.variances[t])
            out.source[t] = t
    _allow_for_diffuse_part(system, record, diffuse, out)


@leaf
def _allow_for_diffuse_part(system: System, record: Record, diffuse: Diffuse, out: ShockMoments) -> None:
    columns, (states, own) = diffuse.sizes[COLUMNS], system.shock_loadings.shape[1:]
    fill(out.matrices[:2], 0.0)
    for t in range(diffuse.sizes[DATES] - 1, -1, -1):
        r, W, G = out.matrices[t & 1], out.effects, out.variances[t]
        R, noise = at(system.shock_loadings, t), at(system.noise_variances, t)
        absorb_effects(at(system.design, t), record, diffuse, t, r, W[own:])
        for a in range(G.shape[0]):
            for k in range(columns):
                if a < own:
                    W[a, k] = 0.0
                    for j in range(states):
                        W[a, k] += R[j, a] * r[j, k]
                else:
                    W[a, k] *= math.sqrt(noise[a - own])
        for a in range(G.shape[0]):
            for b in range(G.shape[0]):
                G[a, b] -= dot(W[a, :columns], W[b, :columns])
        move(at(system.transition, t), record.entries, 1, r, columns, out.matrices[1 - (t & 1)])


@leaf
def step_variances_back(system: System, record: Record, t: int, out: ShockMoments) -> bool:
    """Fill date t's G, and move N, in ``out.matrices[0]``, a date back. Returns whether N settled."""
    Z, R, noise = at(system.design, t), at(system.shock_loadings, t), at(system.noise_variances, t)
    gains, precisions = record.gains[record.source[t]], record.precisions[record.source[t]]
    N, G, C, w = out.matrices[0], out.variances[t], out.links, out.vectors[0]
    states, own = R.shape
    copy(N, out.matrices[1])
    for i in range(Z.shape[0] - 1, -1, -1):
        z, k, deviation, row = Z[i], gains[i], math.sqrt(noise[i]), own + i
        for later in range(row + 1, G.shape[0]):
            covariance = -dot(k, C[later])
            for j in range(states):
                C[later, j] += z[j] * covariance
            G[row, later] = G[later, row] = deviation * covariance
        apply(N, k, w)
        variance = precisions[i] + dot(k, w)
        G[row, row] = noise[i] * variance
        for j in range(states):
            C[row, j] = deviation * (z[j] * variance - w[j])
        add_rank_two(N, z, w, variance)
    for shock in range(own - 1, -1, -1):
        for j in range(states):
            w[j] = R[j, shock]
        apply(N, w, C[shock])
        for other in range(shock, G.shape[0]):
            G[shock, other] = G[other, shock] = dot(w, C[other])
    move_covariance(at(system.transition, t), record.entries, 1, N, N, out.matrices[2])
    return has_settled(N, out.matrices[1])
