"""EM for a panel in which no series needs a state of its own: one without local levels or local trends.

A series with white noise is measured in levels. A random walk without noise is measured by its changes between
consecutive observations, and a change over k dates has k times the variance. Gaps thus cost no states, and both steps
are linear in the number of series. The regressions are of the old residuals, and so yield the coefficients' change.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mcstudy.base.arrays import Array
from mcstudy.models.nonstationary_factors.blocks import Block, Sums, changes, levels, places_of
from mcstudy.models.nonstationary_factors.model import (
    LEVEL_SPREAD,
    VARIANCE_FLOOR,
    Panel,
    Parameters,
    Prior,
    coefficients,
)
from mcstudy.models.nonstationary_factors.path import Path
from mcstudy.statespace.steps import LOG_TWO_PI


def inverse_root(covariance: Array) -> tuple[Array, float]:
    """The inverse of the Cholesky factor, and the log-determinant. NumPy's wrappers take longer than LAPACK."""
    root, failed = lapack.dpotrf(covariance, lower=1)
    if failed:
        raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
    return lapack.dtrtri(root, lower=1)[0], 2 * sum(map(math.log, root.diagonal().tolist()))


class Dynamics:
    """The factors' VAR, from a prior for their state at the date `origin`."""

    def __init__(self, panel: Panel, origin: int, size: int) -> None:
        self._q, self._width, self._size = panel.factors, panel.factors * (panel.order + 1), size
        self._shocks = places_of(panel, np.arange(origin + 1, len(panel.x)))
        self._first = places_of(panel, np.array([origin]))
        self._loaded = places_of(panel, np.arange(len(panel.x)))[:, :1] + np.arange(panel.loaded)
        self._means = np.empty((len(self._shocks), self._width))

    def new_path(self, blocks: list[Block]) -> Path:
        terms = [(self._shocks, self._width), (self._first, self._size), *((b.places, b.width) for b in blocks)]
        return Path(self._first[0, 0] + self._size, terms)

    def set_prior(self, prior: Prior) -> None:
        whiten, self._log_determinant = inverse_root(prior.covariance)
        self._mean, self._precision = prior.mean, whiten.T.dot(whiten)

    def smooth(
        self, path: Path, p: Parameters, parts: list[tuple[Block, Array, Array]]
    ) -> tuple[float, Array, list[Sums]]:
        """Solve the path, given some blocks, each with its series' coefficients and precisions.

        Returns minus twice the log-likelihood, but for the series' own determinants; the summed second moments of
        (f[t], its lags); and each block's sums.
        """
        path.clear()
        for block, own, precisions in parts:
            block.inform(path, own, precisions)
        (total, moments), sums = self._solve(path, p), []
        for block, own, precisions in parts:
            sums.append(block.sums(path, own))
            total += sums[-1].squares.dot(precisions)
        return total, moments, sums

    def _solve(self, path: Path, p: Parameters) -> tuple[float, Array]:
        inverse, log_determinant = inverse_root(p.shock_covariance)
        whiten, means = np.concatenate([inverse, -inverse.dot(p.autoregression)], axis=1), self._means
        path.add(self._shocks, whiten.T.dot(whiten)[None], np.zeros((1, self._width)))
        path.add(self._first, self._precision[None], self._precision.dot(self._mean)[None])
        total = path.solve() + self._log_determinant + len(self._shocks) * log_determinant
        spread, gap = path.moments(self._shocks, means, self._width)[0], path.means[-self._size :] - self._mean
        shocks = means.dot(whiten.T).ravel()
        return total + float(shocks.dot(shocks) + gap.dot(self._precision).dot(gap)), means.T.dot(means) + spread

    def first_state(self, path: Path) -> Prior:
        means = np.empty((1, self._size))
        return Prior(means[0], path.moments(self._first, means, self._size)[0])

    def loaded(self, path: Path) -> Array:
        """The means, by date, of the factors and the lags that the series load on."""
        return path.means.take(self._loaded)

    def regress(self, moments: Array) -> tuple[Array, Array]:
        """The VAR's matrices and its shocks' covariance."""
        q = self._q
        whiten = inverse_root(moments[q:, q:])[0]
        autoregression = moments[:q, q:].dot(whiten.T).dot(whiten)
        covariance = (moments[:q, :q] - autoregression.dot(moments[q:, :q])) / len(self._shocks)
        return autoregression, (covariance + covariance.T) / 2


class Expected(NamedTuple):
    """What the E-step finds."""

    log_likelihood: float
    states: Array
    """The loaded factors' means, by date."""
    factor_moments: Array
    sums: list[Sums]


class BandedSteps:
    """The two steps of EM. The likelihood is conditional on the first value of each random walk without gaps."""

    def __init__(self, panel: Panel, prior: Prior) -> None:
        self._panel, self._dynamics = panel, Dynamics(panel, 0, panel.factor_size)
        self._blocks = [
            make(panel, np.flatnonzero(chosen))
            for make, chosen in ((levels, ~panel.differenced), (changes, panel.differenced))
            if chosen.any()
        ]
        self._dynamics.set_prior(prior)
        self._path = self._dynamics.new_path(self._blocks)
        # The first value of a walk with gaps has the density of its wide prior, as when it has a state.
        gappy = panel.change_variances[panel.differenced & panel.has_gaps]
        self._constant = np.log(2 * np.pi * LEVEL_SPREAD * gappy).sum()
        for block in self._blocks:
            self._constant += block.counts.sum() * LOG_TWO_PI
            self._constant -= 0.0 if block.weights is None else np.log(block.weights[block.weights > 0]).sum()

    def expect(self, p: Parameters) -> Expected:
        path, own, variances = self._path, coefficients(p).T, p.noise_variances + p.walk_variances
        parts = [(block, own.take(block.series, axis=1), 1 / variances[block.series]) for block in self._blocks]
        total, moments, sums = self._dynamics.smooth(path, p, parts)
        total -= sum(np.log(precisions).dot(block.counts) for block, _, precisions in parts)
        return Expected(-0.5 * float(total + self._constant), self._dynamics.loaded(path), moments, sums)

    def maximize(self, old: Parameters, expected: Expected) -> Parameters:
        panel, new, variances = self._panel, coefficients(old), np.empty(len(old.loadings))
        for block, sums in zip(self._blocks, expected.sums, strict=True):
            change, left = block.regress(sums)
            new[block.series] = new.take(block.series, axis=0) + change
            variances[block.series] = left / block.counts
        variances = np.maximum(variances, VARIANCE_FLOOR * panel.change_variances)
        var, walks = self._dynamics.regress(expected.factor_moments), np.where(panel.differenced, variances, 0.0)
        return Parameters(new[:, :-2], new[:, -2], new[:, -1], *var, variances - walks, walks, old.slope_variances)
