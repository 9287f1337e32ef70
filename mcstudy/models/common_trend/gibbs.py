"""The Gibbs sampler under asymmetric t shocks (Almuzara, Amengual and Sentana, 2018, Appendix C).

Given the mixing variables w, a date's three shocks are normal with mean c (w - 1) beta and variance
w (I + (c - 1) beta beta' / b), in the letters of `innovations.sampling`. The first date's state is
stationary and normal, with a flat prior on the trend. Given the data only the trend is unknown, and its
precision matrix is banded: one elimination gives both the likelihood and the simulation smoother (Chan
and Jeliazkov, 2009). A sweep has three steps.

1. Each parameter takes a Metropolis step with the trend integrated out. What is held fixed is
   u = log(w) / sqrt(eta), with eta = 1 / nu, since w itself would pin eta down. Then all but eta
   try one leap together, which carries the chain between the posterior's peaks.
2. The trend is drawn, as its distance d from the first series.
3. Each 1 / w is drawn from its generalized inverse Gaussian law.

A point holds the two means, the autocorrelations' inverse hyperbolic tangents, the variances' logarithms,
the logit of 4 eta, and beta. Under normal shocks w is 1, and the last four stay put.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.innovations.sampling import draw_generalized_inverse_gaussian
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import add_scaled, copy
from mcstudy.statespace.steps import LOG_TWO_PI

ROOTS, VARIANCES, TAIL, BETA, SIZE = 2, 5, 8, 9, 12
_TAIL_LIMIT = 12.5  # Keeps nu from 4.00001 to about a million. Far beyond, rounding error swamps the density.

Triple = tuple[float, float, float]


class Chain(NamedTuple):
    """The data, the prior and a chain's state."""

    change: Array
    """The first series' change; the first entry is not used."""
    gap: Array
    prior: Array
    """The drift's and the discrepancy's mean and deviation, then the variances' shape and scale."""
    point: Array
    steps: Array
    u: Array
    w: Array
    factor: Array
    """For each d: its mean's intercept, its slopes on the next two, and its precision."""
    d: Array
    """From the date before the first, and followed by two zeros."""


