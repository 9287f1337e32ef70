"""The local level model: a random walk seen through noise.

    y[t] = x[t] + sqrt(noise_variance) v[t]
    x[t] = x[t-1] + sqrt(level_variance) f[t]

The first differences are a moving average e[t] - theta e[t-1], whose exact likelihood takes one
recursion. With the scale concentrated out, the search is over the level's share of the two variances.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcstudy.base.arrays import Array
from mcstudy.innovations.own import Shocks
from mcstudy.kernels import Status, jit, leaf
from mcstudy.kernels.lanes import WIDTH, load, store
from mcstudy.kernels.optimizer import FLOOR, Search, Supplies, advance, begin, new_search
from mcstudy.models.bundled import Bundled, as_rows, keep_better
from mcstudy.statespace import ModelBlock, Simulated
from mcstudy.statespace.fits import BlockFit, FamilyFit
from mcstudy.statespace.steps import LOG_TWO_PI

__all__ = ["Fit", "fit", "fit_block", "models", "parameters", "simulate"]

_GRID = np.array([0.0, 0.001, 0.01, 0.05, 0.2, 0.45, 0.7, 0.92])  # Each local peak here starts a search.


class Fit(FamilyFit):
    """A fitted local level model."""

    level_variance: float
    """The variance of the level's shocks."""
    noise_variance: float
    """The noise's variance."""


def parameters(level_variance: float = 1.0, noise_variance: float = 1.0) -> Array:
    """The parameter vector.

    Args:
        level_variance: That of the level's shocks.
        noise_variance: That of the noise.
    """
    return _FAMILY.pack(1, level_variance=level_variance, noise_variance=noise_variance)


def models(parameters: ArrayLike | Mapping[str, ArrayLike]) -> ModelBlock:
    """The models of a vector of parameters, of one vector a row, or of a fit's named estimates."""
    level, noise = as_rows(parameters, _pack).T
    return ModelBlock([[1.0]], 1.0, np.sqrt(level)[:, None, None], noise[:, None], diffuse=1.0)


def simulate(
    rng: np.random.Generator,
    length: int,
    level_variance: float = 1.0,
    noise_variance: float = 1.0,
    innovations: Shocks = None,
) -> Simulated:
    """A (time, 1) sample whose level starts from 0. The shocks are f, then v.

    The parameters are those of `parameters`. `innovations` is the law of the shocks, normal by default.

    Returns:
        The `data`, with the `states` and `shocks` behind them.
    """
    return _FAMILY.simulate(rng, length, parameters(level_variance, noise_variance), innovations)


def fit(data: ArrayLike) -> Fit:
    """Exact Gaussian maximum likelihood with a diffuse first level.

    Args:
        data: (time,) or (time, 1), with NaN for missing values.

    Returns:
        The estimates, with their standard errors, the status, and the model at the estimates.
    """
    return _FAMILY.fit(data, Fit)


def fit_block(samples: ArrayLike) -> BlockFit:
    """Fit samples, (replication, time, 1), with NaN for missing values, in one compiled call.

    Returns:
        A row of `parameters` for each sample, with its log-likelihood and status.
    """
    return _FAMILY.fit_block(samples)


def _estimate(y: Array, thorough: bool, fits: BlockFit) -> None:
    search = new_search(1)
    search.lower[0], search.upper[0] = min(FLOOR, 1e-6 / y.shape[1] ** 2), 1 - FLOOR
    _fit_samples(y, search, np.zeros((6, WIDTH)), fits.parameters, fits.log_likelihood, fits.status)


@jit
def _fit_samples(
    samples: Array,
    search: Search,
    work: Array,
    estimates: Array,
    log_likelihood: Array,
    status: NDArray[np.int64],
) -> None:
    for index in range(samples.shape[0]):
        log_likelihood[index], status[index] = _fit_sample(samples[index], search, work, estimates[index])


@leaf
def _fit_sample(y: Array, search: Search, work: Array, estimates: Array) -> tuple[float, int]:
    shares, values, scales, on_grid = work[0], work[1], work[2], work[3]
    for lane in range(WIDTH):
        shares[lane] = max(_GRID[lane], search.lower[0])
    _profile(y, shares, WIDTH, on_grid, scales, work[4:])
    value, status, estimates[0] = math.inf, Status.NOT_FINITE.value, math.nan
    for peak in range(WIDTH):
        below = math.inf if peak == 1 else on_grid[max(peak - 1, 0)]  # A peak can hide beside the one at zero.
        if not on_grid[peak] <= min(below, on_grid[min(peak + 1, WIDTH - 1)]):
            continue
        search.point[0] = _GRID[peak]
        begin(search, Supplies.CURVATURE, 100, 0.0)  # Newton steps reach rounding error cheaply.
        searching = True
        while searching:
            share = search.point[0]
            step = math.copysign(1e-4 * (share + 1.0 / y.size**2), 0.5 - share)
            for lane in range(3):
                shares[lane] = share + lane * step
            _profile(y, shares, 3, values, scales, work[4:])
            bend = values[2] - 2.0 * values[1] + values[0]
            search.gradient[0] = (values[1] - values[0] - 0.5 * bend) / step
            search.curvature[0, 0] = max(abs(bend), 1e-13) / (step * step)
            searching = advance(search, values[0])
        value, status = keep_better(search, estimates[:1], value, status)
    shares[0] = share = estimates[0]
    _profile(y, shares, 1, values, scales, work[4:])
    estimates[0], estimates[1] = share * scales[0], (1.0 - share) * scales[0]
    return -value, status


@leaf
def _profile(y: Array, shares: Array, count: int, values: Array, scales: Array, work: Array) -> None:
    """At the first `count` shares: the negative log-likelihood, and the best sum of the two variances."""
    thetas, norms = work[0], work[1]
    for lane in range(count):
        level, noise = shares[lane], 1.0 - shares[lane]
        thetas[lane] = 2.0 * noise / (2.0 * noise + level + math.sqrt(level * (level + 4.0 * noise)))
    # Residuals from a start of 0, less their projection on the powers of theta, which is the start's effect.
    theta = load(thetas)
    residual = squares = cross = 0.0 * theta
    power = norm = residual + 1.0
    for t in range(1, y.shape[0]):
        residual = theta * residual + (y[t, 0] - y[t - 1, 0])
        power = theta * power + 1e-100  # Never subnormal, which is slow.
        squares, cross, norm = squares + residual * residual, cross + residual * power, norm + power * power
    differences = y.shape[0] - 1
    store((squares - cross * cross / norm) / differences, scales)
    store(norm, norms)
    for lane in range(count):
        fit = differences * (math.log(scales[lane]) + 1.0) + math.log(norms[lane])
        values[lane] = 0.5 * (y.shape[0] * LOG_TWO_PI + fit)
        scales[lane] *= thetas[lane] + (1.0 - thetas[lane]) ** 2


_pack = parameters
_FAMILY = Bundled(
    name="local level",
    series=(1, 1),
    layout={"level_variance": False, "noise_variance": False},
    models=models,
    estimate=_estimate,
    bounds=lambda series: (np.zeros(2), np.full(2, np.inf)),
)
