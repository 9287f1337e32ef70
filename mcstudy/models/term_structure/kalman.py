"""The linear Gaussian model on a collapsed panel: its likelihood, smoothed factors and score.

The parameters are one vector, in the order of `all_names`. The first factors have their stationary distribution.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mcstudy.base.arrays import Array
from mcstudy.models.term_structure.estimate import pack, unpack
from mcstudy.models.term_structure.projection import Projection
from mcstudy.models.term_structure.recursions import backward_pass, expected_squares, forward_pass, new_tape, stationary
from mcstudy.models.term_structure.regression import Regressions


class System(NamedTuple):
    """The dynamics, and the stationary mean and variance."""

    alpha: Array
    h: Array
    Q: Array
    mean: Array
    variance: Array


class Smoothed(NamedTuple):
    """The whole panel's log-likelihood, the factors' moments, and the first-date terms and sums behind its gradient."""

    log_likelihood: float
    states: Array
    covariances: Array
    on_B: Array
    """The gradient in (alpha, h), with the first date's law held, as for `on_Q`."""
    on_Q: Array
    on_mean: Array
    on_variance: Array

    def past_moments(self) -> Array:
        """The expected sum of z z' over the dates, for z = (1, x[t-1])."""
        z = np.column_stack([np.ones(len(self.states) - 1), self.states[:-1]])
        zz = z.T @ z
        zz[1:, 1:] += np.einsum("tij->ij", self.covariances[:-1])
        return zz


class Collapsed:
    """A panel with each date's bonds reduced to one value per factor, and a residual sum of squares."""

    def __init__(self, regressions: Regressions) -> None:
        self.regressions, panel = regressions, regressions.panel
        self.size, self.cut = len(regressions.model.factors), len(regressions.model.parameters)
        self._counts, self._log_scales = panel._counts.astype(float), float(np.log(panel._scales).sum())
        self._tape = new_tape(len(panel), self.size)
        self._system = functools.lru_cache(2)(functools.partial(_system, self.size))
        self._last: tuple[bytes, Smoothed] | None = None

    def projection(self, point: Array) -> Projection:
        return self.regressions(point[: self.cut], residuals=False)

    def system(self, point: Array) -> System | None:
        """None unless the noise is positive, Q positive definite and h stable."""
        return self._system(point[self.cut + 1 :].tobytes()) if point[self.cut] > 0 else None

    def contributions(self, point: Array) -> Array:
        """Each date's log-density given the past, up to a constant."""
        system, tape, costs = self.system(point), self._tape, np.empty(len(self._counts))
        if system is None:
            return np.full_like(costs, np.nan)
        found, variance = self.projection(point), float(point[self.cut]) ** 2
        tape.means[0], tape.covariances[0, 0] = system.mean, system.variance
        forward_pass(self.size)(found.roots, found.collapsed, variance, *system[:3], costs, *tape)
        return -0.5 * (costs + found.squares / variance + self._counts * math.log(2 * math.pi * variance))

    def smooth(self, point: Array, system: System) -> Smoothed:
        if self._last is None or self._last[0] != point.tobytes():
            total, m, length = float(self.contributions(point).sum()), self.size, len(self._counts)
            moments = np.empty((length, m)), np.empty((length, m, m))
            gradients = np.zeros((m, m + 1)), np.zeros((m, m)), np.zeros(m), np.zeros((m, m))
            backward_pass(m)(self.projection(point).roots, system.h, *moments, *gradients, *self._tape)
            self._last = point.tobytes(), Smoothed(total + self._log_scales, *moments, *gradients)
        return self._last[1]

    def score(self, point: Array, system: System, smoothed: Smoothed, spacings: Array) -> Array:
        """The log-likelihood's gradient, as the expected gradient of that with the factors observed.

        `spacings` are the pricing parameters' finite differences; zero skips one.
        """

        def squares(theta: Array) -> float:
            found = self.projection(theta)
            return expected_squares(self.size)(found.roots, found.collapsed, found.squares, *smoothed[1:3])

        noise, pricing, theta = point[self.cut], np.zeros(self.cut), point[: self.cut]
        for i in spacings.nonzero()[0]:
            step = spacings * (np.arange(self.cut) == i)
            pricing[i] = (squares(theta - step) - squares(theta + step)) / (4 * noise**2 * spacings[i])
        on_noise = (squares(theta) / noise**2 - self.regressions.panel._values.size) / noise

        # The first date's stationary mean and variance depend on all of the dynamics.
        through = stationary(system.h.T, smoothed.on_mean, smoothed.on_variance)
        on_mean, on_P = through or (smoothed.on_mean * np.nan, smoothed.on_variance * np.nan)
        on_h = smoothed.on_B[:, 1:] + on_mean[:, None] * system.mean + 2 * on_P @ system.h @ system.variance
        on_Q = (smoothed.on_Q + on_P) * (2 - np.eye(self.size))
        return np.concatenate([pricing, [on_noise], pack(smoothed.on_B[:, 0] + on_mean, on_h, on_Q)])


def _system(size: int, dynamics: bytes) -> System | None:
    alpha, h, Q = unpack(np.frombuffer(dynamics).copy(), size)
    first = None if lapack.dpotrf(Q)[1] else stationary(h, alpha, Q)
    return None if first is None else System(alpha, h, Q, *first)
