"""The linear Gaussian model on a collapsed panel: its likelihood and score, through the shared Kalman filter.

The parameters are one vector, in the order of `all_names`. The first factors have their stationary distribution.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit
from mcstudy.models.term_structure.estimate import pack, unpack
from mcstudy.models.term_structure.projection import Projection
from mcstudy.models.term_structure.regression import Regressions
from mcstudy.statespace import Smoothed, StateSpace
from mcstudy.statespace.filtering import Record, begin_filter, filter_covariances, filter_means, new_record
from mcstudy.statespace.system import System


@jit
def _run_filter(system: System, y: Array, record: Record) -> None:
    begin_filter(system, record)
    filter_covariances(system, y, record)
    filter_means(system, y, record)


class Moments(NamedTuple):
    """Sums over dates of the smoothed products of z = (1, x[t-1]) and x = x[t]."""

    zz: Array
    xz: Array
    xx: Array


class Collapsed:
    """A panel with each date's bonds reduced to one value per factor, and a residual sum of squares."""

    def __init__(self, regressions: Regressions) -> None:
        self.regressions, panel = regressions, regressions.panel
        self.size, self.cut = len(regressions.model.factors), len(regressions.model.parameters)
        self._counts, self._log_scales = np.diff(panel._starts), float(np.log(panel._scales).sum())
        self._record = new_record(len(panel), self.size, self.size)
        self._at = functools.lru_cache(4)(functools.partial(_collapse, regressions))
        self._last: tuple[bytes, tuple[float, Smoothed]] | None = None

    def projection(self, point: Array) -> Projection:
        return self._at(point[: self.cut].tobytes())[0]

    def system(self, point: Array) -> System | None:
        """None unless the noise is positive, Q positive definite and h stable."""
        size, noise = self.size, point[self.cut]
        alpha, h, Q = unpack(point[self.cut + 1 :].copy(), size)
        try:
            root, P = np.asarray(np.linalg.cholesky(Q), float), _lyapunov(h, Q)
            np.linalg.cholesky(P)  # P is positive definite exactly if h is stable.
        except np.linalg.LinAlgError:
            return None
        if not noise > 0:
            return None
        mean, roots = np.asarray(np.linalg.solve(np.eye(size) - h, alpha), float), self.projection(point).roots
        variances = np.full((1, size), noise**2)
        return System(
            np.zeros((1, size)), roots, variances, alpha[None], h[None], root[None], mean, P, np.zeros_like(P)
        )

    def _discarded(self, point: Array) -> Array:
        """Each date's log-density of the part of its yields that the factors cannot reach."""
        variance, (found, left) = point[self.cut] ** 2, self._at(point[: self.cut].tobytes())
        return -0.5 * (left * math.log(2 * math.pi * variance) + found.squares / variance)

    def contributions(self, point: Array) -> Array:
        """Each date's log-density given the past, up to a constant."""
        system, record = self.system(point), self._record
        if system is None:
            return np.full(len(self._counts), np.nan)
        _run_filter(system, self.projection(point).collapsed, record)
        precisions = record.precisions[record.source]
        terms = np.log(np.where(precisions > 0, precisions, 1.0)) - record.errors**2 * precisions
        return terms @ np.full(self.size, 0.5) + self._discarded(point)

    def smooth(self, point: Array, system: System) -> tuple[float, Smoothed]:
        """The whole panel's log-likelihood, and the smoothed factors."""
        if self._last is None or self._last[0] != point.tobytes():
            smoothed = StateSpace._from_system(system, 2 * self.size).smooth(self.projection(point).collapsed)
            total = smoothed.log_likelihood + float(self._discarded(point).sum()) + self._log_scales
            self._last = point.tobytes(), (total, smoothed)
        return self._last[1]

    def score(self, point: Array, system: System, smoothed: Smoothed, spacings: Array) -> Array:
        """The log-likelihood's gradient, as the expected gradient of that with the factors observed.

        `spacings` are the pricing parameters' finite differences; zero skips one.
        """
        noise, x = point[self.cut], smoothed.states
        squares, pricing = _expected_squares(self.projection(point), smoothed), np.zeros(self.cut)
        for i in np.flatnonzero(spacings):
            step = spacings * (np.arange(self.cut) == i)
            above, below = (_expected_squares(self.projection(point[: self.cut] + s), smoothed) for s in (step, -step))
            pricing[i] = np.sum(below - above) / (4 * noise**2 * spacings[i])
        on_noise = (squares.sum() / noise**2 - self._counts.sum()) / noise

        alpha, h, Q = unpack(point[self.cut + 1 :], self.size)
        sums, B, precision = moments(smoothed), np.column_stack([alpha, h]), np.linalg.inv(Q)
        products = sums.xz - B @ sums.zz
        on_B = precision @ products
        on_Q = precision @ (sums.xx - B @ sums.xz.T - products @ B.T - (len(x) - 1) * Q) @ precision / 2

        # The first date's stationary mean and variance depend on all three.
        mean, P = system.initial_mean, system.initial_covariance
        gap, first = x[0] - mean, np.linalg.inv(P)
        on_P = _lyapunov(h.T, first @ (smoothed.covariances[0] + np.outer(gap, gap) - P) @ first / 2)
        on_mean = np.linalg.solve(np.eye(self.size) - h.T, first @ gap)
        on_h = on_B[:, 1:] + np.outer(on_mean, mean) + 2 * on_P @ h @ P
        on_Q = (on_Q + on_P) * (2 - np.eye(self.size))
        return np.concatenate([pricing, [on_noise], pack(on_B[:, 0] + on_mean, on_h, on_Q)])


def _collapse(regressions: Regressions, theta: bytes) -> tuple[Projection, Array]:
    """The regressions, and each date's count of bonds less the factors that they identify."""
    found = regressions(np.frombuffer(theta).copy())
    identified = np.isfinite(found.collapsed) @ np.ones(found.collapsed.shape[1])
    return found, np.diff(regressions.panel._starts) - identified


def moments(smoothed: Smoothed) -> Moments:
    x, V = smoothed.states, smoothed.covariances
    z, total = np.column_stack([np.ones(len(x) - 1), x[:-1]]), np.einsum("tij->ij", V)
    zz, xz = z.T @ z, x[1:].T @ z
    zz[1:, 1:] += total - V[-1]
    xz[:, 1:] += np.einsum("tij->ij", smoothed.lag_covariances)
    return Moments(zz, xz, x[1:].T @ x[1:] + total - V[0])


def _expected_squares(found: Projection, smoothed: Smoothed) -> Array:
    """Each date's expected sum of squared noise."""
    out = found.squares.copy()
    _add_factor_errors(found.roots, found.collapsed, smoothed.states, smoothed.covariances, out)
    return out


@jit
def _add_factor_errors(R: Array, collapsed: Array, x: Array, V: Array, out: Array) -> None:
    length, size = x.shape
    for t in range(length):
        for i in range(size):
            gap, spread = collapsed[t, i], 0.0
            for j in range(i, size):
                gap -= R[t, i, j] * x[t, j]
                for k in range(i, size):
                    spread += R[t, i, j] * V[t, j, k] * R[t, i, k]
            if R[t, i, i] != 0.0:
                out[t] += gap * gap + spread


def _lyapunov(h: Array, Q: Array) -> Array:
    """The P that equals h P h' + Q. At this size SciPy's solver takes longer than the filter."""
    pairs = (h[:, None, :, None] * h[None, :, None, :]).reshape(h.size, h.size)
    P = np.linalg.solve(np.eye(h.size) - pairs, Q.ravel()).reshape(Q.shape)
    return (P + P.T) / 2
