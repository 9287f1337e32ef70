"""The closed forms of the paper's appendix. S is the sum over series of loading^2 / noise variance.

The first two describe the linear filter of the two-step method: an AR(1) factor with unit shocks, and white noise.
The last two describe the switching model without autoregression.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.models.markov_switching.model import Parameters
from mcstudy.statespace import as_data


def steady_state(loadings: ArrayLike, noise_variances: ArrayLike, root: float) -> tuple[float, float]:
    """The linear filter's prediction variance V (equation 10), and the weight B on its prediction (equation 11).

    The factor is an AR(1) with coefficient `root` and shocks of variance 1. B = 1 / (1 + V S); the last lines of the
    printed proof give its reciprocal.

    Args:
        loadings: One for each series.
        noise_variances: One number, or one for each series.
        root: The factor's autoregressive coefficient, between -1 and 1.

    Returns:
        V and B.
    """
    p = _linear(loadings, noise_variances, root)
    S = float(p.loadings @ _signal_weights(p))
    B = 2 / (S + 1 + root**2 + math.sqrt((S - 1 + root**2) ** 2 + 4 * S))
    return 1 / (1 - root**2 * B), B


def filter_weights(loadings: ArrayLike, noise_variances: ArrayLike, root: float, lags: int) -> Array:
    """The weights with which the steady linear filter averages present and past data (equation 9).

    Args:
        loadings: One for each series.
        noise_variances: One number, or one for each series.
        root: The factor's autoregressive coefficient, between -1 and 1.
        lags: The last lag.

    Returns:
        The weights, (lag, series), from lag 0.
    """
    whole_number("lags", lags, 0)
    V, B = steady_state(loadings, noise_variances, root)
    return np.outer(
        (B * root) ** np.arange(lags + 1), V * B * _signal_weights(_linear(loadings, noise_variances, root))
    )


def conditional_factor(data: ArrayLike, parameters: Parameters) -> tuple[Array, Array]:
    """The factor's law given the regime and one date's data (A.11, A.12).

    Args:
        data: (time, series). Set a series to NaN to condition on the others alone.
        parameters: A model without autoregression.

    Returns:
        The factor's mean, (time, regime), and its variance, (time,).
    """
    p, weights = parameters, _signal_weights(parameters)
    y = as_data(data, p.loadings.size) - p.intercepts
    S = np.isfinite(y) @ (weights * p.loadings)
    variance = p.factor_variance / (1 + p.factor_variance * S)
    return p.means + variance[:, None] * ((np.nan_to_num(y) @ weights)[:, None] - np.outer(S, p.means)), variance


def information_gain(parameters: Parameters) -> Array:
    """What each series adds to those before it: the Kullback-Leibler divergence of Proposition 1.

    It is the expected rise, at one date, in the log odds of the true regime.

    Args:
        parameters: A model without autoregression.

    Returns:
        The gains, (series,).

    Example:
        >>> information_gain(Parameters(means=(1, -1), staying=0.9, loadings=[1, 1, 1], noise_variances=1.5)).round(2)
        array([0.8 , 0.34, 0.19])
    """
    p = parameters
    ratios = p.loadings * _signal_weights(p)
    left = 1 / (1 + p.factor_variance * np.append(0.0, ratios.cumsum()))
    return 0.5 * (p.means[0] - p.means[1]) ** 2 * ratios * left[:-1] * left[1:]


def _linear(loadings: ArrayLike, noise_variances: ArrayLike, root: float) -> Parameters:
    if not abs(root) < 1:
        raise InputError(f"root must lie between -1 and 1; got {root}.")
    return Parameters(means=0.0, staying=0.5, loadings=loadings, noise_variances=noise_variances)


def _signal_weights(p: Parameters) -> Array:
    if p.factor_ar.any() or p.idiosyncratic_ar.any():
        raise InputError("This closed form holds without autoregression. Leave out factor_ar and idiosyncratic_ar.")
    if not p.noise_variances.all():
        raise InputError("The closed forms divide by the noise variances. Make them all positive.")
    return p.loadings / p.noise_variances
