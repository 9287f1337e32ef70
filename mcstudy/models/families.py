"""Ready-made families of state-space models. Each is a use of `mcstudy.statespace.family`, to copy and change."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.statespace import Between, Family, Invertible, Real, StateSpace, Stationary, Variance, as_data, family

__all__ = ["arima", "cointegrated", "dynamic_factor", "structural"]


def structural(
    *,
    level: bool | str = True,
    slope: bool | str = False,
    seasonal: float | None = None,
    harmonics: int | None = None,
    cycle: bool = False,
    ar: int = 0,
    regressors: ArrayLike | None = None,
    noise: bool = True,
) -> Family:
    """One series as a sum of unobserved components (Harvey, 1989). The shocks are in the order of the arguments.

    Args:
        level: A random walk, with `level_variance`. "fixed" gives it no shock.
        slope: The level's growth, a random walk with `slope_variance`. "fixed" makes it a constant drift.
        seasonal: The number of dates in a year. The seasonal effects sum to a shock, with `seasonal_variance`.
        harmonics: Make the seasonal part this many trigonometric waves instead. The period need not then be whole.
        cycle: A damped wave, with `cycle_variance`, `cycle_damping`, and `cycle_frequency` in radians a date.
        ar: The order of an autoregressive part, with `ar_variance` and `ar`.
        regressors: (time, regressor), with fixed `coefficients`.
        noise: White noise, with `noise_variance`.

    Returns:
        The family, to `simulate` and `fit`.
    """
    for name, value in (("level", level), ("slope", slope)):
        if value not in (True, False, "fixed"):
            raise InputError(f"`{name}` must be True, False or 'fixed'; got {value!r}.")
    if slope and not level:
        raise InputError("A slope needs a level. For a smooth trend, give level='fixed'.")
    if harmonics is not None:
        if not isinstance(seasonal, numbers.Real) or not seasonal >= 2:
            raise InputError(f"`harmonics` needs `seasonal`, a period of at least 2 dates; got {seasonal!r}.")
        whole_number("harmonics", harmonics, 1, int(seasonal // 2))
    elif seasonal is not None:
        whole_number("seasonal", seasonal, 2)
    X = _as_regressors(regressors)
    moving = {
        "level": level != "fixed" and level,
        "slope": slope != "fixed" and slope,
        "seasonal": seasonal,
        "cycle": cycle,
    }
    kinds: dict[str, Any] = {f"{name}_variance": Variance() for name, moves in moving.items() if moves}
    if cycle:
        kinds |= {"cycle_damping": Between(0, 1), "cycle_frequency": Between(0, math.pi)}
    if whole_number("ar", ar, 0):
        kinds |= {"ar_variance": Variance(), "ar": Stationary(ar)}
    if not (kinds or (level and noise)):
        raise InputError("A structural model needs a component with a shock, or a fixed level and noise.")
    kinds |= _regression(X) | ({"noise_variance": Variance()} if noise else {})

    @family(**kinds)
    def structural(**p: Any) -> StateSpace:
        parts = []
        if level:
            size, moves = 2 if slope else 1, [bool(moving["level"]), bool(moving["slope"])]
            shocks = np.diag([np.sqrt(p.get(f"{name}_variance", 0.0)) for name in ("level", "slope")])
            parts.append(_Part([1, 0][:size], np.triu(np.ones((size, size))), shocks[:size, moves]))
        if seasonal and harmonics:
            parts += [
                _wave(1.0, 2 * math.pi * j / seasonal, p["seasonal_variance"], 2 * j == seasonal)
                for j in range(1, harmonics + 1)
            ]
        elif seasonal:
            parts.append(_autoregression([-1.0] * (int(seasonal) - 1), p["seasonal_variance"]))
        diffuse = sum(len(part.design) for part in parts)
        if cycle:
            parts.append(_wave(p["cycle_damping"], p["cycle_frequency"], p["cycle_variance"]))
        if ar:
            parts.append(_autoregression(p["ar"], p["ar_variance"]))
        design, transition, loadings = _stack(parts)
        return StateSpace(
            [design.sum(axis=0)],
            transition,
            loadings,
            p.get("noise_variance"),
            intercept=_mean(X, p),
            diffuse=range(diffuse),
        )

    return structural


def arima(
    order: Sequence[int] = (1, 0, 0),
    *,
    noise: bool = False,
    constant: bool | None = None,
    regressors: ArrayLike | None = None,
) -> Family:
    """One series as an ARIMA process, plus regressors and measurement noise.

    The d-th difference w of the process is ``w[t] = ar w[t-1, ...] + e[t] + ma e[t-1, ...]``, around its `mean`. The
    shocks e have `variance`.

    Args:
        order: The numbers (p, d, q) of autoregressive lags, differences and moving-average lags.
        noise: Add white noise, with `noise_variance`. It can be told from the process only if q < p + d.
        constant: Whether w has a `mean`. By default it has one if d is 0.
        regressors: (time, regressor), with fixed `coefficients`.

    Returns:
        The family, to `simulate` and `fit`.
    """
    if np.shape(order) != (3,):
        raise InputError(f"`order` must be three whole numbers (p, d, q); got {order!r}.")
    lags, d, q = (whole_number("order", count, 0) for count in order)
    X = _as_regressors(regressors)
    kinds: dict[str, Any] = {"ar": Stationary(lags)} if lags else {}
    kinds |= ({"ma": Invertible(q)} if q else {}) | {"variance": Variance()}
    kinds |= ({"noise_variance": Variance()} if noise else {}) | _regression(X)
    kinds |= {"mean": Real()} if (d == 0 if constant is None else constant) else {}

    @family(**kinds)
    def arima(**p: Any) -> StateSpace:
        """The states are the last date's level and its differences up to the (d - 1)-th, then those of w."""
        own = _autoregression([*p.get("ar", ()), *[0.0] * (q + 1 - lags)], p["variance"])
        design = np.array([*[1.0] * d, 1.0, *p.get("ma", ()), *[0.0] * (lags - q - 1)])
        transition = _diagonal([np.zeros((d, d)), own.transition])
        transition[:d] = np.triu(np.tile(design, (d, 1)))
        mean = p.get("mean", 0.0)
        return StateSpace(
            [design],
            transition,
            np.vstack([np.zeros((d, 1)), own.loadings]),
            p.get("noise_variance"),
            intercept=_mean(X, p) + mean,
            drift=[mean] * d + [0.0] * len(own.design),
            diffuse=range(d),
        )

    return arima


