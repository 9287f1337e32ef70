"""Finding where a noisy curve meets a target: which points to simulate next, and the root with its interval.

The search keeps a bracket, between the nearest points that lie clearly on each side of the target. Each round
doubles the effort and spends it inside the bracket, which therefore narrows until the curve is straight across it.
A weighted line through the bracket's points then gives the root, and Fieller's (1954) method its interval.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

FIRST_POINTS, LATER_POINTS = 9, 5
_CLEARLY, _SURELY = 3.0, 5.0
"""Distances from the target, in standard errors."""
_POOR_FIT = 0.02
Array = NDArray[np.float64]


class Point(NamedTuple):
    """The measure at one value of the factor, with its error and its number of usable replications."""

    x: float
    value: float
    error: float
    n: int


class Root(NamedTuple):
    """NaN stands for what is not inside the range. `doubt` says why, or what else the reader must know."""

    x: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    doubt: str = ""


@dataclass(frozen=True)
class Range:
    """The values that are searched. A wide range of positive numbers is searched in ratios."""

    low: float
    high: float
    whole: bool

    def scaled(self, x: Sequence[float] | Array) -> Array:
        return np.log(x) if self._in_ratios else np.asarray(x, float)

    def unscaled(self, u: float) -> float:
        return math.exp(min(u, 700)) if self._in_ratios else float(u)

    def inside(self, start: float, stop: float, count: int) -> list[float]:
        """Round values that lie evenly between two, which are left out."""
        first, last = self.scaled([start, stop])
        steps = [self.unscaled(u) for u in np.linspace(first, last, count + 2)]
        if self.whole:
            values: list[float] = [round(x) for x in steps]
        else:
            digits = 1 - math.floor(math.log10(max(steps[1] - steps[0], 1e-300)))
            values = [round(x, digits) + 0.0 for x in steps]
        return sorted({x for x in values[1:-1] if start < x < stop})

    @property
    def _in_ratios(self) -> bool:
        return 0 < 4 * self.low <= self.high


def efforts(budget: int) -> list[int]:
    """The replications of each round. A larger budget has the same first rounds, and so reuses them."""
    rounds = [min(100 * FIRST_POINTS, budget // 5)]
    while (left := budget - sum(rounds)) > 0:
        rounds.append(step if left >= 3 * (step := sum(rounds)) else left)
    return rounds


class Search:
    """What the points so far say about the root. A `rate` is a proportion, whose error follows from its value."""

    def __init__(self, points: Sequence[Point], span: Range, target: float, rate: bool) -> None:
        points = sorted(p for p in points if p.n > 1 and math.isfinite(p.value) and math.isfinite(p.error))
        self._span, self._target, self._points = span, target, points
        self._x, self._y, self._error, self._count = np.array(points, float).reshape(-1, 4).T
        self._rate = 0 < target < 1 and (rate or self._looks_like_a_rate())
        with np.errstate(all="ignore"):
            errors = self._error
            if self._rate:  # The error of an estimated critical value acts like a smaller sample.
                effective = self._y * (1 - self._y) / self._error**2
                self._count = np.where(effective > 0, np.minimum(effective, self._count), self._count)
                errors = np.sqrt(target * (1 - target) / self._count)
            self._distance = np.nan_to_num((self._y - target) / errors)
        self._sides = np.sign(self._distance) * (abs(self._distance) > _CLEARLY)
        clear = np.flatnonzero(self._sides).tolist()
        self._crossings = [(a, b) for a, b in itertools.pairwise(clear) if self._sides[a] != self._sides[b]]
        self._bracket = self._crossings[0] if self._crossings else self._around_the_unclear()

    def next_values(self) -> list[float]:
        """Where more replications would help: nowhere, if the root is settled or is outside the range."""
        if self._bracket is None:
            return []
        ends = {k: self._points[k].x for k in self._bracket}
        if not (values := self._span.inside(min(ends.values()), max(ends.values()), LATER_POINTS)):
            return list(ends.values()) if any(abs(self._distance[k]) < _SURELY for k in ends) else []
        return sorted([*values, *(x for k, x in ends.items() if not self._sides[k])])

    def root(self, confidence: float) -> Root:
        if len(self._x) < 2:
            return Root(doubt="the measure could not be computed at two values")
        if self._bracket is None:
            side, nearest = self._sides[0], self._points[int(abs(self._y - self._target).argmin())]
            stays = "above" if side > 0 else "below"
            return Root(
                doubt=f"the target lies outside the range, in which the measure stays {stays} it. "
                f"It comes nearest at {nearest.x:g}, with {nearest.value:.3g}"
            )
        first, last = self._bracket
        root = self._fit(slice(first, last + 1), confidence)
        if root is None and not self._crossings:
            return Root(doubt="the measure stays too near the target to show where, or whether, it meets it")
        if root is None or (last - first == 1 and self._crossings):
            ends = self._y[[first, last]]
            x = self._x[first] + (self._x[last] - self._x[first]) * (self._target - ends[0]) / (ends[1] - ends[0])
            root = Root(x, self._x[first], self._x[last])
            if self._span.whole:
                root = root._replace(lower=root.lower + 0.5)
        return self._within_range(root)

    def _within_range(self, root: Root) -> Root:
        span, doubts = self._span, []
        values = [x if span.low <= x <= span.high else math.nan for x in root[:3]]
        if math.isnan(values[0]):
            doubts.append(f"the target seems to lie just outside the range, near {root.x:.3g}")
        elif any(map(math.isnan, values)):
            doubts.append("the interval reaches outside the range")
        if len(self._crossings) > 1:
            doubts.append("the measure meets the target more than once, and this is the first time")
        if span.whole:
            values = [x if math.isnan(x) else math.ceil(x - 1e-9) for x in values]
        return Root(values[0], values[1], values[2], "; ".join(doubts))

    def _looks_like_a_rate(self) -> bool:
        variances = self._y * (1 - self._y)
        binomial = np.isclose(self._count * self._error**2, variances, rtol=2 / (self._count - 1), atol=0)
        return bool(binomial.all() and (variances >= 0).all())

    def _around_the_unclear(self) -> tuple[int, int] | None:
        unclear = np.flatnonzero(self._sides == 0)
        if not len(unclear) or len(self._x) < 2:
            return None
        return max(int(unclear[0]) - 1, 0), min(int(unclear[-1]) + 1, len(self._x) - 1)

    def _fit(self, window: slice, confidence: float) -> Root | None:
        """Fieller's interval from a line, or from a parabola if a line fits poorly. None if it has no bounds."""
        u = self._span.scaled(self._x[window])
        centre, width = float(np.average(u, weights=self._count[window])), float(u[-1] - u[0])
        for degree in (1, 2):
            design = np.vander((u - centre) / width, degree + 1, increasing=True)
            coefficients, covariance, misfit = self._regress(design, window)
            spare = len(u) - degree - 1
            if spare < 1 or special.chdtrc(spare, misfit) > _POOR_FIT:
                break
        else:  # A jagged curve, such as a discrete test's power.
            covariance *= misfit / spare
        grid = (np.linspace(u[0] - width / 2, u[-1] + width / 2, 2001) - centre) / width
        powers = np.vander(grid, degree + 1, increasing=True)
        gaps, variances = powers @ coefficients, np.einsum("ij,jk,ik->i", powers, covariance, powers)
        if not len(changes := np.flatnonzero(np.diff(gaps > 0))):
            return None
        at = changes[abs(grid[changes]).argmin()]
        rejected = np.flatnonzero(gaps**2 > special.ndtri((1 + confidence) / 2) ** 2 * variances)
        before, after = rejected[rejected <= at], rejected[rejected > at]
        if not len(before) and not len(after):
            return None
        ends = [grid[before[-1]] if len(before) else -math.inf, grid[after[0]] if len(after) else math.inf]
        crossing = grid[at] + (grid[1] - grid[0]) * gaps[at] / (gaps[at] - gaps[at + 1])
        x, lower, upper = (self._span.unscaled(centre + width * place) for place in (crossing, *ends))
        if self._crossings:  # The bracket bounds what the line does not.
            lower, upper = lower if len(before) else self._x[window][0], upper if len(after) else self._x[window][-1]
        return Root(x, lower, upper)

    def _regress(self, design: Array, window: slice) -> tuple[Array, Array, float]:
        """The coefficients of the distance from the target, their covariance, and the chi-squared of the fit."""
        y, count = self._y[window], self._count[window]
        if not self._rate:
            # A point's own error moves with its value, so weights from it would bias the line.
            variance = max(np.average(count * self._error[window] ** 2, weights=count), (1e-9 * np.ptp(y)) ** 2, 1e-300)
            return _weighted(design, y - self._target, count / variance)
        goal, fitted = special.ndtri(self._target), special.ndtri((count * y + 0.5) / (count + 1))
        for _ in range(12):  # A probit regression, in which a power curve is nearly straight.
            rates, slopes = special.ndtr(fitted), np.exp(-(fitted**2) / 2) / math.sqrt(2 * math.pi)
            found = _weighted(design, fitted + (y - rates) / slopes - goal, count * slopes**2 / (rates * (1 - rates)))
            fitted = np.clip(design @ found[0] + goal, -5, 5)
        return found


def _weighted(design: Array, y: Array, weights: Array) -> tuple[Array, Array, float]:
    covariance = np.asarray(np.linalg.pinv(design.T @ (weights[:, None] * design)), np.float64)
    coefficients = covariance @ design.T @ (weights * y)
    return coefficients, covariance, float(weights @ (y - design @ coefficients) ** 2)
