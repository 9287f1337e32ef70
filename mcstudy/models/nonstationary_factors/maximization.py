"""The M-step for a panel with local levels or trends. It maximizes the expected complete-data log-likelihood.

A series with noise is regressed on the factors net of its random walk, as in section 4. For a series without noise
that regression would return the old loadings. Its complete data are therefore the series itself, gaps filled, and its
differences are regressed on those of the factors. Either way, h = (factor state, 1, t) gives the regressors, and the
regression is of the old residual r, so that it yields the change in the coefficients.
"""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.models.nonstationary_factors.model import VARIANCE_FLOOR, Panel, Parameters, coefficients
from mcstudy.statespace import Smoothed


def maximize(panel: Panel, old: Parameters, smoothed: Smoothed) -> Parameters:
    m, q, own, steps = panel.factor_size, panel.factors, panel.has_state, len(panel.x) - 1
    a, V, transition = smoothed.states, smoothed.covariances, panel.transition(old)
    h = np.column_stack([a[:, :m], np.ones(len(a)), panel.dates])

    # Sums over t >= 1 for the state's shock, state[t] - transition state[t-1].
    now, before, across = V[1:].sum(axis=0), V[:-1].sum(axis=0), smoothed.lag_covariances[1:].sum(axis=0)
    shocks = a[1:] - a[:-1] @ transition.T
    with_now, with_before = now - transition @ across.T, across - transition @ before
    shock_shock = shocks.T @ shocks + with_now - with_before @ transition.T

    past = q * panel.order
    shock_past = shocks[:, :q].T @ a[:-1, :past] + with_before[:q, :past]
    revision = np.linalg.solve(a[:-1, :past].T @ a[:-1, :past] + before[:past, :past], shock_past.T).T
    shock_covariance = (shock_shock[:q, :q] - revision @ shock_past.T) / steps

    hh, hr, rr = _measurement_moments(panel, old, smoothed, h)
    counts = panel.weights.sum(axis=0)
    exact, states = own & ~panel.has_noise, panel.walk_states[~panel.has_noise[own]]
    hh[exact] = h[1:].T @ h[1:]
    hh[exact, :m, :m] += now[:m, :m]
    hr[exact] = shocks[:, states].T @ h[1:]
    hr[exact, :m] += with_now[states, :m]
    rr[exact], counts[exact] = shock_shock[states, states], steps

    change, explained = _regress(panel, hh, hr)
    new, floor = coefficients(old) + change, VARIANCE_FLOOR * panel.change_variances
    variances = np.maximum((rr - explained) / counts, floor)
    walk_variances, slope_variances = np.zeros((2, len(new)))
    walk_variances[own] = shock_shock.diagonal()[panel.walk_states] / steps
    slope_variances[panel.has_slope] = np.maximum(shock_shock.diagonal()[panel.slope_states] / steps, 0.0)
    return Parameters(
        new[:, :-2],
        new[:, -2],
        new[:, -1],
        old.autoregression + revision,
        (shock_covariance + shock_covariance.T) / 2,
        variances * panel.has_noise,
        np.where(panel.has_noise, np.maximum(walk_variances, floor) * panel.has_walk, variances),
        slope_variances,
    )


def _measurement_moments(panel: Panel, old: Parameters, smoothed: Smoothed, h: Array) -> tuple[Array, Array, Array]:
    """Each series' expected h h', h r and r r, summed over the dates on which it is measured."""
    m, own, states, weights = panel.factor_size, panel.has_state, panel.walk_states, panel.weights
    V, measurement = smoothed.covariances, panel.measurement(old)

    def summed(matrices: Array) -> Array:
        return (weights.T @ matrices.reshape(len(h), -1)).reshape(-1, *matrices.shape[1:])

    r = panel.measured - h @ measurement.T
    r[:, own] -= smoothed.states[:, states]
    r *= weights
    hh, hr, rr = summed(h[:, :, None] * h[:, None]), r.T @ h, np.einsum("ti,ti->i", r, r)

    spread, z = summed(V[:, :m, :m]), measurement[:, :m]
    with_signal = np.einsum("ijk,ik->ij", spread, z)
    with_walk = np.einsum("ti,tij->ij", weights[:, own], V[:, states, :m])
    with_signal[own] += with_walk
    hh[:, :m, :m] += spread
    hr[:, :m] -= with_signal
    rr += (z * with_signal).sum(axis=1)
    rr[own] += (z[own] * with_walk).sum(axis=1) + (weights[:, own] * V[:, states, states]).sum(axis=0)
    return hh, hr, rr


def _regress(panel: Panel, hh: Array, hr: Array) -> tuple[Array, Array]:
    """The change in each series' free coefficients, and the sum of squares that it explains."""
    free = np.column_stack([np.ones((len(hh), panel.loaded), bool), panel.has_intercept, panel.has_trend])
    pick = np.where(panel.has_noise[:, None, None], panel.regressors(False), panel.regressors(True)) * free[:, :, None]
    xx = pick @ hh @ pick.transpose(0, 2, 1) + ~free[:, :, None] * np.eye(free.shape[1])
    xr = pick @ hr[:, :, None]
    change = np.linalg.solve(xx, xr)
    return change[:, :, 0], (change * xr).sum(axis=(1, 2))
