"""Quasi maximum likelihood by the EM algorithm."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.kernels import Status, jit
from mcstudy.kernels.fitted import Fitted
from mcstudy.models.nonstationary_factors.banded import BandedSteps
from mcstudy.models.nonstationary_factors.columns import hold_ends, interpolate
from mcstudy.models.nonstationary_factors.expectation import expect
from mcstudy.models.nonstationary_factors.inputs import Mask, Selection, as_mask, names_of
from mcstudy.models.nonstationary_factors.maximization import maximize
from mcstudy.models.nonstationary_factors.model import VARIANCE_FLOOR, Panel, Parameters, Prior
from mcstudy.models.nonstationary_factors.start import starting_values
from mcstudy.statespace import Smoothed, as_data

_ROUNDING = 1e-8
"""The fall in the log-likelihood, per observation, that rounding can explain."""


@dataclass(frozen=True, repr=False)
class Fit(Fitted):
    """A fitted factor model. `factors`, `common` and `fitted` are DataFrames if the data were one."""

    parameters: Parameters
    """The estimates."""
    factors: Any
    """The smoothed factors, (time, factor). Like the loadings, they are identified only up to a rotation."""
    common: Any
    """The common components, (time, series), without intercepts and trends."""
    fitted: Any
    """The series less their white noise, given all the data, (time, series). It estimates the missing values."""
    log_likelihood: float
    """At the estimates."""
    log_likelihood_path: Array
    """The log-likelihood at the start and after each EM step."""
    status: Status
    """How EM ended. The estimates are an optimum only if ``status.ok``."""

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

    Returns:
        The estimates, and the smoothed factors, common components and fitted values.

    Example:
        >>> from mcstudy.models.nonstationary_factors import simulate
        >>> drawn = simulate(np.random.default_rng(1), length=100, series=40, unit_roots=10)
        >>> found = fit(drawn.data, factors=2, unit_roots=drawn.unit_roots)
        >>> found.status.ok, found.factors.shape, found.parameters.loadings.shape
        (True, (100, 2), (40, 2))
    """
    panel = checked_panel(
        data, factors, lags, order, tolerance, max_iterations,
        constant=constant, trends=trends, unit_roots=unit_roots, local_levels=local_levels, local_trends=local_trends,
    )  # fmt: skip
    start, prior = starting_values(panel, standardize)
    steps = SmootherSteps(panel, prior) if panel.has_state.any() else BandedSteps(panel, prior)
    return assemble(data, panel, *iterate(steps, panel, start, tolerance, max_iterations))


def checked_panel(
    data: ArrayLike, factors: int, lags: int, order: int, tolerance: float, max_iterations: int, **chosen: Selection
) -> Panel:
    """The panel, once all of a fit's arguments are checked. A kind of series that is not `chosen` is absent."""
    x = as_data(data)
    names = names_of(data, x.shape[1])
    _check_sizes(x, names, factors, lags, order)
    whole_number("max_iterations", max_iterations, 0)
    if not tolerance >= 0:
        raise InputError(f"tolerance must be zero or more; got {tolerance}.")
    kinds = "constant", "trends", "unit_roots", "local_levels", "local_trends"
    panel = Panel(x, factors, lags, order, **{kind: as_mask(kind, chosen.get(kind, False), names) for kind in kinds})
    largest = np.maximum(np.fmax.reduce(x), -np.fmin.reduce(x))
    for i in np.flatnonzero(panel.change_variances <= 1e-26 * largest**2):
        raise InputError(f"Series {names[i]!r} is constant or a straight line. Drop it.")
    return panel


def assemble(data: Any, panel: Panel, p: Parameters, states: Array, path: list[float], status: Status) -> Fit:
    common, walks = states[:, : panel.loaded] @ p.loadings.T, panel.differenced
    fitted = np.empty_like(common)
    _fill_fitted(common, p.intercepts.copy(), p.slopes.copy(), walks & panel.is_complete, panel.x, fitted)
    if panel.has_state.any():
        fitted[:, panel.has_state] += states[:, panel.walk_states]
    if (gappy := walks & ~panel.is_complete).any():  # Given the factors, a walk is expected to cross a gap straight.
        fitted[:, gappy] += hold_ends(interpolate(panel.x[:, gappy] - fitted[:, gappy]))
    factors = labelled(states[:, : panel.factors].copy(), data, [f"factor {j + 1}" for j in range(panel.factors)])
    return Fit(p, factors, labelled(common, data), labelled(fitted, data), path[-1], np.array(path), status)


@jit
def _fill_fitted(common: Array, intercepts: Array, slopes: Array, exact: Mask, x: Array, out: Array) -> None:
    """The common components plus the lines or, for a series that is seen `exact`ly, the data."""
    for t in range(len(x)):
        for i in range(exact.size):
            line, seen = common[t, i] + (intercepts[i] + slopes[i] * t), x[t, i]
            out[t, i] = seen if exact[i] else line


class Steps(Protocol):
    """EM's two steps. What the first returns has a `log_likelihood`, and `states` that begin with the factors."""

    def expect(self, p: Parameters) -> Any: ...

    def maximize(self, old: Parameters, expected: Any) -> Parameters: ...


@dataclass(frozen=True)
class SmootherSteps:
    """The steps by the Kalman smoother, for series with states of their own."""

    panel: Panel
    prior: Prior

    def expect(self, p: Parameters) -> Smoothed:
        return expect(self.panel, p, self.prior)

    def maximize(self, old: Parameters, expected: Smoothed) -> Parameters:
        return maximize(self.panel, old, expected)


def iterate(
    steps: Steps, panel: Panel, parameters: Parameters, tolerance: float, max_iterations: int
) -> tuple[Parameters, Array, list[float], Status]:
    """Run EM. A step that fails, or that lowers the likelihood, ends it at the point before and sets the status."""
    try:
        smoothed = steps.expect(parameters)
    except np.linalg.LinAlgError:
        raise InputError("The starting factors follow their VAR exactly. Lower the order, or add dates.") from None
    path, count, status = [smoothed.log_likelihood], np.count_nonzero(panel.observed), Status.ITERATION_LIMIT
    for _ in range(max_iterations):
        try:
            proposed = steps.maximize(parameters, smoothed)
            moments = steps.expect(proposed)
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
    return parameters, smoothed.states, path, status


def _check_sizes(x: Array, names: list[Any], factors: int, lags: int, order: int) -> None:
    length, series = x.shape
    if series < 2:
        raise InputError("A factor model needs at least two series. Put time down the rows and series across.")
    whole_number("factors", factors, 1, series - 1)
    whole_number("lags", lags, 0)
    whole_number("order", order, 1)
    if length < (least := (factors + 1) * (order + 1) + 1):
        raise InputError(f"A VAR({order}) of {factors} factor(s) needs {least} dates; there are {length}. Use fewer.")
    missing, least = np.isnan(x), factors * (lags + 1) + 3
    counts = length - missing.sum(axis=0) if missing.any() else np.full(series, length)
    for i in np.flatnonzero(counts < least):
        raise InputError(
            f"Series {names[i]!r} has {counts[i]} observations, and its coefficients need {least}. "
            "Drop it, or use fewer factors or lags."
        )
