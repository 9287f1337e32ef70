"""The Kalman filter, with an exact diffuse start and missing values. The letters are those of `system`.

Variances do not depend on the data's values, so they have a pass of their own. Once they settle, later
dates point to the date that holds them, and only the pass for the means does any work.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import apply, copy, dot, fill, sandwich
from mcstudy.kernels.views import at
from mcstudy.statespace.steps import LOG_TWO_PI, has_settled, predict_covariance, update_covariance
from mcstudy.statespace.system import System, is_invariant

PREDICTED, FILTERED = 0, 1


class Record(NamedTuple):
    """What the filter leaves for the smoothers. All after `source` is stored at date ``source[t]``."""

    means: Array
    """(date, predicted or filtered, state)."""
    errors: Array
    """v by (date, series); 0 where missing."""
    source: NDArray[np.int64]
    covariances: Array
    """P by (date, predicted or filtered, state, state)."""
    gains: Array
    """k by (date, series, state); 0 where missing."""
    precisions: Array
    """1 / F by (date, series); 0 where the value is missing, diffuse or known already."""
    diffuse_covariances: Array
    """Like `covariances`, for the part of P that grows without bound. Filled during the diffuse start."""
    diffuse_terms: Array
    """By (date, series): the next term in the expansion of k, then the next two in that of 1 / F."""
    work: Array


@leaf(allocates=True)
def new_record(length: int, series: int, states: int) -> Record:
    """Storage for any number of passes over samples of one shape."""
    return Record(
        np.empty((length, 2, states)),
        np.empty((length, series)),
        np.empty(length, np.int64),
        np.empty((length, 2, states, states)),
        np.empty((length, series, states)),
        np.empty((length, series)),
        np.empty((length, 2, states, states)),
        np.empty((length, series, states + 2)),
        np.empty((states, states)),
    )


@leaf
def run_filter(system: System, y: Array, record: Record) -> tuple[float, int]:
    """Fill the record. Returns the log-likelihood and the number of dates in the diffuse start."""
    log_determinant, diffuse_dates = filter_covariances(system, y, record)
    return -0.5 * (log_determinant + filter_means(system, y, record)), diffuse_dates


@leaf
def filter_covariances(system: System, y: Array, record: Record) -> tuple[float, int]:
    """The variances and gains. Returns the sum of log(2 pi F), and the number of diffuse dates."""
    source, covariances, unbounded = record.source, record.covariances, record.diffuse_covariances
    invariant, diffuse = is_invariant(system), True
    total, term, diffuse_dates = 0.0, 0.0, 0
    for t in range(y.shape[0]):
        repeats = invariant and t > diffuse_dates and _same_gaps(y, t)
        if repeats and source[t - 1] < t - 1:
            source[t] = source[t - 1]
            total += term
            continue
        P, T = covariances[t, PREDICTED], at(system.transition, t)
        if t == 0:
            copy(system.initial_covariance, P)
            copy(system.diffuse, unbounded[0, PREDICTED])
        else:
            copy(covariances[source[t - 1], FILTERED], P)
            predict_covariance(P, T, at(system.shock_loadings, t), record.work)
            if diffuse:
                sandwich(T, unbounded[t - 1, FILTERED], unbounded[t, PREDICTED], record.work)
        diffuse = diffuse and _drop_rounding(unbounded[t, PREDICTED], unbounded[t, PREDICTED])
        if diffuse:
            diffuse_dates = t + 1
        if repeats and has_settled(P, covariances[t - 1, PREDICTED]):
            source[t] = t - 1
        else:
            source[t] = t
            term = update_date(at(system.design, t), at(system.noise_variances, t), y[t], record, t, diffuse)
        total += term
    return total, diffuse_dates


@leaf
def update_date(Z: Array, noise: Array, y: Array, record: Record, t: int, diffuse: bool) -> float:
    """From date t's predicted variance to its gains and filtered variance. Returns its sum of log(2 pi F)."""
    predicted, P = record.covariances[t, PREDICTED], record.covariances[t, FILTERED]
    unbounded = record.diffuse_covariances[t, FILTERED]
    copy(predicted, P)
    if diffuse:
        copy(record.diffuse_covariances[t, PREDICTED], unbounded)
        fill(record.diffuse_terms[t], 0.0)
    total = 0.0
    for i in range(y.size):
        z, k = Z[i], record.gains[t, i]
        record.precisions[t, i] = F = 0.0
        if math.isnan(y[i]):
            fill(k, 0.0)
            continue
        if diffuse:
            F = _update_diffuse(P, unbounded, z, noise[i], k, record.diffuse_terms[t, i], record.work)
        if F == 0.0:
            negligible = 0.0
            if noise[i] == 0.0:
                for j in range(z.size):
                    negligible += 1e-14 * z[j] * z[j] * predicted[j, j]
            F = update_covariance(P, z, noise[i], negligible, k)
            record.precisions[t, i] = 0.0 if F == 0.0 else 1.0 / F
        if F != 0.0:
            total += LOG_TWO_PI + math.log(F)
    return total


