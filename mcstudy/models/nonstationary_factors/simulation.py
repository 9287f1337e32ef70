"""The data-generating process of section 5."""

from dataclasses import dataclass

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.innovations import custom
from mcstudy.innovations.own import Shocks
from mcstudy.kernels import jit
from mcstudy.models.nonstationary_factors.columns import demeaned_changes
from mcstudy.models.nonstationary_factors.inputs import Mask


@dataclass(frozen=True)
class Simulated:
    """A simulated panel, (time, series), with the parts and the randomly drawn parameters behind it."""

    data: Array
    """The series, (time, series): the next two, plus any linear trend."""
    common: Array
    """The common components, (time, series)."""
    idiosyncratic: Array
    """The idiosyncratic components, (time, series)."""
    factors: Array
    """The factors, (time, factor)."""
    loadings: Array
    """A row for each series: the loadings on the factors, then on their first lags, and so on."""
    autoregression: Array
    """The factors' two VAR matrices, side by side. Their shocks have variance I."""
    idiosyncratic_variances: Array
    """The stationary variance of each idiosyncratic component, or of its difference if it is I(1)."""
    unit_roots: Mask
    """Whether each series' idiosyncratic component is I(1)."""
    trends: Mask
    """Whether each series has a linear trend."""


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
    innovations: Shocks = None,
    sparse_lags: bool = True,
) -> Simulated:
    """Draw parameters and then a panel, as the paper does. Every process starts from zero.

    The factors follow a VAR(2) with one cointegrating relation, so a lone factor is stationary.

    Args:
        rng: The source of the draws.
        length: The number of dates.
        series: The number of series.
        factors: The number of factors.
        lags: How many lags of the factors the series load on.
        unit_roots: How many series have an I(1) idiosyncratic component.
        trends: How many series have a linear trend.
        cross_correlation: The correlation of neighbouring series' idiosyncratic shocks, the paper's tau.
        signal_to_noise: The sample variance of each common component's changes over that of the idiosyncratic
            one's, the paper's theta. None leaves the idiosyncratic components unscaled.
        innovations: The law of the common shocks and, independently, of the idiosyncratic ones; normal by default.
        sparse_lags: Whether half of the loadings on each lag are zero.

    Returns:
        The panel, its parts and its parameters.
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
    law = custom(innovations)

    loadings = rng.normal(1.0, 1.0, (series, factors * (lags + 1)))
    for column in loadings.T[factors:]:
        column[rng.permutation(series) < series // 2 * sparse_lags] = 0.0
    autoregression, before = _draw_autoregression(rng, factors), max(lags, 2)
    path = np.vstack([np.zeros((before, factors)), law.draw(rng, length, factors)])
    _accumulate_factors(autoregression, path, before)
    common = np.hstack([path[before - lag : len(path) - lag] for lag in range(lags + 1)]) @ loadings.T

    own, variances = _draw_autoregressive_errors(rng, law.draw(rng, length, series), cross_correlation)
    integrated, trending = rng.permutation(series) < unit_roots, rng.permutation(series) < trends
    own[:, integrated] = own[:, integrated].cumsum(axis=0)
    if signal_to_noise is not None:
        squared_scales = demeaned_changes(common)[1] / demeaned_changes(own)[1] / signal_to_noise
        own *= np.sqrt(squared_scales)
        variances *= squared_scales
    data, slopes = common + own, rng.uniform(0.3, 0.5, series)
    data[:, trending] += np.outer(np.arange(1, length + 1), slopes[trending])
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
    roots = rng.uniform(0.2, 0.6, (series,))
    _accumulate_errors(shocks, float(tau), np.sqrt(variances), roots)
    return shocks, variances / (1 - roots**2)


@jit
def _accumulate_factors(autoregression: Array, path: Array, before: int) -> None:
    q = path.shape[1]
    past, moved = np.empty(2 * q), np.empty(q)
    for t in range(before, len(path)):
        for i in range(q):
            past[i], past[q + i] = path[t - 1, i], path[t - 2, i]
        np.dot(autoregression, past, moved)  # By BLAS, which fixes how a seed's sample is rounded.
        for i in range(q):
            path[t, i] += moved[i]


@jit
def _accumulate_errors(x: Array, tau: float, deviations: Array, roots: Array) -> None:
    """Turn independent shocks, in place, into ones that are correlated across the series and then over time."""
    fresh = np.sqrt(1 - tau * tau)
    for t in range(x.shape[0]):
        shock = x[t, 0]
        for i in range(x.shape[1]):
            shock = x[t, i] * fresh + tau * shock if i else shock
            x[t, i] = shock * deviations[i] + (roots[i] * x[t - 1, i] if t else 0.0)
