"""Hamilton's likelihood of one series with a switching mean, and its gradient from the smoothed probabilities.

The parameter vector and the tape are those of `first_order`. The search's bounds keep every predicted probability away
from 0, so the filter needs no logarithms.
"""

import math

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import fill
from mcstudy.models.markov_switching.chain import mix
from mcstudy.models.markov_switching.first_order import (
    LOG_TWO_PI,
    LOG_VARIANCE,
    LOGIT,
    MEAN,
    Tape,
    add_stationary_score,
)


@leaf
def hamilton(y: Array, theta: Array, tape: Tape, d_theta: Array) -> float:
    """The log-likelihood of the series `y`. Fills in the gradient."""
    p, q = mix(0.0, theta[LOGIT])[1], mix(0.0, theta[LOGIT + 1])[1]
    precision, recession = math.exp(-theta[LOG_VARIANCE]), (1.0 - p) / (2.0 - p - q)
    total, product = 0.0, 1.0
    for t in range(y.size):
        weight1 = (1.0 - recession) * (1.0 - p) + recession * q
        weight0 = 1.0 - weight1
        tape.origins[t, 0], tape.origins[t, 1] = recession * (1.0 - q) / weight0, recession * q / weight1
        if not math.isnan(y[t]):
            cost0, cost1 = precision * (y[t] - theta[MEAN]) ** 2, precision * (y[t] - theta[MEAN + 1]) ** 2
            ratio = math.exp(-0.5 * abs(cost0 - cost1))
            weight0, weight1 = (weight0, weight1 * ratio) if cost0 < cost1 else (weight0 * ratio, weight1)
            total -= 0.5 * (LOG_TWO_PI + theta[LOG_VARIANCE] + min(cost0, cost1))
        recession = weight1 / (weight0 + weight1)
        product *= weight0 + weight1
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    fill(d_theta, 0.0)
    for t in range(y.size - 1, -1, -1):
        if not math.isnan(y[t]):
            error0, error1 = y[t] - theta[MEAN], y[t] - theta[MEAN + 1]
            pull0, pull1 = (1.0 - recession) * precision * error0, recession * precision * error1
            d_theta[MEAN] += pull0
            d_theta[MEAN + 1] += pull1
            d_theta[LOG_VARIANCE] += 0.5 * (pull0 * error0 + pull1 * error1 - 1.0)
        left, stayed = (1.0 - recession) * tape.origins[t, 0], recession * tape.origins[t, 1]
        d_theta[LOGIT] += (1.0 - recession - left) - p * (1.0 - left - stayed)
        d_theta[LOGIT + 1] += stayed - q * (left + stayed)
        recession = left + stayed
    add_stationary_score((p, q), recession, d_theta)
    return total + math.log(product)
