"""The E-step for a panel with local levels or trends: the states' moments given the data, and the log-likelihood.

The series without a state are collapsed, date by date, to as many as the factor state has entries (Jungbacker and
Koopman, 2015). The cost is thus linear in their number, and the filter never sees them.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from mcstudy.base.arrays import Array
from mcstudy.models.nonstationary_factors.model import Panel, Parameters, Prior
from mcstudy.statespace import Smoothed, StateSpace

LARGEST_SMALL_STATE = 20
"""Up to this size the compiled scalar smoother is faster than BLAS."""
_LOG_TWO_PI = float(np.log(2 * np.pi))


def expect(panel: Panel, parameters: Parameters, prior: Prior) -> Smoothed:
    """Smooth the state. The likelihood is conditional on the first value of each differenced series."""
    m, q, own = panel.factor_size, panel.factors, panel.has_state
    measurement = panel.measurement(parameters)
    net = panel.measured - np.column_stack([np.ones_like(panel.dates), panel.dates]) @ measurement[:, m:].T
    variances = np.where(panel.differenced, parameters.walk_variances, parameters.noise_variances)

    design = np.zeros((len(net), m + own.sum(), panel.size))
    y = np.zeros(design.shape[:2])
    left_out = _collapse(panel, measurement[:, :m], variances, net, design, y)
    design[:, m:, :m] = measurement[own, :m]
    design[:, panel.walk_states, panel.walk_states] = 1.0
    y[:, m:] = np.where(panel.observed[:, own], net[:, own], np.nan)

    shocks = np.zeros((panel.size, q + panel.size - m))
    shocks[:q, :q] = np.linalg.cholesky(parameters.shock_covariance)
    shocks[m:, q:] = np.diag(
        np.sqrt(np.r_[parameters.walk_variances[own], parameters.slope_variances[panel.has_slope]])
    )
    to_state = np.eye(panel.size)  # Without noise, the first w is the first x less its common component.
    to_state[panel.walk_states, :m] = -measurement[own, :m] * ~panel.has_noise[own, None]
    model = StateSpace(
        design,
        panel.transition(parameters),
        shocks,
        np.r_[np.ones(m), variances[own]],
        initial_mean=to_state @ prior.mean,
        initial_covariance=to_state @ prior.covariance @ to_state.T,
    )
    smoothed = model.smooth(y) if panel.size <= LARGEST_SMALL_STATE else smooth_large(model, y)
    return replace(smoothed, log_likelihood=smoothed.log_likelihood + left_out)


def _collapse(panel: Panel, loadings: Array, variances: Array, net: Array, design: Array, y: Array) -> float:
    """Fill the first rows of `design` and `y`, whose noise has variance 1. Returns the rest of the log-likelihood."""
    m = panel.factor_size
    total = -m * len(net) * _LOG_TWO_PI  # The filter counts this constant for the collapsed rows.
    for series, dates in panel.patterns:
        if series.any():
            scales = np.sqrt(variances[series])
            basis, triangle = np.linalg.qr(loadings[series] / scales[:, None])
            values = net[dates].compress(series, axis=1)
            values /= scales
            collapsed = values @ basis
            design[dates, : len(triangle), :m], y[dates, : len(triangle)] = triangle, collapsed
            values -= collapsed @ basis.T
            total += np.vdot(values, values) + values.size * _LOG_TWO_PI + 2 * len(dates) * np.log(scales).sum()
    return -0.5 * total


def smooth_large(model: StateSpace, y: Array) -> Smoothed:
    """`model.smooth(y)` by BLAS, for a dated design, no intercept or drift, and no diffuse state.

    The letters are those of Durbin and Koopman (2012, sections 4.3 to 4.7). With F = C C', the errors v and the
    design B are premultiplied by the inverse of C.
    """
    system = model._system
    T, Q = sparse.csr_array(system.transition[0]), system.shock_loadings[0] @ system.shock_loadings[0].T
    a, P, identity = system.initial_mean, system.initial_covariance, np.eye(len(Q))
    means, covariances = np.empty((len(y), len(Q))), np.empty((len(y), *Q.shape))
    lag_covariances, steps, log_likelihood = np.zeros_like(covariances), [], 0.0
    for t, seen in enumerate(np.isfinite(y)):
        Z = system.design[t, seen]
        ZP = Z @ P
        C = np.linalg.cholesky(ZP @ Z.T + np.diag(system.noise_variances[0, seen]))
        whiten = linalg.lapack.dtrtri(C, lower=1)[0]
        v, M = whiten @ (y[t, seen] - Z @ a), whiten @ ZP
        log_likelihood -= 0.5 * (len(v) * _LOG_TWO_PI + v @ v) + np.log(C.diagonal()).sum()
        means[t], covariances[t] = a + v @ M, P - M.T @ M
        a, P = T @ means[t], T @ (T @ covariances[t]).T + Q
        P = (P + P.T) / 2
        steps.append((v, whiten @ Z, M, P))
    r, N = np.zeros(len(Q)), np.zeros_like(Q)
    for t in reversed(range(len(y))):
        v, B, M, P = steps.pop()
        ahead = T @ covariances[t]
        revision = N @ ahead
        if t + 1 < len(y):
            lag_covariances[t + 1] = ahead - P @ revision
        means[t] += r @ ahead
        covariances[t] -= ahead.T @ revision
        L = T @ (identity - M.T @ B)
        r, N = v @ B + r @ L, B.T @ B + L.T @ N @ L
    return Smoothed(float(log_likelihood), means, covariances, lag_covariances)
