"""Filtering and smoothing at given parameters."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcstudy.base.arrays import Array
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.models.markov_switching.chain import smooth_regimes
from mcstudy.models.markov_switching.first_order import first_order_filter
from mcstudy.models.markov_switching.kim import kim_filter
from mcstudy.models.markov_switching.model import Parameters, system_of
from mcstudy.statespace import StateSpace, as_data

_SHARPEST = 1e5
"""The ratio of signal to noise beyond which the first-order filter would lose digits."""
_DEEPEST, _EXTRA_DEPTH, _MOST_WORK = 10, 5, 4e9
"""The longest history of regimes; how far the smoother's goes beyond the order; and the operations that it may cost."""


@dataclass(frozen=True)
class Filtered:
    """What `filter` and `smooth` return. Results by date are Series if the data were pandas."""

    recession: Any
    """The probability of recession, (time,)."""
    factor: Any
    """The factor's mean, (time,)."""
    log_likelihood: float
    """That of all the data."""


class Pass(NamedTuple):
    """What both filters return."""

    log_likelihood: float
    recession: Array
    factor: Array
    last: Array
    origins: Array


def filter(data: ArrayLike, parameters: Parameters) -> Filtered:
    """Infer the regime and the factor from the data up to each date.

    This is Hamilton's exact filter if no term is autoregressive. It is exact too in Hamilton's (1989) own model, and
    wherever else a series has no noise or the factor no shock, up to order 10 and if no value is missing. Otherwise it
    is Kim's approximation.

    Args:
        data: An array, Series or DataFrame, (time, series), with NaN for missing values.
        parameters: The model, with a loading for each series.

    Returns:
        The probability of recession and the factor's mean at each date, and the log-likelihood.

    Example:
        >>> model = Parameters(means=(1, -1), staying=(0.9, 0.7))
        >>> filter([1.2, -0.8, -1.5], model).recession.round(2)
        array([0.03, 0.4 , 0.91])
    """
    found = checked_pass(as_data(data, parameters.loadings.size), parameters)
    return Filtered(labelled(found.recession, data), labelled(found.factor, data), found.log_likelihood)


def smooth(data: ArrayLike, parameters: Parameters) -> Filtered:
    """Infer the regime and the factor from all the data.

    It is exact where `filter` is. Otherwise it is approximate: it tells apart the histories of the last few regimes,
    five more than the autoregressions' order, or fewer if the model is so large that this would take many seconds.

    Args:
        data: An array, Series or DataFrame, (time, series), with NaN for missing values.
        parameters: The model, with a loading for each series.

    Returns:
        The probability of recession and the factor's mean at each date, and the filter's log-likelihood.
    """
    y, p = as_data(data, parameters.loadings.size), parameters
    found = checked_pass(y, p)
    recession = smoothed_recession(y, p)
    # Given the regimes, the smoothed factor is linear in their means, so the expected means can stand for them.
    means, system = p.means[0] + recession * (p.means[1] - p.means[0]), system_of(p)
    linear = StateSpace(
        design=system.design,
        transition=system.transition,
        shock_loadings=system.shock_loadings,
        noise_variances=system.noise,
    )
    factor = means + linear.smooth(y - p.intercepts - np.outer(means, p.loadings)).states[:, 0]
    return Filtered(labelled(recession, data), labelled(factor, data), found.log_likelihood)


def smoothed_recession(y: Array, p: Parameters) -> Array:
    """Later data speak about a regime through the autoregressions too, so the smoother keeps longer histories."""
    depth, (series, lags) = _exact_depth(p), p.idiosyncratic_ar.shape
    if _order(p) and (not depth or has_gaps(y)):
        size = max(p.factor_ar.size, 1) + series * lags
        affordable = int(math.log2(_MOST_WORK / (len(y) * size**2 * (size + series))))
        depth = max(min(_order(p) + _EXTRA_DEPTH, _DEEPEST, affordable), depth)
    found = checked_pass(y, p, depth)
    return smooth_regimes(found.last, found.origins)


def _order(p: Parameters) -> int:
    return max(p.factor_ar.size, p.idiosyncratic_ar.shape[1])


def _exact_depth(p: Parameters) -> int:
    """How many regimes fix the state, as they do if a series has no noise or the factor no shock; else 0."""
    revealed = p.factor_variance == 0 or ((p.noise_variances == 0) & (p.loadings != 0)).any()
    return min(_order(p), _DEEPEST) if revealed else 0


def checked_pass(y: Array, p: Parameters, depth: int = 0) -> Pass:
    depth = max(depth or _exact_depth(p), 1)
    found = first_order_pass(y, p) if depth == 1 and _suits_first_order(y, p) else kim_pass(y, p, depth)
    if not np.isfinite(found.log_likelihood):
        raise InputError("The data have no density at these parameters. Make the noise variances positive.")
    return found


def kim_pass(y: Array, p: Parameters, depth: int = 1) -> Pass:
    return Pass(*kim_filter(y - p.intercepts, system_of(p), p.means, _logits(p), depth))


def first_order_pass(y: Array, p: Parameters) -> Pass:
    variance, noise, root, psi = p.factor_variance, p.noise_variances, p.factor_ar.sum(), p.idiosyncratic_ar.sum(axis=1)
    centre = p.means.mean()
    with np.errstate(divide="ignore"):
        common = [*(p.means - centre), *_logits(p), np.log(variance), root]
    own = np.column_stack([p.intercepts + centre * p.loadings, p.loadings, np.log(noise), psi])
    log_likelihood, tape = first_order_filter(np.ascontiguousarray(y.T), np.append(common, own))
    states = tape.states[1:]
    factor = ((p.means + states[:, :, 0]) * states[:, :, 2]).sum(axis=1)
    return Pass(log_likelihood, states[:, 1, 2].copy(), factor, states[-1, :, 2].copy(), tape.origins)


def has_gaps(y: Array) -> bool:
    """Whether some series is missing between two of its observations."""
    missing = np.isnan(y)
    return bool(missing.any() and (~missing[0] + (missing[:-1] & ~missing[1:]).sum(axis=0) > 1).any())


def _suits_first_order(y: Array, p: Parameters) -> bool:
    lags = p.idiosyncratic_ar.shape[1]
    noisy = (_SHARPEST * p.noise_variances > p.loadings**2 * (p.factor_variance + p.means.var())).all()
    return noisy and max(p.factor_ar.size, lags) <= 1 and not (lags and has_gaps(y))


def _logits(p: Parameters) -> Array:
    return special.logit(p.staying).clip(-1e200, 1e200)  # Finite, so that impossible moves can be compared.
