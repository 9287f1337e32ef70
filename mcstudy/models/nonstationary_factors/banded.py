"""EM for a panel in which no series needs a state of its own: one without local levels or local trends.

A series with white noise is measured in levels. A random walk without noise is measured by its changes between
consecutive observations, and a change over k dates has k times the variance. Gaps thus cost no states, and both steps
are linear in the number of series. The regressions are of the old residuals, and so yield the coefficients' change.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit
from mcstudy.kernels.linalg import cholesky, cholesky_solve
from mcstudy.models.nonstationary_factors.model import (
    LEVEL_SPREAD,
    VARIANCE_FLOOR,
    Panel,
    Parameters,
    Prior,
    coefficients,
)
from mcstudy.models.nonstationary_factors.path import Path, Places
from mcstudy.statespace.steps import LOG_TWO_PI


class Sums(NamedTuple):
    """Each series' weighted sums over its measurements, of the regressors h = (loaded factors, 1, t) and residual r."""

    hh: Array
    """Expected, as are `hr` and `rr`. It has one entry for all series if none has a missing value."""
    hr: Array
    rr: Array
    squares: Array
    """Of the residuals at the factors' means."""


class Block:
    """Series that are measured alike, by (row, series): at the dates `now`, less those at the dates `then` if given.

    `weights` are the relative precisions, with zero for a missing value; None stands for ones.
    """

    def __init__(
        self, panel: Panel, series: Places, now: Places, then: Places | None, values: Array, weights: Array | None
    ) -> None:
        self.series, self.values, self.weights, self.width = series, values, weights, panel.loaded
        self.places = places_of(panel, now, then)
        self.counts = np.full(len(series), len(now)) if weights is None else np.count_nonzero(weights, axis=0)
        self._weighted = values if weights is None else values * weights
        self._residuals, self._h = np.empty_like(values), np.zeros((len(now), self.width + 2))
        self._h[:, -2], self._h[:, -1] = then is None, now if then is None else now - then
        self._free = np.ones((len(series), self.width + 2))
        self._free[:, -2], self._free[:, -1] = panel.has_intercept[series] & (then is None), panel.has_trend[series]

    def inform(self, path: Path, own: Array, precisions: Array) -> None:
        """Add what the series, with the coefficients `own`, say about the factors."""
        scaled, width = own[:, :-2] * precisions[:, None], self.width
        if self.weights is None:
            products = (scaled.T @ own)[None]
            explained = self._h[:, -2:] @ products[0, :, -2:].T
        else:
            products = (self.weights @ (scaled[:, :, None] * own[:, None]).reshape(len(own), -1)).reshape(
                -1, width, width + 2
            )
            explained = np.einsum("tij,tj->ti", products[:, :, -2:], self._h[:, -2:])
        path.add(self.places, products[:, :, :-2], self._weighted @ scaled - explained)

    def sums(self, path: Path, own: Array) -> Sums:
        h, z, r, weights = self._h, own[:, :-2], self._residuals, self.weights
        h[:, :-2], V = path.moments(self.places, self.width)
        np.subtract(self.values, np.matmul(h, own.T, out=r), out=r)
        if weights is None:
            weighted, hh, spread = r, (h.T @ h)[None], np.einsum("tij->ij", V)[None]
            with_signal = z @ spread[0]
        else:
            weighted = r * weights
            hh, spread = (
                (weights.T @ each.reshape(len(h), -1)).reshape(-1, *each.shape[1:])
                for each in (h[:, :, None] * h[:, None], V)
            )
            with_signal = np.einsum("ijk,ik->ij", spread, z)
        hr, squares = weighted.T @ h, np.einsum("ti,ti->i", weighted, r)
        hh[:, :-2, :-2] += spread
        hr[:, :-2] -= with_signal
        return Sums(hh, hr, squares + np.einsum("ij,ij->i", z, with_signal), squares)

    def regress(self, sums: Sums) -> tuple[Array, Array]:
        """The change in each series' free coefficients, and the sum of squares that it leaves."""
        change = np.empty_like(sums.hr)
        if not _solve_each(sums.hh, sums.hr, self._free, change, np.empty(sums.hh.shape[1:])):
            raise np.linalg.LinAlgError("A series' regressors are collinear.")
        return change, sums.rr - np.einsum("ij,ij->i", change, sums.hr)


@jit
def _solve_each(hh: Array, hr: Array, free: Array, change: Array, factor: Array) -> bool:
    """Each series' normal equations. A factor is used again while the matrix and the free coefficients repeat."""
    size = len(factor)
    for k in range(len(hr)):
        if k == 0 or len(hh) > 1 or free[k, -1] != free[k - 1, -1] or free[k, -2] != free[k - 1, -2]:
            for i in range(size):
                for j in range(i + 1):
                    factor[i, j] = hh[min(k, len(hh) - 1), i, j] if free[k, i] * free[k, j] else 1.0 * (i == j)
            if not cholesky(factor):
                return False
        for i in range(size):
            change[k, i] = hr[k, i] * free[k, i]
        cholesky_solve(factor, change[k])
    return True


def _inverse_root(covariance: Array) -> tuple[Array, float]:
    """The inverse of the Cholesky factor, and the log-determinant. NumPy's wrappers take longer than LAPACK."""
    root, failed = lapack.dpotrf(covariance, lower=1)
    if failed:
        raise np.linalg.LinAlgError("A covariance matrix is not positive definite.")
    return lapack.dtrtri(root, lower=1)[0], 2 * np.log(root.diagonal()).sum()


