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
def smooth_regimes(filtered: Array, origins: Array) -> Array:
    """Kim's smoother. ``origins[t, j]`` is the probability of recession at t - 1, given regime j and the data to t."""
    smoothed = np.empty(filtered.size)
    later = filtered[-1]
    for t in range(filtered.size - 1, -1, -1):
        smoothed[t] = later
        later = (1.0 - later) * origins[t, 0] + later * origins[t, 1]
    return smoothed
