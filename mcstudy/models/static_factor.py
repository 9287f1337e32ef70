"""The static model with one common factor.

    y[t] = means + loadings f[t] + sqrt(noise_variances) v[t]

The likelihood needs only the sample's correlation matrix S. With V the model's, c the loadings and
W = inv(V) - inv(V) S inv(V), its gradient is T W c for the loadings and T diag(W) / 2 for the variances.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcstudy.base.arrays import Array
from mcstudy.innovations.own import Shocks
from mcstudy.kernels import Status, jit, leaf, linalg
from mcstudy.kernels.optimizer import FLOOR, Search, Supplies, advance, begin, new_search
from mcstudy.models.bundled import Bundled, as_rows, keep_better, transpose_centred
from mcstudy.statespace import ModelBlock, Simulated
from mcstudy.statespace.fits import BlockFit, FamilyFit
from mcstudy.statespace.steps import LOG_TWO_PI

__all__ = ["Fit", "fit", "fit_block", "models", "parameters", "simulate"]

_CLOSE = 2.0  # A series starts a search as the factor if that is within so much of the best log-likelihood.


class Fit(FamilyFit):
    """A fitted static factor model. The factor has variance 1, and the first loading is not negative."""

    means: Array
    """Each series' mean."""
    loadings: Array
    """Each series' loading on the factor."""
    noise_variances: Array
    """Each series' noise variance."""


def parameters(loadings: ArrayLike, noise_variances: ArrayLike = 1.0, means: ArrayLike = 0.0) -> Array:
    """The parameter vector: means, loadings, noise variances.

    Args:
        loadings: One for each of three or more series.
        noise_variances: One for each series, or one for all.
        means: Likewise.
    """
    return _FAMILY.pack(np.size(loadings), means=means, loadings=loadings, noise_variances=noise_variances)


def models(parameters: ArrayLike | Mapping[str, ArrayLike]) -> ModelBlock:
    """The models of a vector of parameters, of one vector a row, or of a fit's named estimates."""
    means, loadings, noise = np.split(as_rows(parameters, _pack), 3, axis=1)
    return ModelBlock(loadings[..., None], 0.0, [[1.0]], noise, intercept=means, initial_covariance=1.0)


def simulate(
    rng: np.random.Generator,
    length: int,
    loadings: ArrayLike,
    noise_variances: ArrayLike = 1.0,
    means: ArrayLike = 0.0,
    innovations: Shocks = None,
) -> Simulated:
    """A (time, series) sample. The shocks are f, then each series' v.

    The parameters are those of `parameters`. `innovations` is the law of the shocks, normal by default.

    Returns:
        The `data`, with the `states` and `shocks` behind them.
    """
    return _FAMILY.simulate(rng, length, parameters(loadings, noise_variances, means), innovations)


def fit(data: ArrayLike) -> Fit:
    """Gaussian maximum likelihood, for three or more series.

    Args:
        data: (time, series), with NaN for missing values.

    Returns:
        The estimates, with their standard errors, the status, and the model at the estimates.
    """
    return _FAMILY.fit(data, Fit)


def fit_block(samples: ArrayLike) -> BlockFit:
    """Fit samples, (replication, time, series), with NaN for missing values, in one compiled call.

    Returns:
        A row of `parameters` for each sample, with its log-likelihood and status.
    """
    return _FAMILY.fit_block(samples)


class _Work(NamedTuple):
    rows: Array
    correlations: Array
    matrices: Array
    vectors: Array


def _estimate(y: Array, thorough: bool, fits: BlockFit) -> None:
    _, length, n = y.shape
    search = new_search(2 * n)
    search.lower[n:] = FLOOR
    work = _Work(np.empty((n, length)), np.empty((n, n)), np.empty((3, n, n)), np.empty((2, n)))
    _fit_samples(y, thorough, search, work, fits.parameters, fits.log_likelihood, fits.status)


@jit
def _fit_samples(
    samples: Array,
    thorough: bool,
    search: Search,
    work: _Work,
    estimates: Array,
    log_likelihood: Array,
    status: NDArray[np.int64],
) -> None:
    for i in range(samples.shape[0]):
        log_likelihood[i], status[i] = _fit_sample(samples[i], thorough, search, work, estimates[i])


