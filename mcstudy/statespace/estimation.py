"""Gaussian maximum likelihood for any map from parameters to system matrices."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.kernels.minimize import inverse_hessian, minimize
from mcstudy.statespace.inputs import as_data, as_floats
from mcstudy.statespace.model import StateSpace


@dataclass(frozen=True)
class Fit:
    """A maximum of the Gaussian likelihood."""

    parameters: Array
    log_likelihood: float
    status: Status
    model: StateSpace
    """The model at the estimates."""
    _covariance: Callable[[], Array] = field(repr=False, compare=False)

    @functools.cached_property
    def covariance(self) -> Array:
        """The inverse numerical Hessian, with NaN for a parameter on a bound."""
        return self._covariance()

    @property
    def standard_errors(self) -> Array:
        """The square roots of the diagonal of `covariance`."""
        return np.sqrt(np.diag(self.covariance))


def fit(
    data: ArrayLike,
    build: Callable[[Array], StateSpace],
    start: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    max_iterations: int = 500,
) -> Fit:
    """Maximize the likelihood of ``build(parameters)`` within bounds.

    `start` is one vector, or several as rows. Likelihoods with different diffuse parts cannot be
    compared, so a parameter value that changes the number of diffuse directions is ruled out: an
    autoregression that starts stationary stays so.
    """
    y = as_data(data)
    if np.isnan(y).all():
        raise InputError("Every value of the data is missing: there is nothing to fit.")
    first = build(np.atleast_2d(as_floats("start", start))[0])
    if not isinstance(first, StateSpace):
        raise InputError(f"build must return a StateSpace; it returned {type(first).__name__}.")
    first._conform(y)
    objective = negative_log_likelihood(y, build, first)
    best = minimize(objective, start, lower, upper, max_iterations)
    covariance = functools.partial(inverse_hessian, objective, best.point, lower, upper)
    return Fit(best.point, -best.value, best.status, build(best.point), covariance)


def negative_log_likelihood(
    y: Array, build: Callable[[Array], StateSpace], like: StateSpace
) -> Callable[[Array], float]:
    """The objective: infinite where `build` refuses, or gives other diffuse directions than `like` has."""
    directions = round(np.trace(like._system.diffuse))

    def objective(parameters: Array) -> float:
        try:
            model = build(parameters)
        except InputError:
            return math.inf
        return -model.log_likelihood(y) if round(np.trace(model._system.diffuse)) == directions else math.inf

    return objective
