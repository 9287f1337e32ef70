"""The state smoother: means, variances and lag-one covariances. The letters are those of `system` and `diffuse`.

The smoother runs with the diffuse part b at its estimate. The error of that estimate then adds to the variances.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import add_scaled, apply, copy, dot, fill, multiply
from mcstudy.kernels.views import at
from mcstudy.statespace.diffuse import COLUMNS, DATES, Diffuse, absorb_effects
from mcstudy.statespace.filtering import FILTERED, PREDICTED, Record
from mcstudy.statespace.sparse import move, move_covariance
from mcstudy.statespace.steps import add_rank_two, has_settled
from mcstudy.statespace.system import System


class StateMoments(NamedTuple):
    """The state's moments given the whole sample, by date."""

    means: Array
    covariances: Array
    lag_covariances: Array
    """Cov(x[t], x[t-1]); zero at the first date."""
    vectors: Array
    matrices: Array


def new_state_moments(length: int, series: int, states: int) -> StateMoments:
    """Storage for any number of passes over samples of one shape."""
    shape = (length, states, states)
    work = np.empty((max(series, 2), states)), np.empty((5, states, states))
    return StateMoments(np.empty((length, states)), np.empty(shape), np.empty(shape), *work)


@jit
def smooth_states(system: System, record: Record, diffuse: Diffuse, out: StateMoments) -> None:
    """Fill `out` from the filter's records."""
    _smooth_means(system, record, out)
    _smooth_covariances(system, record, out)
    _add_diffuse_part(system, record, diffuse, out)


@leaf
def _smooth_means(system: System, record: Record, out: StateMoments) -> None:
    r, work = out.vectors[0], out.vectors[1]
    fill(r, 0.0)
    for t in range(out.means.shape[0] - 1, -1, -1):
        Z, T, date = at(system.design, t), at(system.transition, t), record.source[t]
        for i in range(Z.shape[0] - 1, -1, -1):
            add_scaled(record.errors[t, i] * record.precisions[date, i] - dot(record.gains[date, i], r), Z[i], r)
        apply(record.covariances[date, PREDICTED], r, out.means[t])
        add_scaled(1.0, record.means[t, PREDICTED], out.means[t])
        apply(T.T, r, work)
        copy(work, r)


@leaf
def _smooth_covariances(system: System, record: Record, out: StateMoments) -> None:
    """The variance is (I - P N) P, and the lag covariance (I - P N) T P[t-1|t-1]."""
    N, previous, keep, work, w = out.matrices[0], out.matrices[1], out.matrices[2], out.matrices[3], out.vectors[0]
    source, settled, states = record.source, False, w.size
    fill(N, 0.0)
    fill(out.lag_covariances[0], 0.0)
    for t in range(source.size - 1, -1, -1):
        if settled and t > 0 and source[t - 1] == source[t + 1]:
            copy(out.covariances[t + 1], out.covariances[t])
            copy(out.lag_covariances[t + 1], out.lag_covariances[t])
            continue
        Z, T, date = at(system.design, t), at(system.transition, t), source[t]
        copy(N, previous)
        for i in range(Z.shape[0] - 1, -1, -1):
            k = record.gains[date, i]
            apply(N, k, w)
            add_rank_two(N, Z[i], w, dot(k, w) + record.precisions[date, i])
        multiply(record.covariances[date, PREDICTED], N, keep)
        for i in range(states):
            for j in range(states):
                keep[i, j] = (i == j) - keep[i, j]
        multiply(keep, record.covariances[date, PREDICTED], out.covariances[t])
        if t > 0:
            move(T, record.entries, 0, record.covariances[source[t - 1], FILTERED], states, work)
            multiply(keep, work, out.lag_covariances[t])
        move_covariance(T, record.entries, 1, N, N, work)
        settled = has_settled(N, previous)


@leaf
def _add_diffuse_part(system: System, record: Record, diffuse: Diffuse, out: StateMoments) -> None:
    """Add A b to the means. A standard deviation of b moves the smoothed state by g = A root - P r."""
    columns, dates, states = diffuse.sizes[COLUMNS], diffuse.sizes[DATES], out.means.shape[1]
    r, g, later, work = out.matrices[0], out.matrices[1], out.matrices[2], out.matrices[3]
    fill(out.matrices, 0.0)
    for t in range(dates - 1, -1, -1):
        A, P = diffuse.effects[t, PREDICTED], record.covariances[record.source[t], PREDICTED]
        absorb_effects(at(system.design, t), record, diffuse, t, r, out.vectors)
        for i in range(states):
            for k in range(columns):
                out.means[t, i] += A[i, k] * diffuse.vectors[0, k]
                g[i, k] = 0.0
                for j in range(k + 1):
                    g[i, k] += A[i, j] * diffuse.root[j, k]
            for j in range(states):
                add_scaled(-P[i, j], r[j, :columns], g[i, :columns])
        for i in range(states):
            for j in range(states):
                out.covariances[t, i, j] += dot(g[i, :columns], g[j, :columns])
                if t + 1 < dates:
                    out.lag_covariances[t + 1, i, j] += dot(later[i, :columns], g[j, :columns])
        copy(g, later)
        move(at(system.transition, t), record.entries, 1, r, columns, work)
        copy(work, r)
