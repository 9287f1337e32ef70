"""The present-value model of dividend growth and the price-dividend ratio (Appendix G).

Expected returns and expected dividend growth are each a long-run mean plus an AR(1) gap. The paper's seven
states are four here, with the same likelihood and score: 1, the growth gap, the return gap, and dividend
growth less its long-run mean.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.models.score_driven.estimation import Fit
from mcstudy.models.score_driven.model import Model, Parameters

_MEANS = ("long_run_return", "long_run_growth")
_SHOCKS = (
    "log_dividend_sd",
    "log_growth_sd",
    "log_return_sd",
    "partial_dividend_return",
    "partial_growth_return",
)


def present_value() -> Model:
    """Two series, in natural logs: dividend growth and the price-dividend ratio.

    The two long-run means are random walks. The three shocks' log standard deviations, and the inverse
    tanh of the return shock's partial correlations with the other two, revert to their means; the mean
    partial correlations are at most 0.99 in size.

    Returns:
        A model with 7 moving parameters, and the static ``return_root``, ``growth_root`` and ``noise_variance``.
    """
    static = {"return_root": (-1.0, 1.0), "growth_root": (-1.0, 1.0), "noise_variance": (0.0, math.inf)}
    limit = math.atanh(0.99)
    return Model(
        _system,
        2,
        4,
        _MEANS + _SHOCKS,
        static=static,
        start_bounds=dict.fromkeys(_SHOCKS[3:], (-limit, limit)),
        guess=_guess,
        mean_reverting=_SHOCKS,
        conditioning=1,
        ridge=0.1,
    )


def _system(f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray) -> None:
    return_root, growth_root = static[0], static[1]
    rho = np.exp(f[1] - f[0])  # The ratio has no steady state, and the filter stops, if rho reaches 1.
    Z[0, 0], Z[0, 3] = f[1], 1.0
    Z[1, 0] = np.log(rho / (1.0 - rho))
    Z[1, 1], Z[1, 2] = 1.0 / (1.0 - rho * growth_root), -1.0 / (1.0 - rho * return_root)
    H[1, 1] = static[2]
    T[0, 0], T[1, 1], T[2, 2], T[3, 1] = 1.0, growth_root, return_root, 1.0
    dividend_sd, growth_sd, return_sd = np.exp(f[2]), np.exp(f[3]), np.exp(f[4])
    Q[1, 1], Q[2, 2], Q[3, 3] = growth_sd * growth_sd, return_sd * return_sd, dividend_sd * dividend_sd
    Q[2, 3] = Q[3, 2] = dividend_sd * return_sd * np.tanh(f[5])
    Q[1, 2] = Q[2, 1] = growth_sd * return_sd * np.tanh(f[6]) / np.cosh(f[5])


def _guess(y: Array) -> Parameters:
    (growth, ratio), (growth_sd, ratio_sd) = np.nanmean(y, axis=0), np.nanstd(y, axis=0)
    if growth_sd > 1 or not 0 < ratio < 10:
        raise InputError("The series must be dividend growth and the price-dividend ratio, in logs and not percent.")
    deviations = np.array([0.7 * growth_sd, 0.6 * growth_sd, 0.05 * ratio_sd])
    return Parameters(
        [growth + np.log1p(np.exp(-ratio)), growth, *np.log(deviations), 0.0, 0.0],
        persistence=[1.0, 1.0, *[0.85] * 5],
        static=[0.85, 0.3, 0.01 * ratio_sd**2],
        state=[1.0, 0.0, 0.0, 0.0],
        state_variance=[0.0, growth_sd**2, (0.2 * ratio_sd) ** 2, 0.0],
        information=[*[(1 + np.exp(ratio)) ** 2 / np.nanvar(np.diff(y[:, 1]))] * 2, *[1.0] * 5],
    )


@dataclass(frozen=True, eq=False)
class TermStructure:
    """Expected log returns and dividend growth, averaged over each horizon: (time, horizon) arrays."""

    returns: Array
    """Expected log returns per period, (time, horizon)."""
    growth: Array
    """Expected log dividend growth per period, (time, horizon)."""


def term_structure(fit: Fit, horizons: ArrayLike) -> TermStructure:
    """What a fit of `present_value` expects at each date, per period, over the next so many periods.

    Args:
        fit: A fit of `present_value`.
        horizons: Whole numbers of periods, from 1.

    Returns:
        The expected returns and dividend growth, each (time, horizon).
    """
    steps = np.atleast_1d(horizons)
    if steps.ndim != 1 or steps.dtype.kind not in "iu" or steps.min() < 1:
        raise InputError("`horizons` must be whole numbers of periods, from 1.")
    filtered, static = fit.filtered, fit.parameters.static
    if (filtered.moving.shape[1], filtered.state.shape[1], len(static)) != (7, 4, 3):
        raise InputError("A term structure needs a fit of the model `present_value()`.")
    means = np.vstack([filtered.moving[1:], filtered.next_moving])

    def expected(index: int, state: int) -> Array:
        decay = np.cumsum(static[index] ** np.arange(steps.max()))[steps - 1] / steps
        return means[:, [index]] + filtered.state[:, [state]] * decay

    return TermStructure(expected(0, 2), expected(1, 1))
