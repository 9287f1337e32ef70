"""The state smoother: means, variances and lag-one covariances. The letters are those of `system`.

During the diffuse start r and N are expansions in the inverse of the unbounded variance, to two and
three terms (Durbin and Koopman, 2012, section 5.3). Afterwards only the first term of each is not zero.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import add_scaled, apply, copy, dot, fill, multiply, sandwich
from mcstudy.kernels.views import at
from mcstudy.statespace.filtering import FILTERED, PREDICTED, Record
from mcstudy.statespace.steps import has_settled
from mcstudy.statespace.system import System


class StateMoments(NamedTuple):
    """The state's moments given the whole sample, by date."""

    means: Array
    covariances: Array
    lag_covariances: Array
    """Cov(x[t], x[t-1]); zero at the first date."""
    vectors: Array
    matrices: Array


@leaf(allocates=True)
def new_state_moments(length: int, states: int) -> StateMoments:
    """Storage for any number of passes over samples of one shape."""
    shape = (length, states, states)
    work = np.empty((4, states)), np.empty((7, states, states))
    return StateMoments(np.empty((length, states)), np.empty(shape), np.empty(shape), work[0], work[1])


@leaf
def smooth_state_means(system: System, record: Record, diffuse_dates: int, out: StateMoments) -> None:
    """Fill ``out.means`` from the filter's record."""
    r, r1, work = out.vectors[0], out.vectors[1], out.vectors[2]
    states = r.size
    fill(out.vectors, 0.0)
    for t in range(out.means.shape[0] - 1, -1, -1):
        Z, T, date = at(system.design, t), at(system.transition, t), record.source[t]
        for i in range(Z.shape[0] - 1, -1, -1):
            v, k = record.errors[t, i], record.gains[date, i]
            if t < diffuse_dates:
                terms = record.diffuse_terms[t, i]
                add_scaled(v * terms[states] - dot(k, r1) - dot(r, terms), Z[i], r1)
            add_scaled(v * record.precisions[date, i] - dot(k, r), Z[i], r)
        apply(record.covariances[date, PREDICTED], r, out.means[t])
        add_scaled(1.0, record.means[t, PREDICTED], out.means[t])
        if t < diffuse_dates:
            apply(record.diffuse_covariances[t, PREDICTED], r1, work)
            add_scaled(1.0, work, out.means[t])
            apply(T.T, r1, work)
            copy(work, r1)
        apply(T.T, r, work)
        copy(work, r)


@leaf
def smooth_state_covariances(system: System, record: Record, diffuse_dates: int, out: StateMoments) -> None:
    """Fill ``out.covariances`` and ``out.lag_covariances`` from the filter's record."""
    N, previous, work = out.matrices[:3], out.matrices[3], out.matrices[4]
    keep, moved = out.matrices[5], out.matrices[6]
    source, settled = record.source, False
    fill(out.matrices, 0.0)
    fill(out.lag_covariances[0], 0.0)
    for t in range(source.size - 1, -1, -1):
        if settled and t > 0 and source[t - 1] == source[t + 1]:
            copy(out.covariances[t + 1], out.covariances[t])
            copy(out.lag_covariances[t + 1], out.lag_covariances[t])
            continue
        Z, T, date = at(system.design, t), at(system.transition, t), source[t]
        orders = 3 if t < diffuse_dates else 1
        copy(N[0], previous)
        for i in range(Z.shape[0] - 1, -1, -1):
            for order in range(orders - 1, -1, -1):
                _absorb(N, order, Z[i], record, date, i, out.vectors)
        fill(out.covariances[t], 0.0)
        if t > 0:
            fill(out.lag_covariances[t], 0.0)
        # The variance is (I - P N) P, and the lag covariance (I - P N) T P[t-1|t-1], term by term.
        for order in range(min(orders, 2)):
            parts = record.diffuse_covariances if order else record.covariances
            multiply(record.covariances[date, PREDICTED], N[order], keep)
            if orders > 1:
                _add_product(1.0, record.diffuse_covariances[t, PREDICTED], N[order + 1], keep)
            if order == 0:
                for j in range(keep.shape[0]):
                    keep[j, j] -= 1.0
            _add_product(-1.0, keep, parts[date, PREDICTED], out.covariances[t])
            if t > 0:
                multiply(T, parts[source[t - 1], FILTERED], moved)
                _add_product(-1.0, keep, moved, out.lag_covariances[t])
        for order in range(orders):
            sandwich(T.T, N[order], N[order], work)
        settled = has_settled(N[0], previous)


@leaf
def _absorb(N: Array, order: int, z: Array, record: Record, t: int, i: int, work: Array) -> None:
    """One term of N <- z z' / F + (I - k z')' N (I - k z')."""
    k, terms, w, extra = record.gains[t, i], record.diffuse_terms[t, i], work[0], work[1]
    apply(N[order], k, w)
    weight = dot(k, w) + (terms[z.size + order - 1] if order else record.precisions[t, i])
    if order >= 1:
        apply(N[order - 1], terms, extra)
        weight += 2.0 * dot(k, extra)
        add_scaled(1.0, extra, w)
    if order == 2:
        apply(N[0], terms, extra)
        weight += dot(extra, terms)
    add_rank_two(N[order], z, w, weight)


@leaf
def add_rank_two(N: Array, z: Array, w: Array, weight: float) -> None:
    """N += weight z z' - z w' - w z'."""
    for a in range(z.size):
        for b in range(a + 1):
            N[a, b] = N[b, a] = N[a, b] + (weight * z[a] - w[a]) * z[b] - z[a] * w[b]


@leaf
def _add_product(scale: float, a: Array, b: Array, out: Array) -> None:
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            add_scaled(scale * a[i, k], b[k], out[i])
