"""Filtering, simulating and forecasting at given static parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.models.score_driven.model import (
    Model,
    Parameters,
    compiled_system,
    conform,
    pack,
    pose,
)
from mcstudy.models.score_driven.recursion import Problem, compiled_pass, record_layout
from mcstudy.statespace import as_data


@dataclass(frozen=True, eq=False)
class Filtered:
    """One pass of the filter. Arrays have time first.

    If a path explodes or a matrix is singular, `status` says so, `log_likelihood` is minus infinity, and
    the arrays are NaN from that period on.
    """

    log_likelihood: float
    """The sum of `log_likelihoods`."""
    status: Status
    """Whether the pass reached the end."""
    data: Array
    """The observations, (time, series)."""
    moving: Array
    """Each period's moving parameters f, (time, moving), which depend only on earlier data."""
    next_moving: Array
    """Their value in the period after the last."""
    gradient: Array
    """That of each period's log-density in f, (time, moving)."""
    information: Array
    """The gradient's variance given the past, (time, moving, moving)."""
    smoothed_information: Array
    """Its moving average J, which scales the score, (time, moving, moving)."""
    score: Array
    """The scaled score, (time, moving). With no loading on it, a singular J just leaves it NaN."""
    prediction: Array
    """The observations' mean given the past, also where they are missing, (time, series)."""
    prediction_variance: Array
    """Their variance given the past, (time, series, series)."""
    state: Array
    """The state's mean given the past and the present, (time, state)."""
    state_variance: Array
    """Its variance, (time, state, state)."""
    log_likelihoods: Array
    """Each period's log-density given the past, (time,). It is 0 for one that only conditions the state."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """Draws from the predictive distribution, shaped (draw, horizon, series or moving parameter).

    A path that explodes is NaN throughout, and `failures` counts those.
    """

    data: Array
    """The observations, (draw, horizon, series)."""
    moving: Array
    """The moving parameters, (draw, horizon, moving)."""
    failures: int
    """How many paths exploded."""


def filter(data: ArrayLike, model: Model, parameters: Parameters) -> Filtered:
    """Run the filter at given static parameters.

    Args:
        data: An array, Series or DataFrame, (time, series), with NaN for missing values.
        model: The map from parameters to system matrices.
        parameters: The static parameters, such as a fit's.

    Returns:
        The paths of the moving parameters, the predictions and the state, and the log-likelihood.
    """
    y = as_data(data, model.series)
    parameters = with_information(y, model, conform(model, parameters))
    return run_pass(model, parameters, pose(model, parameters, y))


def simulate(rng: np.random.Generator, model: Model, parameters: Parameters, length: int) -> Filtered:
    """Draw a sample, in which each observation moves the parameters of the next.

    Args:
        rng: The source of the draws.
        model: The map from parameters to system matrices.
        parameters: The static parameters, such as a fit's.
        length: The number of periods.

    Returns:
        The filter's paths along the sample, which is their `data`, (time, series).
    """
    whole_number("length", length, 1)
    parameters = conform(model, parameters)
    if parameters.information is None:
        pilot = _draw(rng, model, _at_rest(parameters), max(length, 100))
        if not pilot.status.ok:
            return _draw(rng, model, parameters, length)
        parameters = with_information(pilot.data, model, parameters)
    return _draw(rng, model, parameters, length)


def forecast(
    rng: np.random.Generator,
    data: ArrayLike,
    model: Model,
    parameters: Parameters,
    horizon: int,
    draws: int = 1000,
) -> Forecast:
    """Simulate the next `horizon` periods. Beyond one step the parameters are random: no formula serves.

    Args:
        rng: The source of the draws.
        data: An array, Series or DataFrame, (time, series), with NaN for missing values.
        model: The map from parameters to system matrices.
        parameters: The static parameters, such as a fit's.
        horizon: The number of periods ahead.
        draws: The number of paths.

    Returns:
        The paths. Take their quantiles over the first axis for a fan chart.
    """
    whole_number("horizon", horizon, 1)
    whole_number("draws", draws, 1)
    p, past = conform(model, parameters), filter(data, model, parameters)
    if not past.status.ok:
        raise InputError(f"The filter fails on these data, so there is no forecast. {past.status.message}")
    onward = replace(
        p,
        start=past.next_moving,
        intercept=(1 - p.persistence) * p.start if p.intercept is None else p.intercept,
        state=past.state[-1],
        state_variance=past.state_variance[-1],
        information=past.smoothed_information[-1],
    )
    model = replace(model, conditioning=0, forward=False)
    paths = [_draw(rng, model, onward, horizon) for _ in range(draws)]
    failed = np.array([not path.status.ok for path in paths])
    y, moving = np.array([path.data for path in paths]), np.array([path.moving for path in paths])
    y[failed], moving[failed] = np.nan, np.nan
    return Forecast(y, moving, int(failed.sum()))


def with_information(y: Array, model: Model, parameters: Parameters) -> Parameters:
    """Conformed parameters with the default first information filled in."""
    if parameters.information is not None:
        return parameters
    at_rest = run_pass(model, _at_rest(parameters), pose(model, parameters, y))
    counted = at_rest.information[np.nan_to_num(at_rest.log_likelihoods) != 0]
    if not len(counted):  # No period counts, or the first fails: the value is never used.
        return replace(parameters, information=np.eye(len(model.moving)))
    return replace(parameters, information=np.diag(np.diag(counted.mean(axis=0))))


def run_pass(model: Model, parameters: Parameters, problem: Problem) -> Filtered:
    y = problem.y
    layout = record_layout(model.series, problem.state.size, len(model.moving))
    record, start = np.full((len(y) + 1, sum(map(math.prod, layout.values()))), np.nan), 0
    system = compiled_system(model, parameters)
    log_likelihood, status = compiled_pass(problem)(system, pack(parameters), problem, record)
    paths = {"next_moving": record[-1, : len(model.moving)].copy()}
    for name, shape in layout.items():
        paths[name] = record[:-1, start : (start := start + math.prod(shape))].reshape(-1, *shape).copy()
    if problem.draws:
        y[np.isnan(paths["log_likelihoods"])] = np.nan
    return Filtered(log_likelihood, Status(status), y, **paths)


def _at_rest(parameters: Parameters) -> Parameters:
    zeros = np.zeros(len(parameters.start))
    return replace(parameters, loading=zeros, persistence=zeros + 1, intercept=zeros)


def _draw(rng: np.random.Generator, model: Model, parameters: Parameters, length: int) -> Filtered:
    problem = pose(model, parameters, rng.standard_normal((length, model.series)))
    return run_pass(model, parameters, problem._replace(draws=True))
