"""Several series around one random walk.

    y[t] = intercepts + loadings x[t] + sqrt(noise_variances) v[t]
    x[t] = x[t-1] + sqrt(level_variance) f[t]

A fit measures the level in the first series' units: its intercept is 0 and its loading 1.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.innovations.own import Shocks
from mcstudy.models.bundled import Bundled, as_rows
from mcstudy.models.multivariate_local_level.likelihood import estimate
from mcstudy.statespace import ModelBlock, Simulated
from mcstudy.statespace.fits import BlockFit, FamilyFit

__all__ = ["Fit", "fit", "fit_block", "models", "parameters", "simulate"]


class Fit(FamilyFit):
    """A fitted multivariate local level model."""

    intercepts: Array
    """One for each series; the first is 0."""
    loadings: Array
    """One for each series; the first is 1."""
    noise_variances: Array
    """One for each series."""
    level_variance: float
    """The variance of the level's shocks."""


def parameters(
    loadings: ArrayLike,
    noise_variances: ArrayLike = 1.0,
    level_variance: float = 1.0,
    intercepts: ArrayLike = 0.0,
) -> Array:
    """The parameter vector: intercepts, loadings, noise variances, level variance.

    Args:
        loadings: One for each of two or more series.
        noise_variances: One for each series, or one for all.
        level_variance: That of the level's shocks.
        intercepts: One for each series, or one for all.
    """
    return _FAMILY.pack(
        np.size(loadings),
        intercepts=intercepts,
        loadings=loadings,
        noise_variances=noise_variances,
        level_variance=level_variance,
    )


def models(parameters: ArrayLike | Mapping[str, ArrayLike]) -> ModelBlock:
    """The models of a vector of parameters, of one vector a row, or of a fit's named estimates."""
    rows = as_rows(parameters, _pack)
    intercepts, loadings, noise = np.split(rows[:, :-1], 3, axis=1)
    deviation = np.sqrt(rows[:, -1, None, None])
    return ModelBlock(loadings[..., None], 1.0, deviation, noise, intercept=intercepts, diffuse=1.0)


def simulate(
    rng: np.random.Generator,
    length: int,
    loadings: ArrayLike,
    noise_variances: ArrayLike = 1.0,
    level_variance: float = 1.0,
    intercepts: ArrayLike = 0.0,
    innovations: Shocks = None,
) -> Simulated:
    """A (time, series) sample whose level starts from 0. The shocks are f, then each series' v.

    The parameters are those of `parameters`. `innovations` is the law of the shocks, normal by default.

    Returns:
        The `data`, with the `states` and `shocks` behind them.
    """
    vector = parameters(loadings, noise_variances, level_variance, intercepts)
    return _FAMILY.simulate(rng, length, vector, innovations)


def fit(data: ArrayLike) -> Fit:
    """Exact Gaussian maximum likelihood with a diffuse first level, for two or more series.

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


def _bounds(series: int) -> tuple[Array, Array]:
    lower, upper = np.repeat([-np.inf, 0.0], [2 * series, series + 1]), np.full(3 * series + 1, np.inf)
    lower[[0, series]] = upper[[0, series]] = 0.0, 1.0
    return lower, upper


_pack = parameters
_FAMILY = Bundled(
    name="multivariate local level",
    series=(2, math.inf),
    layout={"intercepts": True, "loadings": True, "noise_variances": True, "level_variance": False},
    models=models,
    estimate=estimate,
    bounds=_bounds,
)
