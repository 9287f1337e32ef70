"""Maximizing the likelihood of standardized data.

Every start is searched on the first-order likelihood, whose gradient is known. Where that is not the model's own
likelihood, because of longer lags or gaps, the best point starts a second search on the general filter.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from mcstudy.base.arrays import Array
from mcstudy.kernels import Status, jit
from mcstudy.kernels.autoregression import from_partial
from mcstudy.kernels.minimize import best_of, minimize
from mcstudy.kernels.optimizer import Supplies, advance, begin, new_search, outcome
from mcstudy.models.markov_switching.filtering import has_gaps, kim_pass
from mcstudy.models.markov_switching.first_order import (
    COMMON,
    INTERCEPT,
    LOADING,
    LOG_NOISE,
    LOG_VARIANCE,
    LOGIT,
    MEAN,
    OWN,
    PSI,
    ROOT,
    backward,
    forward,
    new_tape,
)
from mcstudy.models.markov_switching.hamilton import hamilton
from mcstudy.models.markov_switching.model import Parameters

_LOG_FLOOR, _LOGIT_LIMIT, _ROOT_LIMIT = math.log(1e-4), 12.0, 0.999
_UNIVARIATE = 0  # In place of the number of regimes: two, and one series without noise.


def maximize(z: Array, factor_order: int, own_order: int, regimes: int, starts: int) -> tuple[Parameters, Status]:
    """The best of the local maxima found. With one regime, the model is linear and its two means are equal."""
    series = z.shape[1]
    univariate = series == 1 and factor_order == own_order == 0
    theta, factor = _linear_start(z, factor_order, own_order, univariate)
    thetas = np.array([_split(theta, factor, k) for k in range(starts)] if regimes == 2 else [theta])

    # The factor's level and scale are fixed by holding the intercept and loading of the series that loads most.
    free = np.ones(theta.size, bool)
    own = _own(free)
    own[np.abs(_own(theta)[:, LOADING]).argmax(), [INTERCEPT, LOADING]] = False
    free[MEAN + 1 : LOGIT + 2], free[ROOT] = regimes == 2, factor_order > 0
    own[:, LOG_NOISE], own[:, PSI] = not univariate, own_order > 0
    lower = np.array(
        [-np.inf] * 2
        + [-_LOGIT_LIMIT] * 2
        + [2 * _LOG_FLOOR, -_ROOT_LIMIT]
        + [-np.inf, -np.inf, _LOG_FLOOR, -_ROOT_LIMIT] * series
    )
    upper = np.array(
        [np.inf] * 2 + [_LOGIT_LIMIT] * 2 + [10.0, _ROOT_LIMIT] + [np.inf, np.inf, 10.0, _ROOT_LIMIT] * series
    )

    kind, curvature = _UNIVARIATE if univariate else regimes, _curvature(theta, np.isfinite(z).sum(axis=0))
    values, codes = _climb(np.ascontiguousarray(z.T), thetas, np.flatnonzero(free), lower, upper, curvature, kind)
    best = best_of(zip(values, codes, strict=True))
    theta, status = thetas[best], Status(int(codes[best]))

    extra = max(factor_order - 1, 0) + series * max(own_order - 1, 0)
    theta = np.append(theta, np.zeros(extra))
    if extra or (own_order and has_gaps(z)):
        free, limits = np.append(free, np.ones(extra, bool)), np.full(extra, _ROOT_LIMIT)

        def objective(point: Array) -> float:
            theta[free] = point
            return -kim_pass(z, _unpack(theta, series, factor_order, own_order, regimes)).log_likelihood

        found = minimize(objective, theta[free], np.append(lower, -limits)[free], np.append(upper, limits)[free])
        theta[free], status = found.point, found.status
    parameters = _unpack(theta, series, factor_order, own_order, regimes)
    return replace(parameters, noise_variances=0.0) if univariate else parameters, status


def _own(theta: Array) -> Array:
    return theta[COMMON:].reshape(-1, OWN)


def _unpack(theta: Array, series: int, factor_order: int, own_order: int, regimes: int) -> Parameters:
    """Partial autocorrelations beyond the first follow the first-order vector: the factor's, then the series'."""
    size, later = COMMON + OWN * series, max(factor_order - 1, 0)
    own, factor_lags, own_lags = _own(theta[:size]), theta[size : size + later], theta[size + later :]
    return Parameters(
        means=theta[MEAN : MEAN + regimes],
        staying=special.expit(theta[LOGIT : LOGIT + 2]),
        factor_variance=math.exp(theta[LOG_VARIANCE]),
        factor_ar=from_partial(np.append(theta[ROOT], factor_lags)[:factor_order]),
        loadings=own[:, LOADING],
        noise_variances=np.exp(own[:, LOG_NOISE]),
        idiosyncratic_ar=from_partial(np.column_stack([own[:, PSI], own_lags.reshape(series, -1)])[:, :own_order]),
        intercepts=own[:, INTERCEPT],
    )


def _linear_start(z: Array, factor_order: int, own_order: int, univariate: bool) -> tuple[Array, Array]:
    """The linear model of the first principal component, and that component with unit variance."""
    theta, seen = np.zeros(COMMON + OWN * z.shape[1]), np.isfinite(z)
    own = _own(theta)
    if univariate:
        own[0, LOADING] = 1.0
        return theta, z[seen]
    filled = np.where(seen, z, 0.0)
    direction = np.linalg.eigh(filled.T @ filled)[1][:, -1]
    factor = filled @ (direction if direction.sum() >= 0 else -direction)
    factor /= factor.std()
    loadings = factor @ filled / np.maximum(factor**2 @ seen, 1.0)
    own[:, LOADING] = (loadings * math.sqrt(1 - 0.4 / z.shape[1])).clip(-0.99, 0.99)  # The component holds noise too.
    own[:, LOG_NOISE] = np.log(1 - own[:, LOADING] ** 2)
    if factor_order:
        theta[ROOT] = np.clip(factor[1:] @ factor[:-1] / len(z), -0.9, 0.9)
        theta[LOG_VARIANCE] = math.log(1 - theta[ROOT] ** 2)
    if own_order:
        rest = filled - seen * np.outer(factor, own[:, LOADING])
        own[:, PSI] = ((rest[1:] * rest[:-1]).sum(axis=0) / ((rest**2).sum(axis=0) + 1e-9)).clip(-0.9, 0.9)
    return theta, factor[seen.any(axis=1)]


def _split(linear: Array, factor: Array, k: int) -> Array:
    """The k-th start, which calls the factor's lowest values recessions: 25%, 66%, 8%, 49%, 91%... of them."""
    theta, ordered = linear.copy(), np.sort(factor)
    count = min(max(int((0.25 + k * math.sqrt(2)) % 1 * factor.size), 1), factor.size - 1)
    share = count / factor.size
    theta[MEAN : MEAN + 2] = 0.85 * ordered[count:].mean(), 0.85 * ordered[:count].mean()
    theta[LOGIT : LOGIT + 2] = special.logit([1 - 0.3 * share, 0.7 + 0.3 * share])
    theta[LOG_VARIANCE] += math.log(1 - share * (1 - share) * (theta[MEAN] - theta[MEAN + 1]) ** 2)
    theta[ROOT] /= 2
    return theta


