"""Kim's filter and its exact gradient for orders of at most one, at a cost linear in the number of series.

Subtracting psi times a series' last value leaves white noise and the pair z = (f[t], f[t-1]). A date's data then enter
only through their log-density given z, which is b'z - z'Gz / 2 plus a constant, and a regime's state is the scalar a.
The result is that of `kim`, unless an autoregressive series has a gap: here it starts afresh after one.

For regimes i before and j now, z has the prior mean m and variance P, and the posterior mean f and variance Q.
The gradient is the same recursion run backwards; ``d_x`` is the log-likelihood's derivative by x.
Data are (series, time). The parameter vector holds the entries named below, then four for each series.
"""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import fill
from mcstudy.models.markov_switching.chain import log_chain, mix

MEAN, LOGIT, LOG_VARIANCE, ROOT, COMMON = 0, 2, 4, 5, 6
INTERCEPT, LOADING, LOG_NOISE, PSI, OWN = range(5)
LOG_TWO_PI = math.log(2 * math.pi)


class Tape(NamedTuple):
    """What the forward pass keeps for the backward one."""

    evidence: Array
    """(time, 5): b1, b2, G11, G12, G22. The backward pass overwrites them with their derivatives."""
    states: Array
    """(time + 1, regime, 3): the mean and variance of a, and the regime's probability."""
    posteriors: Array
    """(time, i, 7): Q11, Q12, Q22, then f1 and f2 for each j."""
    origins: Array
    work: Array


@leaf(allocates=True)
def new_tape(length: int) -> Tape:
    return Tape(
        np.zeros((length, 5)),
        np.zeros((length + 1, 2, 3)),
        np.zeros((length, 2, 7)),
        np.zeros((length, 2)),
        np.zeros((2, 3)),
    )


@jit
def first_order_filter(y: Array, theta: Array) -> tuple[float, Tape]:
    tape = new_tape(y.shape[1])
    return forward(y, theta, 2, tape), tape


@leaf
def forward(y: Array, theta: Array, regimes: int, tape: Tape) -> float:
    """The log-likelihood. With one regime, it is that of the linear factor model."""
    total, states, weights = _gather(y, theta, tape.evidence), tape.states, tape.work
    shock, root = math.exp(theta[LOG_VARIANCE]), theta[ROOT]
    moves, chances = log_chain(theta[LOGIT], theta[LOGIT + 1])
    for i in range(2):
        states[0, i, 0], states[0, i, 1] = 0.0, shock / (1.0 - root * root)
    for t in range(y.shape[1]):
        b1, b2, G11, G12, G22 = _five(tape.evidence[t])
        for i in range(regimes):
            a, P22, kept = states[t, i, 0], states[t, i, 1], tape.posteriors[t, i]
            P11, P12, volume = root * root * P22 + shock, root * P22, shock * P22
            scale = 1.0 / (1.0 + P11 * G11 + 2.0 * P12 * G12 + P22 * G22 + volume * (G11 * G22 - G12 * G12))
            Q11, Q12, Q22 = (P11 + volume * G22) * scale, (P12 - volume * G12) * scale, (P22 + volume * G11) * scale
            kept[0], kept[1], kept[2] = Q11, Q12, Q22
            log_scale = math.log(scale)
            for j in range(regimes):
                m1, m2 = theta[MEAN + j] + root * a, theta[MEAN + i] + a
                r1, r2 = b1 - G11 * m1 - G12 * m2, b2 - G12 * m1 - G22 * m2
                f1, f2 = m1 + Q11 * r1 + Q12 * r2, m2 + Q12 * r1 + Q22 * r2
                kept[3 + 2 * j], kept[4 + 2 * j] = f1, f2
                weights[j, i] = 0.5 * (log_scale + b1 * m1 + b2 * m2 + r1 * f1 + r2 * f2)
        density, recession = weights[0, 0], 0.0
        for j in range(regimes):
            share = 0.0
            if regimes == 2:
                weights[j, 2], share = mix(
                    weights[j, 0] + chances[0] + moves[j], weights[j, 1] + chances[1] + moves[2 + j]
                )
            stay, come = tape.posteriors[t, 0], tape.posteriors[t, 1]
            gap = come[3 + 2 * j] - stay[3 + 2 * j]
            states[t + 1, j, 0] = stay[3 + 2 * j] + share * gap - theta[MEAN + j]
            states[t + 1, j, 1] = (1.0 - share) * (stay[0] + share * gap * gap) + share * come[0]
            tape.origins[t, j] = share
        if regimes == 2:
            density, recession = mix(weights[0, 2], weights[1, 2])
            chances = weights[0, 2] - density, weights[1, 2] - density
        states[t + 1, 0, 2], states[t + 1, 1, 2] = 1.0 - recession, recession
        total += density
    return total


