"""Quasi maximum likelihood by the EM algorithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.kernels.fitted import Fitted
from mcstudy.models.nonstationary_factors.expectation import expect
from mcstudy.models.nonstationary_factors.inputs import Selection, as_mask, names_of
from mcstudy.models.nonstationary_factors.maximization import maximize
from mcstudy.models.nonstationary_factors.model import VARIANCE_FLOOR, Panel, Parameters, Prior
from mcstudy.models.nonstationary_factors.start import hold_ends, starting_values
from mcstudy.statespace import Smoothed, as_data

_ROUNDING = 1e-8
"""The fall in the log-likelihood, per observation, that rounding can explain."""


@dataclass(frozen=True, repr=False)
class Fit(Fitted):
    """A fitted factor model. `factors`, `common` and `fitted` are DataFrames if the data were one."""

    parameters: Parameters
    factors: Any
    """The smoothed factors, (time, factor). Like the loadings, they are identified only up to a rotation."""
    common: Any
    """The common components, (time, series), without intercepts and trends."""
    fitted: Any
    """The series less their white noise, given all the data. It estimates the missing values."""
    log_likelihood: float
    log_likelihood_path: Array
    """The log-likelihood at the start and after each EM step."""
    status: Status

    @property
    def standard_errors(self) -> dict[str, Any]:
        """NaN throughout. The loadings and the VAR are identified only up to a rotation, and EM gives no Hessian."""
        return {name: np.full(np.shape(value), np.nan) for name, value in self.estimates.items()}

    def __repr__(self) -> str:
        (length, series), steps = self.common.shape, len(self.log_likelihood_path) - 1
        return (
            f"Factor model of {series} series, {length} dates and {self.factors.shape[1]} factor(s): "
            f"log-likelihood {self.log_likelihood:.2f} after {steps} EM steps. {self.status.message}"
        )


def fit(
    data: ArrayLike,
    factors: int,
    lags: int = 0,
    order: int = 2,
    *,
    constant: Selection = True,
    trends: Selection = False,
    unit_roots: Selection = False,
    local_levels: Selection = False,
    local_trends: Selection = False,
    standardize: bool = True,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> Fit:
    """Fit the model to series in levels, starting from the principal components of their differences.

    Series are chosen by a list of names or positions, by a boolean for each, or by True for all.

    Args:
        data: An array or DataFrame, (time, series), with NaN for missing values.
        factors: The number of factors, q.
        lags: How many lags of the factors the series load on, s.
        order: The order of the factors' VAR, p.
        constant: The series with an intercept. A random walk absorbs its series' intercept.
        trends: The series with an intercept and a linear trend of fixed slope.
        unit_roots: The series whose idiosyncratic component is a random walk, in place of white noise.
        local_levels: The series with a random walk as well as white noise.
        local_trends: The series with a trend whose slope is a random walk.
        standardize: Scale the differences before taking the starting components, so that units do not matter.
        tolerance: EM stops when a step adds less than this to the log-likelihood per observation.
        max_iterations: The most EM steps.
    """
    x = as_data(data)
    names = names_of(data, x.shape[1])
    _check_sizes(x, names, factors, lags, order)
    whole_number("max_iterations", max_iterations, 0)
    if not tolerance >= 0:
        raise InputError(f"tolerance must be zero or more; got {tolerance}.")
    chosen = {
        "constant": constant,
        "trends": trends,
        "unit_roots": unit_roots,
        "local_levels": local_levels,
        "local_trends": local_trends,
    }
    panel = Panel(x, factors, lags, order, **{key: as_mask(key, value, names) for key, value in chosen.items()})
    for i in np.flatnonzero(panel.change_variances <= 1e-26 * np.nanmax(x**2, axis=0)):
        raise InputError(f"Series {names[i]!r} is constant or a straight line. Drop it.")

    parameters, smoothed, path, status = _iterate(
        panel, *starting_values(panel, standardize), tolerance, max_iterations
    )
    common = smoothed.states[:, : panel.loaded] @ parameters.loadings.T
    fitted = common + parameters.intercepts + np.outer(panel.dates, parameters.slopes)
    fitted[:, panel.has_state] += smoothed.states[:, panel.walk_states]
    fitted[:, panel.differenced] += hold_ends((x - fitted)[:, panel.differenced])
    return Fit(
        parameters,
        labelled(smoothed.states[:, :factors].copy(), data, [f"factor {j + 1}" for j in range(factors)]),
        labelled(common, data),
        labelled(fitted, data),
        path[-1],
        np.array(path),
        status,
    )


def _iterate(
    panel: Panel, parameters: Parameters, prior: Prior, tolerance: float, max_iterations: int
) -> tuple[Parameters, Smoothed, list[float], Status]:
    """Run EM. A step that fails, or that lowers the likelihood, ends it at the point before and sets the status."""
    try:
        smoothed = expect(panel, parameters, prior)
    except np.linalg.LinAlgError:
        raise InputError("The starting factors follow their VAR exactly. Lower the order, or add dates.") from None
    path, count, status = [smoothed.log_likelihood], panel.observed.sum(), Status.ITERATION_LIMIT
    for _ in range(max_iterations):
        try:
            proposed = maximize(panel, parameters, smoothed)
            moments = expect(panel, proposed, prior)
        except (np.linalg.LinAlgError, InputError) as error:
            status = Status.NOT_FINITE if isinstance(error, InputError) else Status.SINGULAR
            break
        gain = (moments.log_likelihood - path[-1]) / count
        if not gain >= -_ROUNDING:
            status = Status.STALLED if np.isfinite(gain) else Status.NOT_FINITE
            break
        parameters, smoothed = proposed, moments
        path.append(smoothed.log_likelihood)
        if gain < tolerance:
            variances = np.array([parameters.noise_variances, parameters.walk_variances])
            floored = (variances == VARIANCE_FLOOR * panel.change_variances).any()
            status = Status.BOUNDARY if floored else Status.CONVERGED
            break
    return parameters, smoothed, path, status


def _check_sizes(x: Array, names: list[Any], factors: int, lags: int, order: int) -> None:
    length, series = x.shape
    if series < 2:
        raise InputError("A factor model needs at least two series. Put time down the rows and series across.")
    whole_number("factors", factors, 1, series - 1)
    whole_number("lags", lags, 0)
    whole_number("order", order, 1)
    if length < (least := (factors + 1) * (order + 1) + 1):
        raise InputError(f"A VAR({order}) of {factors} factor(s) needs {least} dates; there are {length}. Use fewer.")
    counts, least = np.isfinite(x).sum(axis=0), factors * (lags + 1) + 3
    for i in np.flatnonzero(counts < least):
        raise InputError(
            f"Series {names[i]!r} has {counts[i]} observations, and its coefficients need {least}. "
            "Drop it, or use fewer factors or lags."
        )
