"""A summary's value with its influence function, from which every Monte Carlo error follows.

To first order a summary's error is the mean of its influence values. Two summaries of the same
replications are compared by combining their influence values, which keeps the pairing.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Estimate:
    value: float
    influence: Array
    """Centred, one for each replication."""
    ddof: int = 1

    @property
    def mcse(self) -> float:
        count = len(self.influence)
        return math.sqrt(np.square(self.influence).sum() / count / (count - self.ddof)) if count > 1 else math.nan

    def root(self) -> "Estimate":
        root = math.sqrt(self.value)
        return Estimate(root, self.influence / (2 * root) if root else self.influence, self.ddof)

    def minus(self, base: "Estimate") -> "Estimate":
        return Estimate(self.value - base.value, self.influence - base.influence)

    def over(self, base: "Estimate") -> "Estimate":
        if base.value == 0:
            return Estimate(math.nan, self.influence * math.nan)
        ratio = self.value / base.value
        return Estimate(ratio, (self.influence - ratio * base.influence) / base.value)


def mean(values: Array) -> Estimate:
    centre = float(values.mean())
    return Estimate(centre, values - centre)


def proportion(events: NDArray[np.bool_]) -> Estimate:
    share = float(events.mean())
    return Estimate(share, events.astype(np.float64) - share, ddof=0)


def variance(values: Array) -> Estimate:
    squares = np.square(values - values.mean()) * (len(values) / (len(values) - 1) if len(values) > 1 else math.nan)
    return mean(squares)


def window(probability: float, count: int) -> tuple[float, float]:
    """Probabilities about two standard errors either side of a quantile's, for estimating a slope."""
    half = 1.96 * math.sqrt(probability * (1 - probability) / count)
    return max(probability - half, 0.0), min(probability + half, 1.0)


def quantile(values: Array, probability: float) -> Estimate:
    low, high = window(probability, len(values))
    below, value, above = np.quantile(values, [low, probability, high])
    # Ranks stand in for the indicator of a value below the quantile, so that ties do not empty it.
    lowest = np.zeros(len(values))
    count = min(max(1, round(probability * len(values))), max(1, len(values) - 1))
    lowest[np.argpartition(values, count - 1)[:count]] = 1.0
    return Estimate(float(value), (lowest.mean() - lowest) * (above - below) / (high - low), ddof=0)