@leaf
def backward(y: Array, theta: Array, regimes: int, tape: Tape, d_theta: Array) -> None:
    """The gradient of what `forward` has just returned."""
    states, d_state = tape.states, tape.work  # By the mean and variance of a, and the log probability.
    shock, root = math.exp(theta[LOG_VARIANCE]), theta[ROOT]
    staying = mix(0.0, theta[LOGIT])[1], mix(0.0, theta[LOGIT + 1])[1]
    fill(d_theta, 0.0)
    fill(d_state, 0.0)
    for t in range(y.shape[1] - 1, -1, -1):
        b1, b2, G11, G12, G22 = _five(tape.evidence[t])
        d_means, d_variances = (d_state[0, 0], d_state[1, 0]), (d_state[0, 1], d_state[1, 1])
        rest = 1.0 - d_state[0, 2] - d_state[1, 2]
        d_sums = d_state[0, 2] + states[t + 1, 0, 2] * rest, d_state[1, 2] + states[t + 1, 1, 2] * rest
        d_b1 = d_b2 = d_G11 = d_G12 = d_G22 = 0.0
        for i in range(regimes):
            kept = tape.posteriors[t, i]
            Q11, Q12, Q22 = kept[0], kept[1], kept[2]
            A11, A12 = 1.0 - Q11 * G11 - Q12 * G12, -Q11 * G12 - Q12 * G22  # A = I - Q G
            A21, A22 = -Q12 * G11 - Q22 * G12, 1.0 - Q12 * G12 - Q22 * G22
            d_P11 = d_P12 = d_P22 = d_a = d_Q11 = d_chance = 0.0
            for j in range(regimes):
                share = tape.origins[t, j] if i else 1.0 - tape.origins[t, j]
                f1, f2 = kept[3 + 2 * j], kept[4 + 2 * j]
                gap = f1 - theta[MEAN + j] - states[t + 1, j, 0]
                d_weight = share * (
                    d_sums[j] + d_means[j] * gap + d_variances[j] * (Q11 + gap * gap - states[t + 1, j, 1])
                )
                d_f1 = share * (d_means[j] + 2.0 * d_variances[j] * gap)
                g1, g2 = b1 - G11 * f1 - G12 * f2, b2 - G12 * f1 - G22 * f2
                d_m1, d_m2 = d_f1 * A11 + d_weight * g1, d_f1 * A12 + d_weight * g2
                d_P11 += g1 * (d_f1 * A11 + 0.5 * d_weight * g1)
                d_P12 += d_f1 * (A11 * g2 + A12 * g1) + d_weight * g1 * g2
                d_P22 += g2 * (d_f1 * A12 + 0.5 * d_weight * g2)
                d_b1 += d_f1 * Q11 + d_weight * f1
                d_b2 += d_f1 * Q12 + d_weight * f2
                d_G11 -= f1 * (d_f1 * Q11 + 0.5 * d_weight * f1)
                d_G12 -= d_f1 * (Q11 * f2 + Q12 * f1) + d_weight * f1 * f2
                d_G22 -= f2 * (d_f1 * Q12 + 0.5 * d_weight * f2)
                d_theta[MEAN + j] += d_m1 - d_f1
                d_theta[MEAN + i] += d_m2
                d_theta[LOGIT + i] += d_weight * ((i == j) - staying[i])
                d_theta[ROOT] += d_m1 * states[t, i, 0]
                d_a += root * d_m1 + d_m2
                d_Q11 += share * d_variances[j]
                d_chance += d_weight
            d_P11 += d_Q11 * A11 * A11 - 0.5 * d_chance * (G11 * A11 + G12 * A21)
            d_P12 += 2.0 * d_Q11 * A11 * A12 - d_chance * (G11 * A12 + G12 * A22)
            d_P22 += d_Q11 * A12 * A12 - 0.5 * d_chance * (G12 * A12 + G22 * A22)
            d_G11 -= Q11 * (d_Q11 * Q11 + 0.5 * d_chance)
            d_G12 -= Q12 * (2.0 * d_Q11 * Q11 + d_chance)
            d_G22 -= d_Q11 * Q12 * Q12 + 0.5 * d_chance * Q22
            d_theta[LOG_VARIANCE] += d_P11 * shock
            d_theta[ROOT] += (2.0 * root * d_P11 + d_P12) * states[t, i, 1]
            d_state[i, 0], d_state[i, 1], d_state[i, 2] = d_a, root * (root * d_P11 + d_P12) + d_P22, d_chance
        out = tape.evidence[t]
        out[0], out[1], out[2], out[3], out[4] = d_b1, d_b2, d_G11, d_G12, d_G22
    d_first = (d_state[0, 1] + d_state[1, 1]) * states[0, 0, 1]
    d_theta[LOG_VARIANCE] += d_first
    d_theta[ROOT] += d_first * 2.0 * root / (1.0 - root * root)
    add_stationary_score(staying, d_state[1, 2], d_theta)
    _scatter(y, theta, tape.evidence, d_theta)


