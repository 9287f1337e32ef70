"""EM's starting values, from principal components in differences (Appendix A.2)."""

import numpy as np
from scipy import linalg

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.models.nonstationary_factors.components import fit_lines, leading_eigenvectors
from mcstudy.models.nonstationary_factors.model import VARIANCE_FLOOR, Panel, Parameters, Prior

# Prior variances of the first state, in units of the variance of the factor's or the series' changes.
_FACTOR_SPREAD, _LEVEL_SPREAD, _SLOPE_SPREAD = 100.0, 1000.0, 1.0


def starting_values(panel: Panel, standardize: bool) -> tuple[Parameters, Prior]:
    q, x, dates = panel.factors, panel.interpolated, panel.dates
    intercepts, slopes = fit_lines(x)
    sloped = panel.has_trend | panel.has_slope
    slopes = slopes * sloped
    levels = x - np.where(sloped, intercepts, np.nanmean(x, axis=0) * panel.has_level) - np.outer(dates, slopes)
    changes = np.diff(x, axis=0)
    known = np.isfinite(changes)
    changes = np.nan_to_num(changes - np.nanmean(changes, axis=0))

    scales = np.sqrt(panel.change_variances) if standardize else np.ones(x.shape[1])
    values, vectors = leading_eigenvectors(changes / scales, q)
    if values[-1] <= 1e-12 * values[0]:
        raise InputError(f"The series' changes span fewer than {q} directions. Ask for fewer factors.")
    factors = hold_ends(levels) / scales @ vectors / np.sqrt(values)
    loadings = scales[:, None] * vectors * np.sqrt(values)

    stacked = _with_lags(factors, max(panel.lags, panel.order))
    moves = np.diff(stacked[:, : panel.loaded], axis=0)
    moves -= moves.mean(axis=0)
    errors = (changes - moves[:, :q] @ loadings.T) * known
    lagged = np.linalg.lstsq(moves[:, q:], errors, rcond=None)[0]
    loadings = np.hstack([loadings, lagged.T])
    variances = ((errors - moves[:, q:] @ lagged) ** 2 * known).sum(axis=0) / known.sum(axis=0)
    variances = np.maximum(variances, 100 * VARIANCE_FLOOR * panel.change_variances)

    past, present = stacked[panel.order :, q : q * (panel.order + 1)], factors[panel.order :]
    autoregression = np.linalg.lstsq(past, present, rcond=None)[0].T.astype(float)
    shocks = present - past @ autoregression.T

    own = x - np.outer(dates, slopes) - stacked[:, : panel.loaded] @ loadings.T
    parts = 2 * panel.has_noise + panel.has_walk  # A change holds two noise terms and one step of the walk.
    parameters = Parameters(
        loadings,
        np.nanmean(own, axis=0) * panel.has_intercept,
        slopes * panel.has_trend,
        autoregression,
        shocks.T @ shocks / len(shocks),
        variances / parts * panel.has_noise,
        variances / parts * panel.has_walk,
        0.01 * variances * panel.has_slope,
    )
    first = hold_ends(np.where(panel.has_noise, own, x - np.outer(dates, slopes)))[0]
    return parameters, _prior(panel, factors[0], first, slopes)


def hold_ends(x: Array) -> Array:
    """Fill the missing values at either end of each column with the nearest observation."""
    seen = np.isfinite(x)
    if seen.all():
        return x
    rows = np.clip(np.arange(len(x))[:, None], seen.argmax(axis=0), len(x) - 1 - seen[::-1].argmax(axis=0))
    return np.take_along_axis(x, rows, axis=0)


def _with_lags(factors: Array, lags: int) -> Array:
    """(f[t], ..., f[t - lags]), with the first value standing for those before the sample."""
    dates = np.arange(len(factors))
    return np.hstack([factors[np.maximum(dates - lag, 0)] for lag in range(lags + 1)])


def _prior(panel: Panel, factors: Array, levels: Array, slopes: Array) -> Prior:
    """Wide and centred on the start. The factors' lags walk back from their first value in unit steps."""
    lags = np.arange(panel.factor_size // panel.factors)
    spread = panel.change_variances
    return Prior(
        np.concatenate([np.tile(factors, len(lags)), levels[panel.has_state], slopes[panel.has_slope]]),
        linalg.block_diag(
            np.kron(_FACTOR_SPREAD + np.minimum.outer(lags, lags), np.eye(panel.factors)),
            np.diag(np.r_[_LEVEL_SPREAD * spread[panel.has_state], _SLOPE_SPREAD * spread[panel.has_slope]]),
        ),
    )