def _curvature(theta: Array, counts: Array) -> Array:
    """A rough diagonal of the Hessian, from which the search learns the rest."""
    precisions = counts * np.exp(-_own(theta)[:, LOG_NOISE])
    common = counts.max() * np.array([0.5, 0.25, 0.03, 0.03, 0.2, 0.5])
    return np.append(common, np.column_stack([precisions, precisions, counts / 2, counts]))


@jit
def _climb(
    y: Array, thetas: Array, free: Array, lower: Array, upper: Array, curvature: Array, kind: int
) -> tuple[Array, Array]:
    """Move each row of `thetas` to a maximum. Returns the negative log-likelihoods and the statuses."""
    search, tape, d_theta = new_search(free.size), new_tape(y.shape[1]), np.zeros(thetas.shape[1])
    values, codes = np.zeros(len(thetas)), np.zeros(len(thetas))
    for start in range(len(thetas)):
        theta = thetas[start]
        for k in range(free.size):
            search.point[k], search.curvature[k, k] = theta[free[k]], curvature[free[k]]
            search.lower[k], search.upper[k] = lower[free[k]], upper[free[k]]
        begin(search, Supplies.FIRST_CURVATURE, 1000, 1e-8)
        searching = True
        while searching:
            if kind == _UNIVARIATE:
                value = hamilton(y[0], theta, tape, d_theta)
            else:
                value = forward(y, theta, kind, tape)
                backward(y, theta, kind, tape, d_theta)
            for k in range(free.size):
                search.gradient[k] = -d_theta[free[k]]
            searching = advance(search, -value)
            for k in range(free.size):
                theta[free[k]] = search.point[k]
        values[start], codes[start] = outcome(search)
    return values, codes