class Dynamics:
    """The factors' VAR, from a prior for their state at the date `origin`."""

    def __init__(self, panel: Panel, origin: int, size: int) -> None:
        self._q, self._width, self._size = panel.factors, panel.factors * (panel.order + 1), size
        self._shocks = places_of(panel, np.arange(origin + 1, len(panel.x)))
        self._first = places_of(panel, np.array([origin]))
        self._loaded = places_of(panel, np.arange(len(panel.x)))[:, :1] + np.arange(panel.loaded)

    def new_path(self, blocks: list[Block]) -> Path:
        terms = [(self._shocks, self._width), (self._first, self._size), *((b.places, b.width) for b in blocks)]
        return Path(self._first[0, 0] + self._size, terms)

    def set_prior(self, prior: Prior) -> None:
        whiten, self._log_determinant = _inverse_root(prior.covariance)
        self._mean, self._precision = prior.mean, whiten.T @ whiten

    def solve(self, path: Path, p: Parameters) -> tuple[float, Array]:
        """Complete a path that the series have informed.

        Returns the VAR's part of minus twice the log-likelihood, and the summed second moments of (f[t], its lags).
        """
        inverse, log_determinant = _inverse_root(p.shock_covariance)
        whiten = np.concatenate([inverse, -inverse @ p.autoregression], axis=1)
        path.add(self._shocks, (whiten.T @ whiten)[None], np.zeros((1, self._width)))
        path.add(self._first, self._precision[None], (self._precision @ self._mean)[None])
        total = path.solve() + self._log_determinant + len(self._shocks) * log_determinant
        (means, V), gap = path.moments(self._shocks, self._width), self.first_state(path).mean - self._mean
        shocks = means @ whiten.T
        total += float(np.vdot(shocks, shocks) + gap @ self._precision @ gap)
        return total, means.T @ means + np.einsum("tij->ij", V)

    def first_state(self, path: Path) -> Prior:
        means, V = path.moments(self._first, self._size)
        return Prior(means[0], V[0])

    def loaded(self, path: Path) -> Array:
        """The means, by date, of the factors and the lags that the series load on."""
        return path.means[self._loaded]

    def regress(self, moments: Array) -> tuple[Array, Array]:
        """The VAR's matrices and its shocks' covariance."""
        q = self._q
        whiten = _inverse_root(moments[q:, q:])[0]
        autoregression = moments[:q, q:] @ whiten.T @ whiten
        covariance = (moments[:q, :q] - autoregression @ moments[q:, :q]) / len(self._shocks)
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
        path, own, variances = self._path, coefficients(p), p.noise_variances + p.walk_variances
        path.clear()
        for block in self._blocks:
            block.inform(path, own[block.series], 1 / variances[block.series])
        total, moments = self._dynamics.solve(path, p)
        sums = [block.sums(path, own[block.series]) for block in self._blocks]
        for block, found in zip(self._blocks, sums, strict=True):
            total += found.squares @ (1 / variances[block.series]) + block.counts @ np.log(variances[block.series])
        return Expected(-0.5 * float(total + self._constant), self._dynamics.loaded(path), moments, sums)

    def maximize(self, old: Parameters, expected: Expected) -> Parameters:
        panel, new, variances = self._panel, coefficients(old), np.empty(len(old.loadings))
        for block, sums in zip(self._blocks, expected.sums, strict=True):
            change, left = block.regress(sums)
            new[block.series] += change
            variances[block.series] = left / block.counts
        variances = np.maximum(variances, VARIANCE_FLOOR * panel.change_variances)
        var = self._dynamics.regress(expected.factor_moments)
        noise, walks = variances * ~panel.differenced, variances * panel.differenced
        return Parameters(new[:, :-2], new[:, -2], new[:, -1], *var, noise, walks, old.slope_variances)


def places_of(panel: Panel, now: Places, then: Places | None = None) -> Places:
    places = np.full((len(now), 2), -1)
    places[:, 0] = (len(panel.x) - 1 - now) * panel.factors
    if then is not None:
        places[:, 1] = (len(panel.x) - 1 - then) * panel.factors
    return places


def levels(panel: Panel, series: Places) -> Block:
    values, dates = panel.x.take(series, axis=1), np.arange(len(panel.x))
    if panel.is_complete[series].all():
        return Block(panel, series, dates, None, values, None)
    return Block(panel, series, dates, None, np.nan_to_num(values), np.isfinite(values).astype(float))


def changes(panel: Panel, series: Places) -> Block:
    """The changes between consecutive observations, with a row for each pair of dates that occurs."""
    x, length = panel.x.take(series, axis=1), len(panel.x)
    if panel.is_complete[series].all():
        return Block(panel, series, np.arange(1, length), np.arange(length - 1), np.diff(x, axis=0), None)
    columns, dates = np.nonzero(np.isfinite(x.T))
    same = columns[1:] == columns[:-1]
    columns, now, then = columns[1:][same], dates[1:][same], dates[:-1][same]
    pairs, rows = np.unique(now * length + then, return_inverse=True)
    values, weights = np.zeros((2, len(pairs), len(series)))
    values[rows, columns], weights[rows, columns] = x[now, columns] - x[then, columns], 1 / (now - then)
    return Block(panel, series, pairs // length, pairs % length, values, weights)