def dynamic_factor(
    series: int, *, factors: int = 1, factor_order: int = 1, error_order: int = 1, means: bool = True
) -> Family:
    """Several series as `means` + `loadings` on independent autoregressive factors + autoregressive errors.

    The factors' shocks have variance 1 and come first; the errors' have `error_variances`. The first series loads on
    the first factor alone, the second on the first two, and so on: `loadings` lists the rest, a series at a time. A
    factor's sign is arbitrary, and the search starts with its first loading positive.

    Args:
        series: How many series there are.
        factors: How many factors.
        factor_order: Their lags. With one, `factor_ar` holds each factor's coefficient. With more, there are
            `factor_ar_0`, `factor_ar_1`, ..., or `factor_ar` if there is one factor.
        error_order: The errors' lags, named likewise as `error_ar`. With none, the errors are noise.
        means: Whether the series have means. Without them the data must be centred.

    Returns:
        The family, to `simulate` and `fit`.
    """
    whole_number("factors", factors, 1, whole_number("series", series, 2) - 1)
    free = np.tri(series, factors, dtype=bool)
    kinds = (
        {"loadings": Real(int(free.sum()))}
        | _lags("factor", factors, factor_order)
        | _lags("error", series, error_order)
    )

    @family(**kinds, error_variances=Variance(series), **{"means": Real(series)} if means else {})
    def dynamic_factor(**p: Any) -> StateSpace:
        loadings = np.zeros(free.shape, object)
        loadings[free] = p["loadings"]
        common = _stack([_autoregression(ar, 1.0) for ar in _coefficients(p, "factor", factors, factor_order)])
        return _with_errors(
            loadings @ common[0], *common[1:], p, error_order, intercept=p.get("means", 0.0), diffuse=[]
        )

    return dynamic_factor


