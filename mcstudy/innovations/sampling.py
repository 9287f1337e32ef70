"""Drawing standardized location-scale mixtures of normals inside kernels.

With w a mixing variable of mean 1 and variance v, z standard normal, b = beta'beta, and c the positive
root of v b c^2 + c - 1 = 0, the vector

    c (w - 1) beta + sqrt(w) [z + (sqrt(c) - 1) beta (beta'z) / b]

has mean 0 and variance I (Almuzara, Amengual and Sentana, 2018, section 4.1).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf

CONSTANT, INVERSE_GAMMA, GAMMA, INVERSE_GAUSSIAN = range(4)


class Sampler(NamedTuple):
    """A law in the form that kernels take. `Innovations.sampler` makes one."""

    mixing: int
    order: float
    concentration: float
    scale: float
    """What the mixing variable is multiplied by to have mean 1."""
    shrinkage: float
    """The root c."""
    affected: NDArray[np.int64]
    beta: Array
    components: Array
    """Of a normal mixture, by row: the cumulated probability, the mean and the deviation."""
    arch: float
    persistence: float
    """GARCH's coefficients of the last squared shock and of the last variance."""


@leaf
def draw_shocks(rng: np.random.Generator, sampler: Sampler, out: Array) -> None:
    """Fill a (time, shock) array. The affected shocks of a date share one mixing variable."""
    flat = out.flat
    for i in range(out.size):
        flat[i] = rng.standard_normal()
    if sampler.mixing != CONSTANT:
        _mix_variances(rng, sampler, out)
    components = sampler.components
    for shock in sampler.affected if components.size else sampler.affected[:0]:
        for t in range(out.shape[0]):
            u, k = rng.random(), 0
            while k < len(components) - 1 and u >= components[k, 0]:
                k += 1
            out[t, shock] = components[k, 1] + components[k, 2] * out[t, shock]
    for shock in sampler.affected if sampler.arch else sampler.affected[:0]:
        variance, rest = 1.0, 1.0 - sampler.arch - sampler.persistence
        for t in range(out.shape[0]):
            out[t, shock] *= math.sqrt(variance)
            variance = rest + sampler.arch * out[t, shock] ** 2 + sampler.persistence * variance


@leaf
def _mix_variances(rng: np.random.Generator, sampler: Sampler, out: Array) -> None:
    affected, beta, c = sampler.affected, sampler.beta, sampler.shrinkage
    b = 0.0
    for i in range(beta.size):
        b += beta[i] * beta[i]
    squeeze = (math.sqrt(c) - 1.0) / b if b > 0.0 else 0.0
    for t in range(out.shape[0]):
        w = draw_mixing(rng, sampler)
        root = math.sqrt(w)
        along = 0.0
        for i in range(beta.size):
            along += beta[i] * out[t, affected[i]]
        shift = c * (w - 1.0) + root * squeeze * along
        for i in range(beta.size):
            out[t, affected[i]] = root * out[t, affected[i]] + shift * beta[i]


@leaf(forceinline=True)
def draw_mixing(rng: np.random.Generator, sampler: Sampler) -> float:
    """One mixing variable, of mean 1."""
    if sampler.mixing == CONSTANT:
        return 1.0
    if sampler.mixing == INVERSE_GAUSSIAN:
        w = draw_generalized_inverse_gaussian(rng, abs(sampler.order), sampler.concentration)
    else:
        w = rng.standard_gamma(abs(sampler.order))
    return sampler.scale / w if sampler.order < 0.0 else sampler.scale * w


@leaf
def draw_generalized_inverse_gaussian(rng: np.random.Generator, order: float, omega: float) -> float:
    """A draw with density proportional to w^(order - 1) exp(-omega (w + 1/w) / 2), for order >= 0.

    Its logarithm has a concave log-density, which a flat top and two exponential tails dominate
    (Devroye, 2014, "Random variate generation for the generalized inverse Gaussian distribution").
    """
    radius = math.sqrt(omega * omega + order * order)
    alpha = omega * omega / (radius + order)
    # The tails touch where the log-density, 0 at its mode, has fallen by about 1.
    right = math.log(1.0 + 1.0 / radius + math.sqrt((2.0 + 1.0 / radius) / radius))
    left = math.log(1.0 + 1.0 / alpha + math.sqrt((2.0 + 1.0 / alpha) / alpha))
    left = min(left, 1.0 / order + math.sqrt(2.0 / order)) if order > 0.0 else left
    right_height, right_slope = _log_density(right, alpha, order)
    left_height, left_slope = _log_density(-left, alpha, order)
    top_end, top_start = right - right_height / right_slope, -left - left_height / left_slope
    top, right_area, left_area = top_end - top_start, -1.0 / right_slope, 1.0 / left_slope
    while True:
        u = rng.random() * (top + right_area + left_area)
        if u < top:
            x, envelope = top_start + u, 0.0
        else:
            envelope = math.log(1.0 - rng.random())
            x = top_end - right_area * envelope if u < top + right_area else top_start + left_area * envelope
        height = _log_density(x, alpha, order)[0]
        if math.log(1.0 - rng.random()) + envelope <= height or not math.isfinite(top):  # Never loop on NaN.
            return math.exp(x) * (order + radius) / omega


@leaf
def _log_density(x: float, alpha: float, order: float) -> tuple[float, float]:
    """The log-density of the centred logarithm of a generalized inverse Gaussian, and its slope."""
    up = math.exp(x)
    down = 1.0 / up
    height = -alpha * (0.5 * (up + down) - 1.0) - order * (up - x - 1.0)
    return height, -0.5 * alpha * (up - down) - order * (up - 1.0)
