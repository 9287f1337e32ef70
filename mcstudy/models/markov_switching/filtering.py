"""Filtering and smoothing at given parameters."""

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


@dataclass(frozen=True)
class Filtered:
    """The probability of `recession` and the mean of the `factor` at each date: Series, if the data were pandas."""

    recession: Any
    factor: Any
    log_likelihood: float


class Pass(NamedTuple):
    """What both filters return."""

    log_likelihood: float
    recession: Array
    factor: Array
    origins: Array


def filter(data: ArrayLike, parameters: Parameters) -> Filtered:
    """Infer the regime and the factor from the data up to each date. NaN marks a missing value.

    This is Hamilton's exact filter if no term is autoregressive, and otherwise Kim's approximation.
    """
    found = checked_pass(as_data(data, parameters.loadings.size), parameters)
    return Filtered(labelled(found.recession, data), labelled(found.factor, data), found.log_likelihood)


def smooth(data: ArrayLike, parameters: Parameters) -> Filtered:
    """Infer the regime and the factor from all the data. It is exact where `filter` is, and otherwise approximate."""
    y, p = as_data(data, parameters.loadings.size), parameters
    found = checked_pass(y, p)
    recession = smooth_regimes(found.recession, found.origins)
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


def checked_pass(y: Array, p: Parameters) -> Pass:
    found = first_order_pass(y, p) if _suits_first_order(y, p) else kim_pass(y, p)
    if not np.isfinite(found.log_likelihood):
        raise InputError("The data have no density at these parameters. Make the noise variances positive.")
    return found


def kim_pass(y: Array, p: Parameters) -> Pass:
    return Pass(*kim_filter(y - p.intercepts, system_of(p), p.means, _logits(p)))


def first_order_pass(y: Array, p: Parameters) -> Pass:
    variance, noise, root, psi = p.factor_variance, p.noise_variances, p.factor_ar.sum(), p.idiosyncratic_ar.sum(axis=1)
    centre = p.means.mean()
    with np.errstate(divide="ignore"):
        common = [*(p.means - centre), *_logits(p), np.log(variance), root]
    own = np.column_stack([p.intercepts + centre * p.loadings, p.loadings, np.log(noise), psi])
    log_likelihood, tape = first_order_filter(np.ascontiguousarray(y.T), np.append(common, own))
    states = tape.states[1:]
    factor = ((p.means + states[:, :, 0]) * states[:, :, 2]).sum(axis=1)
    return Pass(log_likelihood, states[:, 1, 2].copy(), factor, tape.origins)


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
