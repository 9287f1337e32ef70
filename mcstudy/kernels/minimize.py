"""The optimizer for an objective written in Python, and standard errors at its minimum."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels.compile import jit
from mcstudy.kernels.optimizer import Search, Supplies, advance, begin, new_search, outcome
from mcstudy.kernels.status import Status


@dataclass(frozen=True)
class Minimum:
    """Where a search ended."""

    point: Array
    value: float
    status: Status


def minimize(
    objective: Callable[[Array], float],
    start: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    max_iterations: int = 500,
) -> Minimum:
    """Minimize a negative log-likelihood within bounds, with finite-difference gradients.

    `start` is one vector, or several as rows: the best of their minima is returned.
    """
    starts = np.atleast_2d(np.asarray(start, float))
    if starts.ndim != 2 or starts.size == 0 or not np.isfinite(starts).all():
        raise InputError("The starting values must be a vector of finite numbers, or several as rows.")
    search = new_search(starts.shape[1])
    search.lower[:], search.upper[:] = _bounds(lower, upper, starts.shape[1])
    minima = []
    for row in starts:
        search.point[:] = row
        begin(search, Supplies.VALUE, max_iterations)
        while _advance(search, float(objective(search.point.copy()))):
            pass
        value, status = outcome(search)
        minima.append(Minimum(search.point.copy(), float(value), Status(status)))
    # A search that converged is preferred to one that failed at practically the same value.
    return min(minima, key=lambda m: m.value - 1e-6 * m.status.ok if math.isfinite(m.value) else math.inf)


def descend(
    objective: Callable[[Array, Array, Array], float],
    start: Array,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    supplies: Supplies = Supplies.CURVATURE,
    tolerance: float = 1e-9,
) -> Minimum:
    """Like `minimize`, for an ``objective(point, gradient, curvature)`` that fills in its own derivatives."""
    search = new_search(start.size)
    search.lower[:], search.upper[:] = _bounds(lower, upper, start.size)
    search.point[:] = start
    begin(search, supplies, tolerance=tolerance)
    while _advance(search, float(objective(search.point.copy(), search.gradient, search.curvature))):
        pass
    value, status = outcome(search)
    return Minimum(search.point.copy(), float(value), Status(status))


def inverse_hessian(
    objective: Callable[[Array], float],
    point: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
) -> Array:
    """The estimates' covariance matrix: the inverse numerical Hessian of a negative log-likelihood.

    A parameter that is on a bound, or has no effect, is held and gets NaN. All is NaN if the point is not
    a strict minimum.
    """
    centre = np.array(point, float)
    low, high = _bounds(lower, upper, centre.size)
    room = np.minimum(centre - low, high - centre)
    free = np.flatnonzero(room > 0)
    value = objective(centre)

    def bend(step: Array) -> float:
        return objective(centre + step) + objective(centre - step) - 2 * value

    steps = np.zeros((free.size, centre.size))
    hessian = np.zeros((free.size, free.size))
    for row, i in enumerate(free):
        spacing = 1e-3 * (abs(centre[i]) or 1.0)
        for _ in range(12):  # Aim at a hundredth of a standard error, whatever the units.
            steps[row, i] = spacing = min(spacing, room[i] / 2)
            hessian[row, row] = found = bend(steps[row])
            if 2e-5 < found < 5e-4:
                break
            spacing *= min(math.sqrt(1e-4 / max(abs(found), 1e-300)), 100) if math.isfinite(found) else 0.1
        for column in range(row):
            mixed = (bend(steps[row] + steps[column]) - bend(steps[row] - steps[column])) / 4
            hessian[row, column] = hessian[column, row] = mixed
    informed = ~(np.abs(np.diag(hessian)) < 1e-6)
    free, steps, hessian = free[informed], steps[informed], hessian[np.ix_(informed, informed)]
    covariance = np.full((centre.size, centre.size), np.nan)
    rounding = 1e-14 * max(abs(value), 1.0)
    if free.size and np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > rounding:
        spacings = steps.sum(axis=1)
        covariance[np.ix_(free, free)] = np.linalg.inv(hessian) * np.outer(spacings, spacings)
    return covariance


def _bounds(lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[Array, Array]:
    try:
        low, high = (np.broadcast_to(np.asarray(bound, float), size) for bound in (lower, upper))
    except ValueError:
        raise InputError(f"Give each bound as one number, or as {size}: one per parameter.") from None
    if not (low <= high).all():
        raise InputError("Each lower bound must be at most its upper bound. Use inf for no bound.")
    return low, high


@jit
def _advance(search: Search, value: float) -> bool:
    return advance(search, value)
