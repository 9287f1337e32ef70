"""The regime's part of the filters. Probabilities are kept as logarithms, so no outlier makes them underflow."""

import math

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf


@leaf(forceinline=True)
def mix(first: float, second: float) -> tuple[float, float]:
    """From two log weights, the log of their sum and the second one's share."""
    ratio = math.exp(-abs(first - second))
    return max(first, second) + math.log(1.0 + ratio), (1.0 if second > first else ratio) / (1.0 + ratio)


@leaf
def log_chain(logit0: float, logit1: float) -> tuple[tuple[float, float, float, float], tuple[float, float]]:
    """From the logits of staying, the log probabilities of moving from i to j, at 2 i + j, and the stationary ones."""
    leave0, leave1 = -mix(0.0, logit0)[0], -mix(0.0, logit1)[0]
    total = mix(leave0, leave1)[0]
    return (-mix(0.0, -logit0)[0], leave0, leave1, -mix(0.0, -logit1)[0]), (leave1 - total, leave0 - total)


@jit
def smooth_regimes(last: Array, origins: Array) -> Array:
    """The smoothed probabilities of recession, by Kim's recursion over the histories of regimes that `kim` keeps.

    `last` has the histories' probabilities at the last date. ``origins[t, j]`` is the probability of recession just
    before history j began, given that history and the data to t.
    """
    length, count = origins.shape
    smoothed, chances = np.zeros(length), np.zeros((2, count))
    for j in range(count):
        chances[(length - 1) % 2, j] = last[j]
    for t in range(length - 1, -1, -1):
        later, earlier = chances[t % 2], chances[1 - t % 2]
        for i in range(count // 2):
            smoothed[t] = min(smoothed[t] + later[2 * i + 1], 1.0)
            earlier[i] = later[2 * i] * (1.0 - origins[t, 2 * i]) + later[2 * i + 1] * (1.0 - origins[t, 2 * i + 1])
            earlier[i + count // 2] = later[2 * i] * origins[t, 2 * i] + later[2 * i + 1] * origins[t, 2 * i + 1]
    return smoothed
