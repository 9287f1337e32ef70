"""The Kalman filter from a start of finite variance, with missing values. The letters are those of `system`.

Variances do not depend on the data's values, so they have a pass of their own. Once they settle, later
dates point to the date that holds them, and only the pass for the means does any work. `diffuse` builds
the filter for a diffuse start on this one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import copy, fill
from mcstudy.kernels.views import at
from mcstudy.statespace.sparse import Entries, find_entries, move_covariance
from mcstudy.statespace.steps import LOG_TWO_PI, has_settled, update_covariance
from mcstudy.statespace.system import System, is_invariant

PREDICTED, FILTERED = 0, 1


class Record(NamedTuple):
    """What the filter leaves for the smoothers. P, k and 1 / F of date t are stored at date ``source[t]``."""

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
    """1 / F by (date, series); 0 where the value is missing or known already."""
    entries: Entries
    """Where the transition is not zero."""
    work: Array


def new_record(length: int, series: int, states: int) -> Record:
    """Storage for any number of passes over samples of one shape."""
    return Record(
        np.empty((length, 2, states)),
        np.empty((length, series)),
        np.empty(length, np.int64),
        np.empty((length, 2, states, states)),
        np.empty((length, series, states)),
        np.empty((length, series)),
        np.empty((states * states + 1, 2), np.uint32),
        np.empty((states, states)),
    )


@leaf
def begin_filter(system: System, record: Record) -> None:
    """Note the transition's zeros, and the first state's variance."""
    find_entries(system.transition, record.entries)
    copy(system.initial_covariance, record.covariances[0, PREDICTED])


@leaf
def filter_covariances(system: System, y: Array, record: Record) -> float:
    """The variances and gains, after `begin_filter`. Returns the sum of log(2 pi F)."""
    source, covariances = record.source, record.covariances
    invariant, total, term = is_invariant(system), 0.0, 0.0
    for t in range(y.shape[0]):
        repeats = invariant and t > 0 and _same_gaps(y, t)
        if repeats and source[t - 1] < t - 1:
            source[t] = source[t - 1]
            total += term
            continue
        P = covariances[t, PREDICTED]
        if t > 0:
            T, R = at(system.transition, t), at(system.shock_loadings, t)
            predict_date(T, record.entries, R, covariances[source[t - 1], FILTERED], P, record.work)
        if repeats and has_settled(P, covariances[t - 1, PREDICTED]):
            source[t] = t - 1
        else:
            source[t] = t
            Z, noise = at(system.design, t), at(system.noise_variances, t)
            term = update_date(Z, noise, y[t], covariances[t], record.gains[t], record.precisions[t])
        total += term
    return total


@leaf
def predict_date(T: Array, entries: Entries, R: Array, filtered: Array, P: Array, work: Array) -> None:
    """``P = T filtered T' + R R'``."""
    move_covariance(T, entries, 0, filtered, P, work)
    for shock in range(R.shape[1]):
        for i in range(R.shape[0]):
            if R[i, shock] != 0.0:
                for j in range(R.shape[0]):
                    P[i, j] += R[i, shock] * R[j, shock]


@leaf
def update_date(Z: Array, noise: Array, y: Array, covariances: Array, gains: Array, precisions: Array) -> float:
    """From a date's predicted variance to its gains and filtered variance. Returns its sum of log(2 pi F)."""
    predicted, P = covariances[PREDICTED], covariances[FILTERED]
    copy(predicted, P)
    total = 0.0
    for i in range(y.size):
        z, k = Z[i], gains[i]
        precisions[i] = negligible = 0.0
        if math.isnan(y[i]):
            fill(k, 0.0)
            continue
        if noise[i] == 0.0:
            for j in range(z.size):
                negligible += 1e-14 * z[j] * z[j] * predicted[j, j]
        F = update_covariance(P, z, noise[i], negligible, k)
        if F != 0.0:
            precisions[i] = 1.0 / F
            total += LOG_TWO_PI + math.log(F)
    return total


@leaf
def filter_means(system: System, y: Array, record: Record) -> bool:
    """The state's means and the prediction errors, given the gains. Returns whether the data are possible."""
    means, states, possible = record.means, system.initial_mean.size, True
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
                if precisions[i] == 0.0 and _is_impossible(v, y[t, i], Z[i], a):
                    possible = False
            record.errors[t, i] = v
    return possible


@leaf
def sum_squares(record: Record, first: int) -> float:
    """The sum of v^2 / F from date `first` on."""
    total = 0.0
    for t in range(first, record.source.size):
        for i in range(record.errors.shape[1]):
            total += record.errors[t, i] ** 2 * record.precisions[record.source[t], i]
    return total


@leaf
def _is_impossible(v: float, y: float, z: Array, a: Array) -> bool:
    """Whether a value that the model knows for certain came out otherwise."""
    size = abs(y)
    for j in range(a.size):
        size += abs(z[j] * a[j])
    return abs(v) > 1e-7 * size


@leaf(forceinline=True)
def _same_gaps(y: Array, t: int) -> bool:
    same = True
    for i in range(y.shape[1]):
        same &= math.isnan(y[t, i]) == math.isnan(y[t - 1, i])
    return same
