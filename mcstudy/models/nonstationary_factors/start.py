"""EM's starting values, from principal components in differences (Appendix A.2)."""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.models.nonstationary_factors.columns import add_lines, fit_lines, hold_ends, residual_sums
from mcstudy.models.nonstationary_factors.eigenvectors import leading_eigenvectors
from mcstudy.models.nonstationary_factors.model import LEVEL_SPREAD, VARIANCE_FLOOR, Panel, Parameters, Prior

# Prior variances of the first state, in units of the variance of the factor's or the series' changes.
_FACTOR_SPREAD, _SLOPE_SPREAD = 100.0, 1.0


def starting_values(panel: Panel, standardize: bool) -> tuple[Parameters, Prior]:
    q, x, changes = panel.factors, panel.interpolated, panel.changes
    sloped, levels, slopes = panel.has_trend | panel.has_slope, x, np.zeros(x.shape[1])
    if panel.has_level.any():
        intercepts, slopes, means = fit_lines(x)
        slopes = slopes * sloped
        levels = add_lines(x.copy(), -np.where(sloped, intercepts, means * panel.has_level), -slopes)

    scales = np.sqrt(panel.change_variances) if standardize else np.ones(x.shape[1])
    values, vectors = leading_eigenvectors(changes / scales if standardize else changes, q)
    if values[-1] <= 1e-12 * values[0]:
        raise InputError(f"The series' changes span fewer than {q} directions. Ask for fewer factors.")
    factors = hold_ends(levels) @ (vectors / scales[:, None] / np.sqrt(values))
    loadings = scales[:, None] * vectors * np.sqrt(values)

    stacked = _with_lags(factors, max(panel.lags, panel.order))
    moves = np.diff(stacked[:, : panel.loaded], axis=0)
    moves -= moves.mean(axis=0)
    known = None if panel.is_complete.all() else np.isfinite(np.diff(x, axis=0)).astype(float)
    own = np.zeros((panel.loaded, x.shape[1]))
    own[:q] = loadings.T
    with_errors, squares = residual_sums(changes, known, moves, own)
    if panel.lags:
        own[q:] = np.linalg.pinv(moves[:, q:].T @ moves[:, q:]) @ with_errors[q:]
        loadings, squares = own.T.copy(), residual_sums(changes, known, moves, own)[1]
    variances = squares / (len(changes) if known is None else known.sum(axis=0))
    variances = np.maximum(variances, 100 * VARIANCE_FLOOR * panel.change_variances)

    past, present = stacked[panel.order :, q : q * (panel.order + 1)], factors[panel.order :]
    autoregression = np.linalg.lstsq(past, present, rcond=None)[0].T.astype(float)
    shocks = present - past @ autoregression.T

    intercepts, first = np.zeros((2, x.shape[1]))
    if (panel.has_intercept | panel.has_state).any():  # A series with noise has them net of its common component.
        own = add_lines(x - stacked[:, : panel.loaded] @ (loadings.T * panel.has_noise), intercepts, -slopes)
        intercepts, first = fit_lines(own)[2] * panel.has_intercept, hold_ends(own)[0]
    parts = 2 * panel.has_noise + panel.has_walk  # A change holds two noise terms and one step of the walk.
    parameters = Parameters(
        loadings,
        intercepts,
        slopes * panel.has_trend,
        autoregression,
        shocks.T @ shocks / len(shocks),
        variances / parts * panel.has_noise,
        variances / parts * panel.has_walk,
        0.01 * variances * panel.has_slope,
    )
    return parameters, _prior(panel, factors[0], first, slopes)


def _with_lags(factors: Array, lags: int) -> Array:
    """(f[t], ..., f[t - lags]), with the first value standing for those before the sample."""
    dates = np.arange(len(factors))
    return np.hstack([factors.take(dates - lag, axis=0, mode="clip") for lag in range(lags + 1)])


def _prior(panel: Panel, factors: Array, levels: Array, slopes: Array) -> Prior:
    """Wide and centred on the start. The factors' lags walk back from their first value in unit steps."""
    lags = np.arange(panel.factor_size // panel.factors)
    spread = panel.change_variances
    q, m = panel.factors, panel.factor_size
    own = np.concatenate([np.zeros(m), LEVEL_SPREAD * spread[panel.has_state], _SLOPE_SPREAD * spread[panel.has_slope]])
    covariance = np.diag(own)
    for k in range(q):
        covariance[k:m:q, k:m:q] = _FACTOR_SPREAD + np.minimum.outer(lags, lags)
    return Prior(np.concatenate([*[factors] * len(lags), levels[panel.has_state], slopes[panel.has_slope]]), covariance)
