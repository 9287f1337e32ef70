"""Passes over all the series of a panel at once, (time, series), with NaN for a missing value.

They are compiled because NumPy's temporaries cost more than the whole of EM.
"""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit
from mcstudy.kernels.linalg import add_scaled

_NO_WEIGHTS = np.empty((0, 0))


def fit_lines(x: Array) -> tuple[Array, Array, Array]:
    """Each column's least-squares intercept and slope over its observed dates, and its mean."""
    sums, origins = np.zeros((5, x.shape[1])), np.where(np.isnan(x[0]), 0.0, x[0])
    _line_sums(x, origins, *sums)
    counts, dates, squares, values, products = sums
    with np.errstate(all="ignore"):
        middle, means = dates / counts, values / counts
        slopes = (products - middle * values) / (squares - middle * dates)
    return origins + means - slopes * middle, slopes, origins + means


def add_lines(x: Array, intercepts: Array, slopes: Array) -> Array:
    """Add to each column, in place, its intercept and its slope times the date. Returns x."""
    _add_lines(x, intercepts, slopes)
    return x


def demeaned_changes(x: Array) -> tuple[Array, Array]:
    """The changes less their means, with zero for a missing one, and their variances."""
    changes, (counts, totals, squares) = np.empty((len(x) - 1, x.shape[1])), np.zeros((3, x.shape[1]))
    _demean_changes(x, changes, counts, totals, squares)
    with np.errstate(all="ignore"):
        return changes, squares / counts


def residual_sums(values: Array, weights: Array | None, h: Array, own: Array) -> tuple[Array, Array]:
    """The weighted sums of h r, by (regressor, series), and of r r, for r = values - h own. Nothing may be NaN.

    The regressors for which `own` has no row are left out, and their sums are zero.
    """
    hr, squares = np.zeros((h.shape[1], own.shape[1])), np.zeros(own.shape[1])
    _add_residuals(values, _NO_WEIGHTS if weights is None else weights, h, own, np.empty(own.shape[1]), hr, squares)
    return hr, squares


def interpolate(x: Array) -> Array:
    """Straight lines across gaps. Missing values at either end stay missing. A complete x is returned as it is."""
    gappy = np.flatnonzero(np.isnan(x).any(axis=0))
    out, dates = x.copy() if gappy.size else x, np.arange(len(x))
    for i in gappy:
        seen = np.isfinite(x[:, i])
        out[:, i] = np.interp(dates, dates[seen], x[seen, i], left=np.nan, right=np.nan)
    return out


def hold_ends(x: Array) -> Array:
    """Fill the missing values at either end of each column with the nearest observation."""
    if np.isfinite(x[[0, -1]]).all():
        return x
    seen = np.isfinite(x)
    rows = np.clip(np.arange(len(x))[:, None], seen.argmax(axis=0), len(x) - 1 - seen[::-1].argmax(axis=0))
    return np.take_along_axis(x, rows, axis=0)


@jit
def _line_sums(
    x: Array, origins: Array, counts: Array, dates: Array, squares: Array, values: Array, products: Array
) -> None:
    for t in range(x.shape[0]):
        for i in range(x.shape[1]):
            value = x[t, i] - origins[i]
            seen, value = (1.0, value) if value == value else (0.0, 0.0)
            counts[i] += seen
            dates[i] += seen * t
            squares[i] += seen * t * t
            values[i] += value
            products[i] += value * t


@jit
def _add_lines(x: Array, intercepts: Array, slopes: Array) -> None:
    for t in range(x.shape[0]):
        for i in range(x.shape[1]):
            x[t, i] += intercepts[i] + slopes[i] * t


@jit
def _demean_changes(x: Array, changes: Array, counts: Array, means: Array, squares: Array) -> None:
    length, series = changes.shape
    for t in range(length):
        for i in range(series):
            changes[t, i] = change = x[t + 1, i] - x[t, i]
            counts[i] += 1.0 if change == change else 0.0
            means[i] += change if change == change else 0.0
    for i in range(series):
        means[i] /= counts[i]
    for t in range(length):
        for i in range(series):
            change = changes[t, i] - means[i]
            changes[t, i] = change = change if change == change else 0.0
            squares[i] += change * change


@jit(fastmath={"contract"})
def _add_residuals(values: Array, weights: Array, h: Array, own: Array, r: Array, hr: Array, squares: Array) -> None:
    for t in range(len(values)):
        for i in range(r.size):
            r[i] = values[t, i] - h[t, 0] * own[0, i]
        for j in range(1, len(own)):
            add_scaled(-h[t, j], own[j], r)
        if len(weights):
            for i in range(r.size):
                squares[i] += weights[t, i] * r[i] * r[i]
                r[i] *= weights[t, i]
        else:
            for i in range(r.size):
                squares[i] += r[i] * r[i]
        for j in range(len(own)):
            add_scaled(h[t, j], r, hr[j])
