"""The tests' influence functions, date by date.

With e the smoothed shocks under test and G their variance, Propositions 1 and 4 reduce to

    kurtosis  [(e'e)^2 - 2 tr(G) e'e - 4 e'Ge + tr(G)^2 + 2 tr(G^2)] / 4
    skewness  e (e'e - tr G) - 2 G e

Dates are the last axis throughout, so that every loop over them uses vector instructions.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import fill, long_dot, long_sum


@leaf
def scores(
    e: Array, G: Array, members: NDArray[np.int64], diagonal: bool, kurtosis: Array, skewness: Array, work: Array
) -> None:
    """The kurtosis row and one skewness row per member. G is (shock, shock, date), its lower triangle."""
    length, excess = kurtosis.size, work[0]
    fill(excess, 0.0)
    fill(kurtosis, 0.0)
    for a in range(members.size):
        row, own, moved = e[members[a]], G[members[a], members[a]], skewness[a]
        fill(moved, 0.0)
        for b in range(a if diagonal else 0, a + 1 if diagonal else members.size):
            other, covariance = e[members[b]], G[max(members[a], members[b]), min(members[a], members[b])]
            for t in range(length):
                moved[t] += covariance[t] * other[t]
                kurtosis[t] += 0.5 * covariance[t] * covariance[t]
        for t in range(length):
            excess[t] += row[t] * row[t] - own[t]
            kurtosis[t] -= row[t] * moved[t]
    for t in range(length):
        kurtosis[t] += 0.25 * excess[t] * excess[t]
    for a in range(members.size):
        row, moved = e[members[a]], skewness[a]
        for t in range(length):
            moved[t] = row[t] * excess[t] - 2.0 * moved[t]


@leaf
def sample_moments(e: Array, G: Array, kurtosis: Array, skewness: Array) -> None:
    """Harvey and Koopman's rows for one shock, on the scale of `scores`.

    The shock is centred and scaled by its sample moments. Where G is constant the rows' means are
    G^2 / 4 times the excess kurtosis and G^1.5 times the skewness; elsewhere G weights the dates.
    """
    weight = long_sum(G)
    centre = long_sum(e) / weight
    for t in range(e.size):
        skewness[t] = e[t] - centre * G[t]
    scale = math.sqrt(weight / long_dot(skewness, skewness))
    for t in range(e.size):
        z = scale * skewness[t]
        kurtosis[t], skewness[t] = 0.25 * (z * z * z * z - 3.0 * G[t] * G[t]), z * z * z
