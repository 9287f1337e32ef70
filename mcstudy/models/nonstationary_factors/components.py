"""Estimators of the common component by principal components, and least-squares detrending."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.models.nonstationary_factors.columns import add_lines, demeaned_changes, fit_lines
from mcstudy.models.nonstationary_factors.eigenvectors import leading_eigenvectors
from mcstudy.models.nonstationary_factors.inputs import Selection, as_mask, names_of
from mcstudy.statespace import as_data


def detrend(data: ArrayLike, trends: Selection = True) -> Any:
    """The data, with the series in `trends` net of their least-squares constant and linear trend.

    Args:
        data: An array or DataFrame, (time, series), with NaN for missing values.
        trends: The series to detrend: True for all, or their names, their positions, or a boolean for each.

    Returns:
        A copy, shaped and labelled like the data.

    Example:
        >>> detrend([0.0, 4.0, 2.0]).ravel().round(6)
        array([-1.,  2., -1.])
    """
    return labelled(_detrend(as_data(data), data, trends), data)


def bai(data: ArrayLike, components: int) -> Any:
    """The common component of Bai (2004): the levels, projected on their own principal components.

    It needs stationary idiosyncratic components. Nothing is removed from the data, so `detrend` them first.

    Args:
        data: An array or DataFrame, (time, series), with no missing values.
        components: How many principal components: the factors, times one more than their lags.

    Returns:
        The common components, shaped and labelled like the data.
    """
    x = _complete(data, components)
    _, vectors = leading_eigenvectors(x, components)
    return labelled(x @ vectors @ vectors.T, data)


def bai_ng(data: ArrayLike, components: int) -> Any:
    """The common component of Bai and Ng (2004): that of the demeaned differences, cumulated from zero.

    Args:
        data: An array or DataFrame, (time, series), with no missing values.
        components: How many principal components: the factors, times one more than their lags.

    Returns:
        The common components, shaped and labelled like the data.
    """
    x = _complete(data, components)
    changes = demeaned_changes(x)[0]
    _, vectors = leading_eigenvectors(changes, components)
    factors = np.vstack([np.zeros(components), np.cumsum(changes @ vectors, axis=0)])
    return labelled(factors @ vectors.T, data)


def barigozzi_lippi_luciani(data: ArrayLike, components: int, trends: Selection = True) -> Any:
    """The common component of Barigozzi, Lippi and Luciani (2019).

    The loadings are those of the differences. They are applied to the levels, with the series in `trends` detrended.

    Args:
        data: An array or DataFrame, (time, series), with no missing values.
        components: How many principal components: the factors, times one more than their lags.
        trends: The series with a linear trend, chosen as in `detrend`.

    Returns:
        The common components, shaped and labelled like the data.
    """
    x = _complete(data, components)
    _, vectors = leading_eigenvectors(demeaned_changes(x)[0], components)
    return labelled(_detrend(x, data, trends) @ vectors @ vectors.T, data)


def _detrend(x: Array, data: ArrayLike, trends: Selection) -> Array:
    """In place."""
    chosen = as_mask("trends", trends, names_of(data, x.shape[1]))
    if not chosen.any():
        return x
    intercepts, slopes, _ = fit_lines(x)
    if not np.isfinite(slopes[chosen]).all():
        raise InputError("A series has fewer than two observations, so it has no trend. Drop it.")
    return add_lines(x, np.where(chosen, -intercepts, 0.0), np.where(chosen, -slopes, 0.0))


def _complete(data: ArrayLike, components: int) -> Array:
    x = as_data(data)
    if np.isnan(x).any():
        raise InputError("Principal components need a panel without missing values. Cut it to one, or use fit.")
    whole_number("components", components, 1, min(x.shape[1], len(x) - 1))
    return x
