"""Estimators of the common component by principal components, and least-squares detrending."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.models.nonstationary_factors.inputs import Selection, as_mask, names_of
from mcstudy.statespace import as_data


def detrend(data: ArrayLike, trends: Selection = True) -> Any:
    """The data, with the series in `trends` net of their least-squares constant and linear trend."""
    x = as_data(data)
    chosen = as_mask("trends", trends, names_of(data, x.shape[1]))
    if (np.isfinite(x[:, chosen]).sum(axis=0) < 2).any():
        raise InputError("A series has fewer than two observations, so it has no trend. Drop it.")
    intercepts, slopes = fit_lines(x[:, chosen])
    x[:, chosen] -= intercepts + np.outer(np.arange(len(x)), slopes)
    return labelled(x, data)


def bai(data: ArrayLike, components: int) -> Any:
    """The common component of Bai (2004): the levels, projected on their own principal components.

    It needs stationary idiosyncratic components. Nothing is removed from the data, so `detrend` them first.
    """
    x = _complete(data, components)
    _, vectors = leading_eigenvectors(x, components)
    return labelled(x @ vectors @ vectors.T, data)


def bai_ng(data: ArrayLike, components: int) -> Any:
    """The common component of Bai and Ng (2004): that of the demeaned differences, cumulated from zero."""
    x = _complete(data, components)
    changes = _demeaned_changes(x)
    _, vectors = leading_eigenvectors(changes, components)
    factors = np.vstack([np.zeros(components), np.cumsum(changes @ vectors, axis=0)])
    return labelled(factors @ vectors.T, data)


def barigozzi_lippi_luciani(data: ArrayLike, components: int, trends: Selection = True) -> Any:
    """The common component of Barigozzi, Lippi and Luciani (2019).

    The loadings are those of the differences. They are applied to the levels, with the series in `trends` detrended.
    """
    _, vectors = leading_eigenvectors(_demeaned_changes(_complete(data, components)), components)
    return labelled(np.asarray(detrend(data, trends)) @ vectors @ vectors.T, data)


def leading_eigenvectors(x: Array, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues of x'x / T, and their vectors, each with a first entry that is not negative."""
    length, series = x.shape
    if series > 3 * length:
        _, singular, rows = np.linalg.svd(x, full_matrices=False)
        values, vectors = singular[:count] ** 2, rows[:count].T
    else:
        values, vectors = linalg.eigh(x.T @ x, subset_by_index=(series - count, series - 1), check_finite=False)
        values, vectors = values[::-1], vectors[:, ::-1]
    return values / length, vectors * np.where(vectors[0] < 0, -1.0, 1.0)


def fit_lines(x: Array) -> tuple[Array, Array]:
    """Each column's least-squares intercept and slope, over its observed dates."""
    seen, dates = np.isfinite(x), np.arange(len(x), dtype=float)
    values, counts = np.where(seen, x, 0.0), seen.sum(axis=0)
    middle = dates @ seen / counts
    centred = (dates[:, None] - middle) * seen
    slopes = np.einsum("ti,ti->i", centred, values) / np.einsum("ti,ti->i", centred, centred)
    return values.sum(axis=0) / counts - slopes * middle, slopes


def _demeaned_changes(x: Array) -> Array:
    changes = np.diff(x, axis=0)
    return changes - changes.mean(axis=0)


def _complete(data: ArrayLike, components: int) -> Array:
    x = as_data(data)
    if np.isnan(x).any():
        raise InputError("Principal components need a panel without missing values. Cut it to one, or use fit.")
    whole_number("components", components, 1, min(x.shape[1], len(x) - 1))
    return x