@leaf
def _fit_sample(y: Array, thorough: bool, search: Search, work: _Work, estimates: Array) -> tuple[float, int]:
    length, n = y.shape
    S, deviations, best = work.correlations, work.vectors[1], estimates[n:]
    linalg.fill(estimates, math.nan)
    transpose_centred(y, work.rows, estimates)
    for i in range(n):
        deviations[i] = math.sqrt(linalg.long_dot(work.rows[i], work.rows[i]) / length)
        S[i, i] = 1.0
        for j in range(i):
            covariance = linalg.long_dot(work.rows[i], work.rows[j]) / length
            S[i, j] = S[j, i] = covariance / (deviations[i] * deviations[j])
    value, status = math.inf, Status.NOT_FINITE.value
    for anchor in range(-1, n):
        doubtful = anchor < 10 and (thorough or status != Status.CONVERGED.value)
        if anchor >= 0 and not doubtful and _without_noise(S, anchor, length) > value + _CLOSE:
            continue
        _start(S, anchor, search.point)
        begin(search, Supplies.FIRST_CURVATURE)
        first = True
        while advance(search, _objective(search, length, work, first)):
            first = False
        value, status = keep_better(search, best, value, status)
        if n == 3 and status == Status.CONVERGED.value:  # The correlations are then matched exactly.
            break
    sign = math.copysign(1.0, best[0])
    for i in range(n):
        best[i] *= sign * deviations[i]
        best[n + i] *= deviations[i] * deviations[i]
        value += length * math.log(deviations[i])
    return -value, status


@leaf
def _without_noise(S: Array, anchor: int, length: int) -> float:
    """The least negative log-likelihood when one series is the factor itself. Other peaks lie there, or near."""
    value = S.shape[0] * (LOG_TWO_PI + 1.0)
    for i in range(S.shape[0]):
        value += math.log(1.0 - S[i, anchor] ** 2) if i != anchor else 0.0
    return 0.5 * length * value


@leaf
def _start(S: Array, anchor: int, point: Array) -> None:
    """Loadings from the triads of correlations, exact for three series; or with one series as the factor."""
    n = S.shape[0]
    for i in range(n):
        products = squares = 0.0
        for j in range(n):
            for k in range(j):
                if j != i and k != i:
                    products += S[i, j] * S[i, k] * S[j, k]
                    squares += S[j, k] * S[j, k]
        point[i] = math.sqrt(min(max(products / (squares + 1e-300), 1e-2), 0.98))
    leader = 0
    for i in range(n):
        leader = i if point[i] > point[leader] else leader
    for i in range(n):
        point[i] = math.copysign(point[i], S[i, leader]) if anchor < 0 else 0.97 * S[i, anchor]
        point[n + i] = 1.0 - point[i] * point[i]


@leaf
def _objective(search: Search, length: int, work: _Work, with_information: bool) -> float:
    """The negative log-likelihood of the standardized data, its gradient and the information matrix."""
    S, W, inverse, b = work.correlations, work.matrices[0], work.matrices[1], work.vectors[0]
    n = S.shape[0]
    c = search.point[:n]
    for i in range(n):
        for j in range(i + 1):
            W[i, j] = c[i] * c[j]
        W[i, i] += search.point[n + i]
    if not linalg.cholesky(W):
        return math.inf
    value = n * LOG_TWO_PI + linalg.cholesky_log_determinant(W)
    linalg.cholesky_inverse(W, inverse)
    linalg.sandwich(inverse, S, W, work.matrices[2])
    linalg.apply(inverse, c, b)
    for i in range(n):
        value += linalg.dot(inverse[i], S[i])
        search.gradient[i] = length * (b[i] - linalg.dot(W[i], c))
        search.gradient[n + i] = 0.5 * length * (inverse[i, i] - W[i, i])
    if with_information:
        signal, information = linalg.dot(c, b), search.curvature
        for i in range(n):
            for j in range(n):
                information[i, j] = length * (signal * inverse[i, j] + b[i] * b[j])
                information[i, n + j] = information[n + j, i] = length * inverse[i, j] * b[j]
                information[n + i, n + j] = 0.5 * length * inverse[i, j] * inverse[i, j]
    return 0.5 * length * value


def _turn_signs(rows: Array) -> None:
    loadings = np.split(rows, 3, axis=1)[1]
    loadings *= np.copysign(1.0, loadings[:, :1])


_pack = parameters
_FAMILY = Bundled(
    name="static factor",
    series=(3, math.inf),
    layout={"means": True, "loadings": True, "noise_variances": True},
    models=models,
    estimate=_estimate,
    bounds=lambda series: (np.repeat([-np.inf, -np.inf, 0.0], series), np.full(3 * series, np.inf)),
    normalize=_turn_signs,
)