def cointegrated(
    series: int, *, trends: int = 1, growth_order: int = 0, error_order: int = 0, drift: bool = True
) -> Family:
    """Several series as `intercepts` + `loadings` on independent common trends + autoregressive errors.

    The trends' shocks have `trend_variances` and come first; the errors' have `error_variances`. Trend j is in the
    units of series j, which has loading 1 on it, none on later trends, and no intercept. `loadings` lists the rest, a
    series at a time.

    Args:
        series: How many series there are.
        trends: How many trends: the series less the cointegrating relations.
        growth_order: The lags of each trend's growth, named `growth_ar` as in `dynamic_factor`. With none, the
            trends are random walks.
        error_order: The errors' lags, named `error_ar`. With none, the errors are noise.
        drift: Whether the trends have `drifts`.

    Returns:
        The family, to `simulate` and `fit`.
    """
    whole_number("trends", trends, 1, whole_number("series", series, 2) - 1)
    free = np.tri(series, trends, -1, dtype=bool)
    kinds = {"loadings": Real(int(free.sum())), "trend_variances": Variance(trends)} | _lags(
        "growth", trends, growth_order
    )
    kinds |= _lags("error", series, error_order) | {
        "error_variances": Variance(series),
        "intercepts": Real(series - trends),
    }

    @family(**kinds, **{"drifts": Real(trends)} if drift else {})
    def cointegrated(**p: Any) -> StateSpace:
        loadings = np.eye(series, trends).astype(object)
        loadings[free] = p["loadings"]
        transition, shocks = np.eye(trends), np.diag(np.sqrt(p["trend_variances"]))
        if growth_order:  # A trend moves by its growth at the same date.
            lags = _coefficients(p, "growth", trends, growth_order)
            first, own, moves = _stack(
                [_autoregression(*pair) for pair in zip(lags, p["trend_variances"], strict=True)]
            )
            transition = np.block([[transition, first @ own], [np.zeros((len(own), trends)), own]])
            shocks = np.vstack([first @ moves, moves])
        return _with_errors(
            loadings @ np.eye(trends, len(transition)),
            transition,
            shocks,
            p,
            error_order,
            intercept=[0.0] * trends + list(p["intercepts"]),
            drift=list(p.get("drifts", ())),
            diffuse=range(trends),
        )

    return cointegrated


class _Part(NamedTuple):
    """An independent component: its row of the design, and its blocks of the other two matrices."""

    design: Any
    transition: Any
    loadings: Any


def _autoregression(coefficients: Sequence[Any], variance: Any) -> _Part:
    first = np.eye(max(len(coefficients), 1))[0]
    transition = np.vstack([list(coefficients) or [0.0], np.eye(first.size)[:-1]])
    return _Part(first, transition, np.sqrt(variance) * first[:, None])


def _wave(damping: Any, frequency: Any, variance: Any, alternates: bool = False) -> _Part:
    if alternates:
        return _autoregression([-1.0], variance)
    cosine, sine = damping * np.cos(frequency), damping * np.sin(frequency)
    return _Part([1, 0], np.array([[cosine, sine], [-sine, cosine]]), np.sqrt(variance) * np.eye(2))


def _stack(parts: Sequence[_Part]) -> tuple[Any, Any, Any]:
    """The parts side by side, with a row of the design for each."""
    design, transition, loadings = (
        _diagonal([np.atleast_2d(block) for block in blocks]) for blocks in zip(*parts, strict=True)
    )
    return design, transition, loadings if loadings.size else np.zeros((len(transition), 1))


def _diagonal(blocks: Sequence[Any]) -> Any:
    out, row, column = np.zeros(np.sum([block.shape for block in blocks], axis=0), object), 0, 0
    for block in blocks:
        out[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return out


def _with_errors(
    design: Any, transition: Any, loadings: Any, p: dict[str, Any], order: int, drift: Sequence[Any] = (), **rest: Any
) -> StateSpace:
    """The model whose series have these common states, and errors of their own."""
    noise = p["error_variances"]
    if order:
        own = _stack(
            [_autoregression(*pair) for pair in zip(_coefficients(p, "error", len(noise), order), noise, strict=True)]
        )
        design, transition, loadings = (
            np.hstack([design, own[0]]),
            _diagonal([transition, own[1]]),
            _diagonal([loadings, own[2]]),
        )
    drift = [*drift, *[0.0] * (len(transition) - len(drift))]
    return StateSpace(design, transition, loadings, None if order else noise, drift=drift, **rest)


def _lags(name: str, count: int, order: int) -> dict[str, Any]:
    """The kinds of `count` autoregressions."""
    if whole_number(f"{name}_order", order, 0) < 2:
        return {f"{name}_ar": Between(-1, 1, count)} if order else {}
    return {f"{name}_ar" + f"_{i}" * (count > 1): Stationary(order) for i in range(count)}


def _coefficients(p: dict[str, Any], name: str, count: int, order: int) -> list[Any]:
    if order < 2:
        return [p[f"{name}_ar"][i : i + 1] if order else [] for i in range(count)]
    return [p[f"{name}_ar" + f"_{i}" * (count > 1)] for i in range(count)]


def _as_regressors(regressors: ArrayLike | None) -> Array | None:
    if regressors is None:
        return None
    X = as_data(regressors)
    if np.isnan(X).any():
        row, column = np.argwhere(np.isnan(X))[0]
        raise InputError(f"Regressor {column} is missing at row {row}. Fill it in, and make the series NaN there.")
    return X


def _regression(X: Array | None) -> dict[str, Any]:
    return {} if X is None else {"coefficients": Real(X.shape[1])}


def _mean(X: Array | None, p: dict[str, Any]) -> Any:
    return 0.0 if X is None else (X @ p["coefficients"])[:, None]
