"""The data-generating process of section 5."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.innovations import Innovations, normal
from mcstudy.models.nonstationary_factors.inputs import Mask


@dataclass(frozen=True)
class Simulated:
    """A simulated panel, (time, series), with the parts and the randomly drawn parameters behind it."""

    data: Array
    common: Array
    idiosyncratic: Array
    factors: Array
    loadings: Array
    autoregression: Array
    """The factors' two VAR matrices, side by side. Their shocks have variance I."""
    idiosyncratic_variances: Array
    """The stationary variance of each idiosyncratic component, or of its difference if it is I(1)."""
    unit_roots: Mask
    trends: Mask


def simulate(
    rng: np.random.Generator,
    length: int,
    series: int,
    factors: int = 2,
    lags: int = 0,
    *,
    unit_roots: int = 0,
    trends: int = 0,
    cross_correlation: float = 0.5,
    signal_to_noise: float | None = 0.5,
    innovations: Innovations | None = None,
) -> Simulated:
    """Draw parameters and then a panel, as the paper does. Every process starts from zero.

    The factors follow a VAR(2) with one cointegrating relation, so a lone factor is stationary.

    Args:
        lags: How many lags of the factors the series load on. Half of the loadings on each lag are zero.
        unit_roots: How many series have an I(1) idiosyncratic component.
        trends: How many series have a linear trend.
        cross_correlation: The correlation of neighbouring series' idiosyncratic shocks, the paper's tau.
        signal_to_noise: The sample variance of each common component's changes over that of the idiosyncratic
            one's, the paper's theta. None leaves the idiosyncratic components unscaled.
        innovations: The law of the common shocks and, independently, of the idiosyncratic ones; normal by default.
    """
    for name, value, least in (
        ("length", length, 3),
        ("series", series, 1),
        ("factors", factors, 1),
        ("lags", lags, 0),
    ):
        whole_number(name, value, least)
    whole_number("unit_roots", unit_roots, 0, series)
    whole_number("trends", trends, 0, series)
    if not 0 <= cross_correlation < 1:
        raise InputError(f"cross_correlation must be at least 0 and below 1; got {cross_correlation}.")
    if signal_to_noise is not None and not signal_to_noise > 0:
        raise InputError(f"signal_to_noise must be positive, or None; got {signal_to_noise}.")
    law = innovations or normal()

    loadings = rng.normal(1.0, 1.0, (series, factors * (lags + 1)))
    for column in loadings.T[factors:]:
        column[rng.permutation(series) < series // 2] = 0.0
    autoregression, before = _draw_autoregression(rng, factors), max(lags, 2)
    path = np.vstack([np.zeros((before, factors)), law.draw(rng, length, factors)])
    for t in range(before, len(path)):
        path[t] += autoregression @ np.concatenate([path[t - 1], path[t - 2]])
    common = np.hstack([path[before - lag : len(path) - lag] for lag in range(lags + 1)]) @ loadings.T

    own, variances = _draw_autoregressive_errors(rng, law.draw(rng, length, series), cross_correlation)
    integrated, trending = rng.permutation(series) < unit_roots, rng.permutation(series) < trends
    own[:, integrated] = own[:, integrated].cumsum(axis=0)
    if signal_to_noise is not None:
        squared_scales = np.diff(common, axis=0).var(axis=0) / np.diff(own, axis=0).var(axis=0) / signal_to_noise
        own, variances = own * np.sqrt(squared_scales), variances * squared_scales
    data = common + own + np.outer(np.arange(1, length + 1), rng.uniform(0.3, 0.5, series) * trending)
    return Simulated(data, common, own, path[before:], loadings, autoregression, variances, integrated, trending)


def _draw_autoregression(rng: np.random.Generator, factors: int) -> Array:
    """The lag polynomial (I - U L)(I - M L), where U has spectral radius 0.5 and M holds the unit roots."""
    U = rng.uniform(0.0, 0.3, (factors, factors))
    np.fill_diagonal(U, rng.uniform(0.5, 0.8, factors))
    U *= 0.5 / np.abs(np.linalg.eigvals(U)).max()
    M = np.diag(np.r_[np.ones(factors - 1), 0.0])
    return np.hstack([U + M, -U @ M])


def _draw_autoregressive_errors(rng: np.random.Generator, shocks: Array, tau: float) -> tuple[Array, Array]:
    """AR(1) series, and their variances, whose shocks have covariance tau^|i - j|, or random variances if tau is 0."""
    series = shocks.shape[1]
    variances = np.ones(series) if tau else rng.uniform(0.5, 1.5, (series,))
    shocks[:, 1:] *= np.sqrt(1 - tau**2)
    errors = signal.lfilter([1.0], [1.0, -tau], shocks, axis=1) * np.sqrt(variances)
    roots = rng.uniform(0.2, 0.6, (series,))
    for t in range(1, len(errors)):
        errors[t] += roots * errors[t - 1]
    return errors, variances / (1 - roots**2)
