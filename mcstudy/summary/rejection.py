"""Rejection rates against a critical value that is itself estimated from simulated null statistics."""

import math

import numpy as np
from numpy.typing import NDArray

from mcstudy.summary.estimate import Array, Estimate, is_discrete, order_statistic_law, weighted_variance, window

Rows = NDArray[np.intp]


def critical_value(ordered: Array, level: float) -> float:
    """The smallest of the sorted null statistics that at most a share `level` of them exceed."""
    return float(ordered[_critical_index(len(ordered), level)])


def attained_level(null: Array, level: float) -> float:
    """The share of the null statistics that exceed their critical value. Ties leave it below the level."""
    return float(np.mean(null > critical_value(np.sort(null), level)))


def _critical_index(count: int, level: float) -> int:
    return max(0, count - 1 - math.floor(level * count + 1e-9))


def adjusted_rate(statistics: Array, null: Array, level: float, rows: Rows, null_rows: Rows) -> Estimate:
    """The share of statistics above the null statistics' critical value.

    The critical value's error moves the rate by the slope of power against size, which is estimated over
    a window of levels. The rows are the two samples' replication numbers: pairing by them is right
    whether or not the samples are dependent. Discrete statistics have no slope: their critical value jumps
    between a few values, and the rate's variance over those is added.
    """
    ordered = np.sort(null)
    critical = critical_value(ordered, level)
    low, high = window(level, len(null))
    outer, inner = critical_value(ordered, low), critical_value(ordered, high)
    between = np.mean((null > inner) & (null <= outer))
    slope = np.mean((statistics > inner) & (statistics <= outer)) / between if between else 0.0
    rejects, null_rejects = statistics > critical, null > critical
    influence = np.zeros(max(rows[-1], null_rows[-1]) + 1)
    influence[rows] = (rejects - rejects.mean()) / len(rows)
    if is_discrete(ordered, inner, outer):
        atoms, weights = order_statistic_law(ordered, _critical_index(len(null), level))
        rates = 1 - np.searchsorted(np.sort(statistics), atoms, side="right") / len(statistics)
        return Estimate(float(rejects.mean()), influence * len(influence), 0, weighted_variance(rates, weights))
    influence[null_rows] -= slope * (null_rejects - null_rejects.mean()) / len(null_rows)
    return Estimate(float(rejects.mean()), influence * len(influence), ddof=0)
