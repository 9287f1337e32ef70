"""Ready-made models: the local level (B.1), autoregressions (B.2) and the Monte Carlo models (C.1)."""

import functools
import math

import numpy as np
from numpy import ndarray

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError, unknown
from mcstudy.kernels import leaf
from mcstudy.models.score_driven.links import covariance, stable_coefficients, variance
from mcstudy.models.score_driven.model import Model, Parameters

_VAGUE = 1e6


def local_level() -> Model:
    """A random walk plus noise. The logs of both standard deviations move; the first value sets the level.

    Each period's information has rank one, so the model has a ridge.

    Returns:
        A model of one series, with the moving parameters ``log_noise_sd`` and ``log_level_sd``.
    """
    return Model(
        _local_level,
        1,
        1,
        ("log_noise_sd", "log_level_sd"),
        guess=_guess_local_level,
        conditioning=1,
        ridge=0.1,
    )


def _local_level(f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray) -> None:
    Z[0, 0] = T[0, 0] = 1.0
    H[0, 0], Q[0, 0] = variance(f[0]), variance(f[1])


def _guess_local_level(y: Array) -> Parameters:
    seen = y[~np.isnan(y)]
    squares = np.diff(seen) ** 2 / 3
    third = squares.mean()
    early = squares[:20].mean() or third
    return Parameters(0.5 * np.log(early), state=seen[0], state_variance=_VAGUE * third, information=1.0)


def autoregression(lags: int = 1, series: int = 1, *, intercept: bool = True, stable: bool = False) -> Model:
    """An AR or VAR whose coefficients and shock covariance move, with one loading for each of the two groups.

    The moving parameters are each equation's coefficients (lag by lag, then the intercept), the logs of the
    shocks' standard deviations, and the inverse tanh of their partial correlations. With `stable`, one
    series' coefficients are replaced by the inverse tanh of its partial autocorrelations.

    Args:
        lags: The order.
        series: The number of series.
        intercept: Whether each equation has one.
        stable: Whether to keep the roots inside the unit circle at every date. For one series only.

    Returns:
        The model. Its `moving` lists the parameters' names.
    """
    whole_number("lags", lags, 1)
    whole_number("series", series, 1)
    if stable and series > 1:
        raise InputError("Stable roots can be imposed for one series only. For a VAR, use a Shrinkage.")
    numbers = range(1, series + 1)
    terms = [f"y{j}_lag{lag}" for lag in range(1, lags + 1) for j in numbers] + ["intercept"] * intercept
    coefficients = [f"y{i}:{term}" for i in numbers for term in terms]
    shocks = [f"log_sd{i}" for i in numbers] + [f"partial{j}_{i}" for i in numbers for j in range(1, i)]
    return Model(
        _stable_autoregression if stable else _autoregression,
        series,
        series * lags + 1,
        coefficients + shocks,
        guess=functools.partial(_guess_autoregression, lags=lags, intercept=intercept, stable=stable),
        loadings=["coefficients"] * len(coefficients) + ["shocks"] * len(shocks),
        conditioning=lags,
    )


@leaf
def _companion(f: ndarray, Z: ndarray, T: ndarray, Q: ndarray) -> None:
    """The state holds the latest observations and then a 1."""
    n, m = Z.shape
    count = f.size - n * (n + 1) // 2
    for i in range(n):
        Z[i, i] = 1.0
        for j in range(count // n):
            T[i, j] = f[i * (count // n) + j]
    for i in range(n, m - 1):
        T[i, i - n] = 1.0
    T[m - 1, m - 1] = 1.0
    covariance(f[count : count + n], f[count + n :], Q)


def _autoregression(f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray) -> None:
    _companion(f, Z, T, Q)


def _stable_autoregression(
    f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray
) -> None:
    _companion(f, Z, T, Q)
    stable_coefficients(f[: len(T) - 1], T[0])


def _guess_autoregression(y: Array, lags: int, intercept: bool, stable: bool) -> Parameters:
    """Least squares, with the mean in place of missing values."""
    mean, n = np.nanmean(y, axis=0), y.shape[1]
    filled = np.where(np.isnan(y), mean, y)
    columns = [filled[lags - lag : len(y) - lag] for lag in range(1, lags + 1)]
    regressors = np.hstack(columns + [np.ones((len(y) - lags, 1))] * intercept)
    coefficients = np.linalg.lstsq(regressors, filled[lags:])[0]
    deviations = np.sqrt(np.mean((filled[lags:] - regressors @ coefficients) ** 2, axis=0))
    if stable:
        first = np.clip(coefficients[:lags].sum(), -0.95, 0.95)
        coefficients[:, 0] = [np.arctanh(first), *[0.0] * (lags - 1), *[(1 - first) * mean[0]] * intercept]
    return Parameters(
        np.concatenate([coefficients.T.ravel(), np.log(deviations), np.zeros(n * (n - 1) // 2)]),
        state=[*np.tile(mean, lags), 1.0],
        state_variance=[*np.tile(filled.var(axis=0), lags), 0.0],
    )


def _loading(f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray) -> None:
    Z[0, 0], Z[1, 0], T[0, 0], Q[0, 0] = 1.0, f[0], static[0], static[2]
    H[0, 0] = H[1, 1] = static[1]


def _root(f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray) -> None:
    Z[0, 0], Z[1, 0], T[0, 0], Q[0, 0] = 1.0, 1.0, np.tanh(f[0]), static[1]
    H[0, 0] = H[1, 1] = static[0]


def _noise(f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray) -> None:
    Z[0, 0], H[0, 0], T[0, 0], Q[0, 0] = 1.0, variance(f[0]), static[0], static[1]


def _shock(f: ndarray, static: ndarray, Z: ndarray, H: ndarray, T: ndarray, Q: ndarray, G: ndarray) -> None:
    Z[0, 0], H[0, 0], T[0, 0], Q[0, 0] = 1.0, static[1], static[0], variance(f[0])


_BOUNDS = {"root": (-1.0, 1.0), "noise_variance": (0.0, math.inf), "shock_variance": (0.0, math.inf)}
_ONE_FACTOR = {
    "loading": (_loading, 2, "loading"),
    "root": (_root, 2, "atanh_root"),
    "noise_variance": (_noise, 1, "log_noise_sd"),
    "shock_variance": (_shock, 1, "log_shock_sd"),
}


def one_factor(moving: str) -> Model:
    """An AR(1) factor seen with noise, in which one thing moves.

    With `moving` as "loading" (the second series' own) or "root" there are two series; with
    "noise_variance" or "shock_variance" there is one. The static parameters are the others among root,
    noise_variance and shock_variance.

    Args:
        moving: "loading", "root", "noise_variance" or "shock_variance".

    Returns:
        A model with one moving parameter: the loading, the root's inverse tanh, or a log standard deviation.
    """
    if moving not in _ONE_FACTOR:
        raise unknown("moving parameter", moving, _ONE_FACTOR)
    system, series, name = _ONE_FACTOR[moving]
    static = {other: bounds for other, bounds in _BOUNDS.items() if other != moving}
    guess = functools.partial(_guess_one_factor, moving=moving)
    return Model(system, series, 1, (name,), static=static, guess=guess)


def _guess_one_factor(y: Array, moving: str) -> Parameters:
    total = np.nanmean(y[:, 0] ** 2)
    static = {"root": 0.5, "noise_variance": total / 3, "shock_variance": total / 2}
    start = {"loading": 1.0, "root": 0.5}.get(moving, 0.5 * np.log(total / 2))
    others = [value for name, value in static.items() if name != moving]
    return Parameters(start, static=others, state_variance=2 * total / 3)