@jit
def run_chain(
    rng: np.random.Generator,
    chain: Chain,
    moving: int,
    leaps: Array,
    warm_up: int,
    thin: int,
    points: Array,
    distances: Array,
) -> None:
    """Fill one row of `points` and `distances` per kept sweep. Only the first `moving` parameters move."""
    for sweep in range(warm_up + thin * points.shape[0]):
        current = _move_parameters(rng, chain, moving, 2.0 / math.sqrt(sweep + 4.0) if sweep < warm_up else 0.0)
        _leap(rng, chain, leaps[int(rng.random() * leaps.shape[0])], current)
        _draw_trend(rng, chain)
        if moving > TAIL:
            _draw_mixing(rng, chain)
        if sweep >= warm_up:
            copy(chain.point, points[(sweep - warm_up) // thin])
            copy(chain.d[1:-2], distances[(sweep - warm_up) // thin])


@leaf
def _move_parameters(rng: np.random.Generator, chain: Chain, moving: int, learning: float) -> float:
    """Random-walk steps. During the warm-up their sizes learn to be accepted 44% of the time."""
    point = chain.point
    mixing = _set_mixing(chain) if moving > TAIL else 0.0
    current = log_likelihood(chain)
    for j in range(moving):
        before, bar = point[j], current + _log_prior(chain, j) - rng.standard_exponential()
        point[j] += chain.steps[j] * rng.standard_normal()
        change = _set_mixing(chain) - mixing if j == TAIL else 0.0
        proposed = log_likelihood(chain)
        accepted = proposed + change + _log_prior(chain, j) > bar
        if accepted:
            current = proposed
        else:
            point[j] = before
            if j == TAIL:
                _set_mixing(chain)
        chain.steps[j] *= math.exp(learning * (accepted - 0.44))
    return current


@leaf
def _leap(rng: np.random.Generator, chain: Chain, leap: Array, current: float) -> None:
    """A Metropolis step by `leap`, which leaves eta alone. Its negative must be as likely to be proposed."""
    bar = current - rng.standard_exponential()
    for j in range(SIZE):
        bar += _log_prior(chain, j)
        chain.point[j] += leap[j]
        bar -= _log_prior(chain, j)
    if not log_likelihood(chain) > bar:
        add_scaled(-1.0, leap, chain.point)


@leaf
def _log_prior(chain: Chain, j: int) -> float:
    x, prior = chain.point[j], chain.prior
    if j < ROOTS:
        z = (x - prior[2 * j]) / prior[2 * j + 1]
        return -0.5 * z * z
    if j == TAIL and abs(x) > _TAIL_LIMIT:
        return -math.inf
    if VARIANCES <= j < TAIL:
        return -prior[4] * x - prior[5] * math.exp(-x)
    return -2.0 * math.log(math.cosh(x if j < VARIANCES else 0.5 * x))  # Uniform before the transformation.


@leaf
def _shape(point: Array) -> tuple[float, Triple, float, float]:
    """eta, beta, c, and the k for which the shocks' precision is (I + k beta beta') / w."""
    eta, beta = 0.25 / (1.0 + math.exp(-point[TAIL])), (point[BETA], point[BETA + 1], point[BETA + 2])
    v = 0.5 * math.exp(point[TAIL])  # This is 2 / (nu - 4).
    c = 2.0 / (1.0 + math.sqrt(1.0 + 4.0 * v * _dot(beta, beta)))
    return eta, beta, c, v * c


@leaf
def _set_mixing(chain: Chain) -> float:
    """Fill w from u. Returns u's log-density, plus the terms in log(w) that `log_likelihood` leaves out."""
    eta = _shape(chain.point)[0]
    half, root, total = 0.5 / eta, math.sqrt(eta), 0.0
    for t in range(1, chain.u.size):
        chain.w[t] = math.exp(root * chain.u[t])
        total -= (half + 1.5) * root * chain.u[t] + (half - 1.0) / chain.w[t]
    return total + (chain.u.size - 1) * (half * math.log(half - 1.0) - math.lgamma(half) + math.log(root))


@leaf(forceinline=True)
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@leaf
def _dynamics(point: Array) -> tuple[Triple, Triple, tuple[Triple, Triple, Triple]]:
    """The autocorrelations, the inverse deviations, and the shocks' slopes on d[t-2], d[t-1] and d[t]."""
    r = math.tanh(point[ROOTS]), math.tanh(point[ROOTS + 1]), math.tanh(point[ROOTS + 2])
    logs = point[VARIANCES:]
    s = math.exp(-0.5 * logs[0]), math.exp(-0.5 * logs[1]), math.exp(-0.5 * logs[2])
    return r, s, ((r[0] * s[0], 0.0, 0.0), (-(1.0 + r[0]) * s[0], r[1] * s[1], r[2] * s[2]), (s[0], -s[1], -s[2]))


@leaf(forceinline=True)
def _shocks_at_zero(chain: Chain, r: Triple, s: Triple, t: int) -> Triple:
    """Date t's shocks if the trend were the first series."""
    drift, half = chain.point[0], 0.5 * chain.point[1]
    growth = chain.change[t] - drift - (r[0] * (chain.change[t - 1] - drift) if t > 1 else 0.0)
    second = half - chain.gap[t] - r[2] * (half - chain.gap[t - 1])
    return growth * s[0], half * (r[1] - 1.0) * s[1], second * s[2]


@leaf
def log_likelihood(chain: Chain) -> float:
    """The log-likelihood given w, plus 1.5 times the sum of log(w). Fills ``chain.factor``.

    Minus twice the log-density is d'Pd + 2h'd + q in the last three d, and each date eliminates the oldest.
    """
    length, point = chain.gap.size, chain.point
    r, s, (J0, J1, J2) = _dynamics(point)
    _, beta, c, k = _shape(point)
    along = _dot(J0, beta), _dot(J1, beta), _dot(J2, beta)
    K00, K01 = _dot(J0, J0) + k * along[0] * along[0], _dot(J0, J1) + k * along[0] * along[1]
    K02, K11 = _dot(J0, J2) + k * along[0] * along[2], _dot(J1, J1) + k * along[1] * along[1]
    K12, K22 = _dot(J1, J2) + k * along[1] * along[2], _dot(J2, J2) + k * along[2] * along[2]
    first = s[0] * s[0] * (1.0 - r[0] * r[0]), s[1] * s[1] * (1.0 - r[1] * r[1]), s[2] * s[2] * (1.0 - r[2] * r[2])
    errors = 0.0, 0.5 * point[1], chain.gap[0] - 0.5 * point[1]
    P00, P01, P11 = first[0], -first[0], first[0] + first[1] + first[2]
    h0, h1 = 0.0, _dot(first, errors)
    q = first[1] * errors[1] * errors[1] + first[2] * errors[2] * errors[2] - math.log(first[0] * first[1] * first[2])
    q += (length - 1) * (math.log(c) - 2.0 * math.log(s[0] * s[1] * s[2]))
    determinant = 1.0
    for t in range(1, length + 2):
        weight, n = 0.0, (0.0, 0.0, 0.0)
        if t < length:
            a, shift, weight = _shocks_at_zero(chain, r, s, t), c * (chain.w[t] - 1.0), 1.0 / chain.w[t]
            n = a[0] - shift * beta[0], a[1] - shift * beta[1], a[2] - shift * beta[2]
        skew = k * _dot(n, beta)
        weighted = n[0] + skew * beta[0], n[1] + skew * beta[1], n[2] + skew * beta[2]
        P00, P01, P02, h0 = P00 + weight * K00, P01 + weight * K01, weight * K02, h0 + weight * _dot(J0, weighted)
        variance = 1.0 / P00
        mean, near, far = -h0 * variance, -P01 * variance, -P02 * variance
        row = chain.factor[t - 1]
        row[0], row[1], row[2], row[3] = mean, near, far, P00
        q, determinant = q + weight * _dot(n, weighted) + h0 * mean, determinant * P00
        if not 1e-100 < determinant < 1e100:
            q, determinant = q + math.log(determinant), 1.0
        h0, h1 = h1 + weight * _dot(J1, weighted) + P01 * mean, weight * _dot(J2, weighted) + P02 * mean
        P00, P01, P11 = P11 + weight * K11 + P01 * near, weight * K12 + P01 * far, weight * K22 + P02 * far
    return -0.5 * (q + math.log(determinant)) - length * LOG_TWO_PI


@leaf
def _draw_trend(rng: np.random.Generator, chain: Chain) -> None:
    """The simulation smoother: each d given the two after it."""
    log_likelihood(chain)
    d = chain.d
    for t in range(chain.factor.shape[0] - 1, -1, -1):
        row = chain.factor[t]
        d[t] = row[0] + row[1] * d[t + 1] + row[2] * d[t + 2] + rng.standard_normal() / math.sqrt(row[3])


@leaf
def _draw_mixing(rng: np.random.Generator, chain: Chain) -> None:
    """Given the shocks, 1 / w has density proportional to x^(order - 1) exp(-(chi x + psi / x) / 2)."""
    r, s, (J0, J1, J2) = _dynamics(chain.point)
    eta, beta, c, k = _shape(chain.point)
    order, psi = 0.5 / eta + 1.5, max(c * _dot(beta, beta), 1e-100)
    for t in range(1, chain.u.size):
        a, d = _shocks_at_zero(chain, r, s, t), (chain.d[t - 1], chain.d[t], chain.d[t + 1])
        p = (
            a[0] + c * beta[0] + _dot((J0[0], J1[0], J2[0]), d),
            a[1] + c * beta[1] + _dot((J0[1], J1[1], J2[1]), d),
            a[2] + c * beta[2] + _dot((J0[2], J1[2], J2[2]), d),
        )
        chi = 1.0 / eta - 2.0 + _dot(p, p) + k * _dot(p, beta) * _dot(p, beta)
        inverse = math.sqrt(psi / chi) * draw_generalized_inverse_gaussian(rng, order, math.sqrt(psi * chi))
        chain.u[t] = -math.log(inverse) / math.sqrt(eta)
