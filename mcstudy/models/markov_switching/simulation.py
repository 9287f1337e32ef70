"""Drawing a sample from the stationary model."""

import math
from dataclasses import dataclass

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.kernels import jit
from mcstudy.kernels.autoregression import to_partial
from mcstudy.models.markov_switching.model import Parameters


@dataclass(frozen=True)
class Simulated:
    """What `simulate` returns."""

    data: Array
    """The series, (time, series)."""
    factor: Array
    """The factor, (time,)."""
    regimes: Array
    """1 in recession and else 0, (time,)."""


def simulate(rng: np.random.Generator, parameters: Parameters, length: int) -> Simulated:
    """Draw a sample from the stationary law. Adding a series to the model leaves the others' draws alone.

    Args:
        rng: The source of the draws.
        parameters: The model.
        length: The number of dates.

    Returns:
        The data, the factor and the regimes.
    """
    whole_number("length", length, 1)
    p = parameters
    regimes = _chain(rng.random(length), p.staying, p.recession_share)
    shocks = rng.standard_normal((1 + p.loadings.size, length))
    _autoregress(shocks[:1], to_partial(p.factor_ar[None]))
    _autoregress(shocks[1:], to_partial(p.idiosyncratic_ar))
    factor = p.means[regimes] + math.sqrt(p.factor_variance) * shocks[0]
    data = p.intercepts + np.outer(factor, p.loadings) + np.sqrt(p.noise_variances) * shocks[1:].T
    return Simulated(data, factor, regimes)


@jit
def _chain(uniforms: Array, staying: Array, share: float) -> Array:
    regimes = np.empty(uniforms.size, np.int64)
    for t in range(uniforms.size):
        regimes[t] = uniforms[t] < share
        share = staying[1] if regimes[t] else 1.0 - staying[0]
    return regimes  # type: ignore[return-value]


@jit
def _autoregress(x: Array, partial: Array) -> None:
    """Turn rows of unit shocks into stationary autoregressions. Date t has the best predictor of order t at most."""
    order = partial.shape[1]
    table = np.zeros((order + 1, order))
    for i in range(x.shape[0]):
        for k in range(order):
            table[k + 1, k] = partial[i, k]
            for j in range(k):
                table[k + 1, j] = table[k, j] - partial[i, k] * table[k, k - 1 - j]
        for t in range(x.shape[1]):
            known = min(t, order)
            for k in range(known, order):
                x[i, t] /= math.sqrt(1.0 - partial[i, k] * partial[i, k])
            for k in range(known):
                x[i, t] += table[known, k] * x[i, t - 1 - k]