@leaf
def filter_means(system: System, y: Array, record: Record) -> float:
    """The state's means and the prediction errors, given the gains. Returns the sum of v^2 / F."""
    states = system.initial_mean.size
    if states == 1:  # For the bundled families' sizes, the compiler is told enough to drop the loops over states.
        return _filter_means(system, y, record, 1)
    if states == 4:
        return _filter_means(system, y, record, 4)
    return _filter_means(system, y, record, states)


@leaf(forceinline=True)
def _filter_means(system: System, y: Array, record: Record, states: int) -> float:
    means, total = record.means, 0.0
    for t in range(y.shape[0]):
        intercept, Z = at(system.intercept, t), at(system.design, t)
        drift, T = at(system.drift, t), at(system.transition, t)
        gains, precisions = record.gains[record.source[t]], record.precisions[record.source[t]]
        a = means[t, FILTERED]
        for j in range(states):
            if t == 0:
                predicted = system.initial_mean[j]
            else:
                predicted = drift[j]
                for k in range(states):
                    predicted += T[j, k] * means[t - 1, FILTERED, k]
            means[t, PREDICTED, j] = a[j] = predicted
        for i in range(y.shape[1]):
            v = 0.0
            if not math.isnan(y[t, i]):
                v = y[t, i] - intercept[i]
                for j in range(states):
                    v -= Z[i, j] * a[j]
                for j in range(states):
                    a[j] += gains[i, j] * v
                total += v * v * precisions[i]
                if precisions[i] == 0.0 and _is_impossible(v, y[t, i], gains[i], Z[i], a):
                    total = math.inf
            record.errors[t, i] = v
    return total


@leaf
def _is_impossible(v: float, y: float, k: Array, z: Array, a: Array) -> bool:
    """Whether a value that the model knows for certain, so that its gain is 0, came out otherwise."""
    size = abs(y)
    for j in range(a.size):
        size += abs(z[j] * a[j])
    return dot(k, k) == 0.0 and abs(v) > 1e-7 * size


@leaf(forceinline=True)
def _same_gaps(y: Array, t: int) -> bool:
    same = True
    for i in range(y.shape[1]):
        same &= math.isnan(y[t, i]) == math.isnan(y[t - 1, i])
    return same


@leaf
def _update_diffuse(P: Array, unbounded: Array, z: Array, noise: float, k: Array, terms: Array, work: Array) -> float:
    """The limit of the update where F grows without bound. Returns F's rate of growth, 0 if it has none."""
    states = z.size
    apply(unbounded, z, k)
    growth, reach = dot(z, k), 0.0
    for j in range(states):
        reach += abs(z[j]) * math.sqrt(abs(unbounded[j, j]))
    if not growth > 1e-11 * reach * reach:
        return 0.0
    copy(unbounded, work)
    apply(P, z, terms)
    F = dot(z, terms) + noise
    for i in range(states):
        k[i] /= growth
    for i in range(states):
        for j in range(i + 1):
            P[i, j] = P[j, i] = P[i, j] + k[i] * k[j] * F - k[i] * terms[j] - terms[i] * k[j]
            unbounded[i, j] = unbounded[j, i] = unbounded[i, j] - k[i] * k[j] * growth
    for i in range(states):
        terms[i] = (terms[i] - k[i] * F) / growth
    terms[states], terms[states + 1] = 1.0 / growth, -F / (growth * growth)
    _drop_rounding(unbounded, work)
    return growth


@leaf
def _drop_rounding(unbounded: Array, before: Array) -> bool:
    """Zero the states whose diffuse variance is rounding error. Returns whether any is still diffuse."""
    largest, remains = 0.0, False
    for i in range(before.shape[0]):
        largest = max(largest, before[i, i])
    for i in range(before.shape[0]):
        if unbounded[i, i] > 1e-11 * before[i, i] + 1e-24 * largest:
            remains = True
        else:
            for j in range(before.shape[0]):
                unbounded[i, j] = unbounded[j, i] = 0.0
    return remains
