"""Gaussian maximum likelihood for any map from a vector of parameters to system matrices."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.kernels.minimize import as_bounds, as_starts
from mcstudy.statespace.fits import Fit
from mcstudy.statespace.fitting.coordinates import POWER, RATE, VARIANCE, Space
from mcstudy.statespace.fitting.estimator import Estimator
from mcstudy.statespace.fitting.identification import check_observations, find_flaws
from mcstudy.statespace.inputs import as_data
from mcstudy.statespace.model import StateSpace


def fit(
    data: ArrayLike,
    build: Callable[[Array], StateSpace],
    start: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    max_iterations: int = 500,
) -> Fit:
    """Maximize the likelihood of ``build(parameters)`` within bounds. `family` is the way to do so for a study.

    The function is traced and compiled, as a family's is. The search goes from `start`, and then from starts that the
    data give. A parameter that only scales shocks stops at a tiny floor in place of zero, as a `Variance` does.
    Likelihoods with different diffuse parts cannot be compared, so the states that are diffuse at the first start
    stay so, and an autoregression that starts stationary stays stationary.

    Args:
        data: (time, series), with NaN for a missing value.
        build: From a vector of parameters to the model.
        start: One vector, or several as rows.
        lower: The least value of all parameters, or of each.
        upper: The greatest.
        max_iterations: Of the search from each start.

    Returns:
        The highest peak that was found.
    """
    y, starts = as_data(data), as_starts(start)
    if np.isnan(y).all():
        raise InputError("Every value of the data is missing: there is nothing to fit.")
    whole_number("max_iterations", max_iterations, 0)
    low, high = as_bounds(lower, upper, starts.shape[1])
    space = Space([f"parameter {k}" for k in range(low.size)], low, high)
    estimator = Estimator(functools.partial(_call, build), space, starts[0])
    estimator.check_shape(*y.shape)
    estimator.warn_if_slow()
    check_observations(estimator, y, each_series=False)
    flaws = find_flaws(estimator, len(y))
    if flaws.of_model:
        estimator.go_slowly()
    elif flaws.of_parameters:
        warnings.warn(flaws.of_parameters, stacklevel=2)
    for raw in (False, True):  # An autoregression is first searched over all that is stationary, whatever its bounds.
        found = estimator.fit(y[None], starts.clip(low, high)[None], max_iterations, raw)
        if not ((found.parameters < low) | (found.parameters > high)).any():
            break
    point, status = found.parameters[0], Status(found.status[0])
    if not np.isfinite(point).all():
        return Fit(starts[0], -math.inf, status, estimator.like, lambda: np.full((low.size, low.size), np.nan))
    roles, table = estimator.coordinates(raw)[:2]
    deviations = (roles == VARIANCE) & (table[:, POWER] == 2) & (table[:, RATE] == 0)
    point[
        deviations & (starts[0] < 0) & (-point >= low)
    ] *= -1  # The likelihood is the same, so the sign is the start's.
    covariance = functools.partial(estimator.covariance, y, point.copy(), found.held[0])
    return Fit(point, float(found.log_likelihood[0]), status, build(point.copy()), covariance)


def _call(
    build: Callable[[Array], StateSpace], parameters: Array, adapt: Callable[[Any], Any] = lambda f: f
) -> StateSpace:
    return adapt(build)(parameters)
