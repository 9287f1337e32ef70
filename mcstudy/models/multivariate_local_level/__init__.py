"""Several series around one random walk.

    y[t] = intercepts + loadings x[t] + sqrt(noise_variances) v[t]
    x[t] = x[t-1] + sqrt(level_variance) f[t]

A fit measures the level in the first series' units: its intercept is 0 and its loading 1.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.innovations import Innovations
from mcstudy.models.family import FLOOR, BlockFit, Family, FamilyFit
from mcstudy.models.multivariate_local_level.likelihood import estimate
from mcstudy.statespace import ModelBlock, Simulated

__all__ = ["Fit", "fit", "fit_block", "models", "parameters", "simulate"]


@dataclass(frozen=True)
class Fit(FamilyFit):
    """A fitted multivariate local level model."""

    intercepts: Array
    loadings: Array
    noise_variances: Array
    level_variance: float


def parameters(
    loadings: ArrayLike,
    noise_variances: ArrayLike = 1.0,
    level_variance: float = 1.0,
    intercepts: ArrayLike = 0.0,
) -> Array:
    """The parameter vector: intercepts, loadings, noise variances, level variance."""
    return _FAMILY.pack(
        np.size(loadings),
        intercepts=intercepts,
        loadings=loadings,
        noise_variances=noise_variances,
        level_variance=level_variance,
    )


def models(parameters: Array) -> ModelBlock:
    """The state-space form of a parameter vector, or of one per row."""
    rows = np.atleast_2d(parameters)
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
    innovations: Innovations | None = None,
) -> Simulated:
    """A (time, series) sample whose level starts from 0. The shocks are f, then each series' v."""
    vector = parameters(loadings, noise_variances, level_variance, intercepts)
    return _FAMILY.simulate(rng, length, vector, innovations)


def fit(data: ArrayLike) -> Fit:
    """Exact Gaussian maximum likelihood with a diffuse first level, for two or more series."""
    return _FAMILY.fit(data, Fit)


def fit_block(samples: ArrayLike) -> BlockFit:
    """Fit complete samples, (replication, time, series), in one compiled call."""
    return _FAMILY.fit_block(samples)


def _bounds(scale: Array) -> tuple[Array, Array]:
    lower = np.r_[np.full(2 * scale.size, -np.inf), 2 * FLOOR * scale, 2 * FLOOR * scale[0]]
    upper = np.full(lower.size, np.inf)
    lower[[0, scale.size]] = upper[[0, scale.size]] = 0.0, 1.0
    return lower, upper


_FAMILY = Family(
    name="multivariate local level",
    series=(2, math.inf),
    layout={"intercepts": True, "loadings": True, "noise_variances": True, "level_variance": False},
    models=models,
    estimate=estimate,
    bounds=_bounds,
)