@leaf
def add_stationary_score(staying: tuple[float, float], recession: float, d_theta: Array) -> None:
    """Add the first regime's term to the gradient, given its smoothed probability of recession."""
    surprise = recession - (1.0 - staying[0]) / (2.0 - staying[0] - staying[1])
    d_theta[LOGIT] -= surprise * staying[0]
    d_theta[LOGIT + 1] += surprise * staying[1]


@leaf(forceinline=True)
def _five(row: Array) -> tuple[float, float, float, float, float]:
    return row[0], row[1], row[2], row[3], row[4]


@leaf
def _gather(y: Array, theta: Array, evidence: Array) -> float:
    """Sum b and G over the series, and return the constants."""
    fill(evidence, 0.0)
    total = 0.0
    for n in range(y.shape[0]):
        own = theta[COMMON + OWN * n :]
        intercept, loading, root, precision = own[INTERCEPT], own[LOADING], own[PSI], math.exp(-own[LOG_NOISE])
        constant, log_fresh, last = LOG_TWO_PI + own[LOG_NOISE], math.log(1.0 - root * root), math.nan
        for t in range(y.shape[1]):
            now = y[n, t] - intercept
            if not math.isnan(now):
                if math.isnan(last):
                    x, psi, w = now, 0.0, precision * (1.0 - root * root)
                    total -= log_fresh
                else:
                    x, psi, w = now - root * last, root, precision
                total += constant + w * x * x
                b, G = w * loading * x, w * loading * loading
                evidence[t, 0] += b
                evidence[t, 1] -= b * psi
                evidence[t, 2] += G
                evidence[t, 3] -= G * psi
                evidence[t, 4] += G * psi * psi
            last = now
    return -0.5 * total


@leaf
def _scatter(y: Array, theta: Array, d_evidence: Array, d_theta: Array) -> None:
    """Carry the derivatives by b and G back to each series' own parameters."""
    for n in range(y.shape[0]):
        own, out = theta[COMMON + OWN * n :], d_theta[COMMON + OWN * n :]
        intercept, loading, root, precision = own[INTERCEPT], own[LOADING], own[PSI], math.exp(-own[LOG_NOISE])
        d_intercept = d_loading = d_noise = d_root = 0.0
        last = math.nan
        for t in range(y.shape[1]):
            now, fresh = y[n, t] - intercept, math.isnan(last)
            if not math.isnan(now):
                x, psi, w = (
                    (now, 0.0, precision * (1.0 - root * root)) if fresh else (now - root * last, root, precision)
                )
                d_b1, d_b2, d_G11, d_G12, d_G22 = _five(d_evidence[t])
                d_b, d_G = d_b1 - psi * d_b2, d_G11 - psi * (d_G12 - psi * d_G22)
                d_x = w * (loading * d_b - x)
                d_log_w = 0.5 + w * (loading * (x * d_b + loading * d_G) - 0.5 * x * x)
                d_intercept -= d_x * (1.0 - psi)
                d_loading += w * (x * d_b + 2.0 * loading * d_G)
                d_noise -= d_log_w
                if fresh:
                    d_root -= d_log_w * 2.0 * root / (1.0 - root * root)
                else:
                    d_root -= d_x * last + w * loading * (x * d_b2 + loading * (d_G12 - 2.0 * psi * d_G22))
            last = now
        out[INTERCEPT], out[LOADING], out[LOG_NOISE], out[PSI] = d_intercept, d_loading, d_noise, d_root
