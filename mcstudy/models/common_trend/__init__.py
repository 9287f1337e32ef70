"""Two cointegrated measures of one trend (Almuzara, Amengual and Sentana, 2018, equation 15).

    y[t] = x[t] + (discrepancy / 2, -discrepancy / 2) + e[t]
    x[t] = x[t-1] + drift + g[t]
    g[t] = growth_autocorrelation g[t-1] + sqrt(growth_variance) f[t]
    e[t] = error_autocorrelations e[t-1] + sqrt(error_variances) v[t]

The variances are those of the innovations. The state is (x, g, e), and only x is diffuse.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.innovations.own import Shocks
from mcstudy.models.bundled import Bundled, as_rows
from mcstudy.models.common_trend.posterior import Prior, sample_posterior
from mcstudy.models.common_trend.search import LARGEST_ROOT, estimate
from mcstudy.statespace import ModelBlock, Simulated
from mcstudy.statespace.fits import BlockFit, FamilyFit

__all__ = ["Fit", "Prior", "fit", "fit_block", "models", "parameters", "sample_posterior", "simulate"]


class Fit(FamilyFit):
    """A fitted common trend model."""

    drift: float
    """The trend's mean growth."""
    discrepancy: float
    """The mean of the first series less the second."""
    growth_autocorrelation: float
    """That of the trend's growth."""
    error_autocorrelations: Array
    """Those of the two series' errors."""
    growth_variance: float
    """The variance of the growth's shocks."""
    error_variances: Array
    """The variances of the errors' shocks."""


def parameters(
    growth_autocorrelation: float = 0.0,
    error_autocorrelations: ArrayLike = 0.0,
    growth_variance: float = 1.0,
    error_variances: ArrayLike = 1.0,
    drift: float = 0.0,
    discrepancy: float = 0.0,
) -> Array:
    """The parameter vector: drift, discrepancy, the three autocorrelations, the three variances.

    Args:
        growth_autocorrelation: That of the trend's growth.
        error_autocorrelations: One for each series, or one for both.
        growth_variance: That of the growth's shocks.
        error_variances: Those of the errors' shocks: one for each series, or one for both.
        drift: The trend's mean growth.
        discrepancy: The mean of the first series less the second.
    """
    return _FAMILY.pack(
        2,
        drift=drift,
        discrepancy=discrepancy,
        growth_autocorrelation=growth_autocorrelation,
        error_autocorrelations=error_autocorrelations,
        growth_variance=growth_variance,
        error_variances=error_variances,
    )


def models(parameters: ArrayLike | Mapping[str, ArrayLike]) -> ModelBlock:
    """The models of a vector of parameters, of one vector a row, or of a fit's named estimates."""
    rows = as_rows(parameters, _pack)
    roots, variances, own = rows[:, 2:5], rows[:, 5:], np.arange(3)
    transition, covariance = np.zeros((2, len(rows), 4, 4))
    loadings = np.zeros((len(rows), 4, 3))
    transition[:, own + 1, own + 1], loadings[:, own + 1, own] = roots, np.sqrt(variances)
    transition[:, 0, 0], transition[:, 0, 1], loadings[:, 0] = 1.0, roots[:, 0], loadings[:, 1]
    covariance[:, own + 1, own + 1] = variances / (1 - roots**2)
    return ModelBlock(
        [[1.0, 0.0, 1.0, 0.0], [1.0, 0.0, 0.0, 1.0]],
        transition,
        loadings,
        intercept=rows[:, 1:2] * [0.5, -0.5],
        drift=rows[:, :1] * [1.0, 0.0, 0.0, 0.0],
        initial_covariance=covariance,
        diffuse=np.diag([1.0, 0.0, 0.0, 0.0]),
    )


def simulate(
    rng: np.random.Generator,
    length: int,
    growth_autocorrelation: float = 0.0,
    error_autocorrelations: ArrayLike = 0.0,
    growth_variance: float = 1.0,
    error_variances: ArrayLike = 1.0,
    drift: float = 0.0,
    discrepancy: float = 0.0,
    innovations: Shocks = None,
) -> Simulated:
    """A (time, 2) sample whose trend starts from 0. The shocks are f, then each series' v.

    The parameters are those of `parameters`. `innovations` is the law of the shocks, normal by default.

    Returns:
        The `data`, with the `states` and `shocks` behind them.
    """
    vector = parameters(
        growth_autocorrelation, error_autocorrelations, growth_variance, error_variances, drift, discrepancy
    )
    return _FAMILY.simulate(rng, length, vector, innovations)


def fit(data: ArrayLike) -> Fit:
    """Exact Gaussian maximum likelihood for two series in the same units, from many starts.

    Args:
        data: (time, 2), with NaN for missing values.

    Returns:
        The estimates, with their standard errors, the status, and the model at the estimates.
    """
    return _FAMILY.fit(data, Fit)


def fit_block(samples: ArrayLike) -> BlockFit:
    """Fit samples, (replication, time, 2), with NaN for missing values, in one compiled call.

    Returns:
        A row of `parameters` for each sample, with its log-likelihood and status.
    """
    return _FAMILY.fit_block(samples)


def _bounds(series: int) -> tuple[Array, Array]:
    return np.repeat([-np.inf, -LARGEST_ROOT, 0.0], [2, 3, 3]), np.repeat([np.inf, LARGEST_ROOT, np.inf], [2, 3, 3])


_pack = parameters
_FAMILY = Bundled(
    name="common trend",
    series=(2, 2),
    layout={
        "drift": False,
        "discrepancy": False,
        "growth_autocorrelation": False,
        "error_autocorrelations": True,
        "growth_variance": False,
        "error_variances": True,
    },
    models=models,
    estimate=estimate,
    bounds=_bounds,
)
