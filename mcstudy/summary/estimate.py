"""A summary's value with its influence function, from which every Monte Carlo error follows.

To first order a summary's error is the mean of its influence values. Two summaries of the same
replications are compared by combining their influence values, which keeps the pairing.
"""

import dataclasses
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
    jumps: float = 0.0
    """The variance that comes from an order statistic's jumps between tied values, which have no influence function."""

    @property
    def mcse(self) -> float:
        count = len(self.influence)
        if count < 2:
            return math.nan
        return math.sqrt(np.square(self.influence).sum() / count / (count - self.ddof) + self.jumps)

    def root(self) -> "Estimate":
        root = math.sqrt(self.value)
        return Estimate(root, self.influence / (2 * root) if root else self.influence, self.ddof)

    def minus(self, base: "Estimate") -> "Estimate":
        return Estimate(self.value - base.value, self.influence - base.influence, jumps=self.jumps + base.jumps)

    def over(self, base: "Estimate") -> "Estimate":
        if base.value == 0:
            return Estimate(math.nan, self.influence * math.nan)
        ratio = self.value / base.value
        jumps = float(np.divide(self.jumps + np.square(ratio) * base.jumps, np.square(base.value)))
        return Estimate(ratio, (self.influence - ratio * base.influence) / base.value, jumps=jumps)

    def less_one(self) -> "Estimate":
        return dataclasses.replace(self, value=self.value - 1)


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


def is_discrete(ordered: Array, low: float, high: float) -> bool:
    """Whether sorted values take only a few distinct ones from `low` to `high`, so that they have no slope there."""
    inside = ordered[np.searchsorted(ordered, low) : np.searchsorted(ordered, high, side="right")]
    return 0 < len(np.unique(inside)) <= min(4, len(inside) / 2)


def order_statistic_law(ordered: Array, index: int) -> tuple[Array, Array]:
    """The values that ``ordered[index]`` takes in a resample, and their probabilities (Maritz and Jarrett, 1978)."""
    from scipy import special

    atoms, counts = np.unique(ordered, return_counts=True)
    weights = np.diff(special.bdtrc(index, len(ordered), np.cumsum(counts) / len(ordered)), prepend=0.0)
    kept = (weights > 1e-9) & np.isfinite(atoms)
    return atoms[kept], weights[kept]


def weighted_variance(values: Array, weights: Array) -> float:
    if len(values) < 2:
        return 0.0
    return float(np.average(np.square(values - np.average(values, weights=weights)), weights=weights))


def _interpolate(ordered: Array, probability: float) -> float:
    """NumPy's default quantile, which there is NaN beside an infinite value."""
    place = probability * (len(ordered) - 1)
    below, above = float(ordered[math.floor(place + 1e-9)]), float(ordered[math.ceil(place - 1e-9)])
    if below == above or math.isinf(below):
        return below
    return below + (place - math.floor(place)) * (above - below)


def quantile(values: Array, probability: float) -> Estimate:
    low, high = window(probability, len(values))
    ordered = np.sort(values)
    below, value, above = (_interpolate(ordered, p) for p in (low, probability, high))
    if math.isfinite(above - below) and is_discrete(ordered, below, above):
        atoms, weights = order_statistic_law(ordered, round(probability * (len(values) - 1)))
        return Estimate(value, np.zeros(len(values)), jumps=weighted_variance(atoms, weights))
    # Ranks stand in for the indicator of a value below the quantile, so that ties do not empty it.
    lowest = np.zeros(len(values))
    count = min(max(1, round(probability * len(values))), max(1, len(values) - 1))
    lowest[np.argpartition(values, count - 1)[:count]] = 1.0
    return Estimate(float(value), (lowest.mean() - lowest) * (above - below) / (high - low), ddof=0)
