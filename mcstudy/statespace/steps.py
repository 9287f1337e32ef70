"""The Kalman filter's two steps, in place, for use inside any kernel. The letters are those of `system`."""

import math

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import add_scaled, apply, dot, sandwich

LOG_TWO_PI = math.log(2 * math.pi)


@leaf
def predict(mean: Array, covariance: Array, drift: Array, transition: Array, loadings: Array, work: Array) -> None:
    """Move the state's mean and variance one date on. `work` is shaped like `covariance`."""
    apply(transition, mean, work[0])
    for i in range(mean.size):
        mean[i] = drift[i] + work[0, i]
    sandwich(transition, covariance, covariance, work)
    for i in range(mean.size):
        for j in range(mean.size):
            covariance[i, j] += dot(loadings[i], loadings[j])


@leaf
def update(mean: Array, covariance: Array, design: Array, noise: Array, observed: Array, gain: Array) -> float:
    """Condition the state on one date's observations, and return their log-density.

    `observed` is net of the intercept, with NaN for a missing value, and `noise` holds the measurement
    variances. `gain` is work space shaped like `mean`. The cost is linear in the number of series.
    """
    log_density = 0.0
    for i in range(observed.size):
        if not math.isnan(observed[i]):
            error = observed[i] - dot(design[i], mean)
            variance = update_covariance(covariance, design[i], noise[i], 0.0, gain)
            if variance == 0.0:
                return -math.inf
            add_scaled(error, gain, mean)
            log_density -= 0.5 * (LOG_TWO_PI + math.log(variance) + error * error / variance)
    return log_density


@leaf
def update_covariance(P: Array, z: Array, noise: float, negligible: float, k: Array) -> float:
    """Condition P on one series with design row z. Fills the gain k and returns F.

    An F no larger than `negligible` is rounding error: the series is known already, and F and k are 0.
    """
    for i in range(k.size):
        k[i] = 0.0
    for j in range(k.size):
        if z[j] != 0.0:
            add_scaled(z[j], P[j], k)
    F = dot(z, k) + noise
    known = negligible >= F
    precision = 0.0 if known else 1.0 / F
    for i in range(k.size):
        own = k[i]
        for j in range(k.size):
            P[i, j] -= own * k[j] * precision
    for i in range(k.size):
        k[i] *= precision
    return 0.0 if known else F


@leaf
def has_settled(new: Array, old: Array) -> bool:
    """Whether a covariance matrix has stopped changing, whatever the units of its variables."""
    for i in range(new.shape[0]):
        for j in range(i + 1):
            change = new[i, j] - old[i, j]
            if not change * change <= 1e-26 * abs(new[i, i] * new[j, j]):
                return False
    return True


@leaf
def add_rank_two(N: Array, z: Array, w: Array, weight: float) -> None:
    """N += weight z z' - z w' - w z'. With w = N k, this is the smoother's step back over one series."""
    for a in range(z.size):
        if z[a] != 0.0:
            for b in range(z.size):
                change = z[a] * (0.5 * weight * z[b] - w[b])
                N[a, b] += change
                N[b, a] += change
