"""The linear Gaussian model on a collapsed panel: its likelihood, smoothed factors and score.

The parameters are one vector, in the order of `all_names`. The first factors have their stationary distribution.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.models.term_structure.projection import Projection
from mcstudy.models.term_structure.recursions import backward_pass, expected_squares, forward_pass, new_tape
from mcstudy.models.term_structure.regression import Regressions
from mcstudy.models.term_structure.stationary import System, dynamics_score, stationary_system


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
        z = np.ones((len(self.states) - 1, len(self.on_Q) + 1))
        z[:, 1:] = self.states[:-1]
        zz = z.T @ z
        zz[1:, 1:] += np.dot(z[:, 0], self.covariances[:-1].reshape(len(z), -1)).reshape(self.on_Q.shape)
        return zz


class Collapsed:
    """A panel with each date's bonds reduced to one value per factor, and a residual sum of squares."""

    def __init__(self, regressions: Regressions) -> None:
        self.regressions, panel = regressions, regressions.panel
        self.size, self.cut = len(regressions.model.factors), len(regressions.model.parameters)
        self._counts, self._log_scales = panel._counts, float(np.log(panel._scales).sum())
        self._tape = new_tape(len(panel), self.size)
        self._last: tuple[bytes, Smoothed] | None = None

    def projection(self, point: Array) -> Projection:
        return self.regressions(point[: self.cut], residuals=False)

    def system(self, point: Array) -> System | None:
        """None unless the noise is positive, Q positive definite and h stable."""
        return stationary_system(point[self.cut + 1 :], self.size) if point[self.cut] > 0 else None

    def contributions(self, point: Array, system: System | None) -> Array:
        """Each date's log-density given the past, up to a constant."""
        out = np.empty(len(self._counts))
        if system is None:
            return np.full_like(out, np.nan)
        found, variance = self.projection(point), float(point[self.cut]) ** 2
        forward = forward_pass(self.size)
        forward(found.roots, found.collapsed, found.squares, self._counts, variance, out, *system, *self._tape)
        return out

    def smooth(self, point: Array, system: System) -> Smoothed:
        if self._last is None or self._last[0] != point.tobytes():
            total, m, length = float(self.contributions(point, system).sum()), self.size, len(self._counts)
            moments = np.empty((length, m)), np.empty((length, m, m))
            gradients = np.zeros((m, m + 1)), np.zeros((m, m)), np.zeros(m), np.zeros((m, m))
            backward_pass(m)(self.projection(point).roots, system.h, *moments, *gradients, *self._tape)
            self._last = point.tobytes(), Smoothed(total + self._log_scales, *moments, *gradients)
        return self._last[1]

    def score(self, point: Array, system: System, smoothed: Smoothed, spacings: Array) -> Array:
        """The log-likelihood's gradient, as the expected gradient of that with the factors observed.

        `spacings` are the pricing parameters' finite differences; zero skips one.
        """

        def squares(i: int, step: float) -> float:
            moved = point.copy()
            moved[i] += step
            found = self.projection(moved)
            return expected_squares(self.size)(found.roots, found.collapsed, found.squares, *smoothed[1:3])

        noise, out = float(point[self.cut]), np.zeros(point.size)
        out[self.cut] = (squares(0, 0.0) / noise**2 - self.regressions.panel._values.size) / noise
        for i, step in enumerate(spacings.tolist()):
            out[i] = (squares(i, -step) - squares(i, step)) / (4 * noise**2 * step) if step else 0.0
        dynamics_score(system.h, system.mean, system.variance, *smoothed[3:], out[self.cut + 1 :])
        return out
