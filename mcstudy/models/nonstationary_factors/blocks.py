"""Series that are measured alike: what they say about the factors' path, and their regressions on it."""

from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit
from mcstudy.kernels.linalg import cholesky, cholesky_solve
from mcstudy.models.nonstationary_factors.columns import residual_sums
from mcstudy.models.nonstationary_factors.model import Panel
from mcstudy.models.nonstationary_factors.path import Path, Places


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
        self._h = np.zeros((len(now), self.width + 2))
        self._h[:, -2], self._h[:, -1] = then is None, now if then is None else now - then
        self._free = np.ones((len(series), self.width + 2))
        self._free[:, -2], self._free[:, -1] = panel.has_intercept[series] & (then is None), panel.has_trend[series]
        self._has_lines = bool(self._free[:, -2:].any())

    def inform(self, path: Path, own: Array, precisions: Array) -> None:
        """Add what the series, with the coefficients `own` by (regressor, series), say about the factors."""
        scaled = own[:-2] * precisions
        if self.weights is None:
            products = scaled.dot(own.T)[None]
        else:
            products = self.weights.dot((scaled[:, None] * own).reshape(-1, len(precisions)).T)
            products = products.reshape(-1, self.width, self.width + 2)
        pulls = self._weighted @ scaled.T
        if self._has_lines:
            pulls -= products[:, :, -2] * self._h[:, -2:-1] + products[:, :, -1] * self._h[:, -1:]
        path.add(self.places, products[:, :, :-2], pulls)

    def sums(self, path: Path, own: Array) -> Sums:
        h, weights = self._h, self.weights
        spread = path.moments(self.places, h, self.width, summed=weights is None)
        if weights is None:
            hh = h.T.dot(h)[None]
        else:
            hh, spread = (
                weights.T.dot(each.reshape(len(h), -1)).reshape(-1, *each.shape[1:])
                for each in (h[:, :, None] * h[:, None], spread)
            )
        hr, squares = residual_sums(self.values, weights, h, own[: self.width + 2 * self._has_lines])
        rr = squares.copy()
        _add_spread(spread, own, hh, hr, rr)
        return Sums(hh, hr.T, rr, squares)

    def regress(self, sums: Sums) -> tuple[Array, Array]:
        """The change in each series' free coefficients, and the sum of squares that it leaves."""
        change, left = np.empty(sums.hr.shape), sums.rr.copy()
        if not _solve_each(sums.hh, sums.hr.T, self._free, change, left, np.empty(sums.hh.shape[1:])):
            raise np.linalg.LinAlgError("A series' regressors are collinear.")
        return change, left


@jit(fastmath={"contract"})
def _add_spread(spread: Array, own: Array, hh: Array, hr: Array, rr: Array) -> None:
    """Turn sums at the factors' means into expected ones. `spread` is each series' sum of variances, or one for all."""
    for i in range(rr.size):
        for j in range(spread.shape[1]):
            with_signal = 0.0
            for k in range(spread.shape[1]):
                with_signal += spread[min(i, len(spread) - 1), j, k] * own[k, i]
            hr[j, i] -= with_signal
            rr[i] += own[j, i] * with_signal
    for i in range(len(hh)):
        for j in range(spread.shape[1]):
            for k in range(spread.shape[1]):
                hh[i, j, k] += spread[i, j, k]


@jit
def _solve_each(hh: Array, hr: Array, free: Array, change: Array, left: Array, factor: Array) -> bool:
    """Each series' normal equations. A factor is used again while the matrix and the free coefficients repeat."""
    size = len(factor)
    for k in range(len(change)):
        if k == 0 or len(hh) > 1 or free[k, -1] != free[k - 1, -1] or free[k, -2] != free[k - 1, -2]:
            for i in range(size):
                for j in range(i + 1):
                    factor[i, j] = hh[min(k, len(hh) - 1), i, j] if free[k, i] * free[k, j] else 1.0 * (i == j)
            if not cholesky(factor):
                return False
        for i in range(size):
            change[k, i] = hr[i, k] * free[k, i]
        cholesky_solve(factor, change[k])
        for i in range(size):
            left[k] -= change[k, i] * hr[i, k]
    return True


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
