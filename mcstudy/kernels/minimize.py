"""The optimizer for an objective written in Python, and standard errors at its minimum."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels.compile import jit
from mcstudy.kernels.optimizer import Search, Supplies, advance, begin, is_better, new_search, outcome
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
    starts = as_starts(start)
    search = new_search(starts.shape[1])
    search.lower[:], search.upper[:] = as_bounds(lower, upper, starts.shape[1])
    minima = []
    for row in starts:
        search.point[:] = row
        begin(search, Supplies.VALUE, max_iterations)
        while _advance(search, float(objective(search.point.copy()))):
            pass
        value, status = outcome(search)
        minima.append(Minimum(search.point.copy(), float(value), Status(status)))
    return minima[best_of([(minimum.value, minimum.status) for minimum in minima])]


def best_of(outcomes: Iterable[tuple[float, int]]) -> int:
    """The position of the best of some searches, each a value and a status. The first wins a tie."""
    chosen, best = 0, (math.inf, Status.NOT_FINITE.value)
    for position, (value, status) in enumerate(outcomes):
        if is_better(value, int(status), *best):
            chosen, best = position, (value, int(status))
    return chosen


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
    search.lower[:], search.upper[:] = as_bounds(lower, upper, start.size)
    search.point[:] = start
    begin(search, supplies, tolerance=tolerance)
    while _advance(search, float(objective(search.point.copy(), search.gradient, search.curvature))):
        pass
    value, status = outcome(search)
    return Minimum(search.point.copy(), float(value), Status(status))


def inverse_hessian(
    objective: Callable[[Array], Any],
    point: ArrayLike,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    takes_rows: bool = False,
) -> Array:
    """The estimates' covariance matrix: the inverse numerical Hessian of a negative log-likelihood.

    A parameter that is on a bound, or has no effect, is held and gets NaN. All is NaN if the point is not
    a strict minimum. If the objective `takes_rows`, it is given many points at once, and returns their values.
    """
    centre = np.array(point, float)
    low, high = as_bounds(lower, upper, centre.size)
    room = np.minimum(centre - low, high - centre)
    free = np.flatnonzero(room > 0)

    def values(rows: Array) -> Array:
        return objective(rows) if takes_rows else np.array([objective(row) for row in rows], float)

    def bends(steps: Array) -> Array:
        return values(np.vstack([centre + steps, centre - steps])).reshape(2, -1).sum(axis=0) - 2 * value

    value, steps, hessian = (
        values(centre[None])[0],
        np.zeros((free.size, centre.size)),
        np.zeros((free.size, free.size)),
    )
    spacings, rows = 1e-3 * np.where(centre[free] == 0, 1.0, np.abs(centre[free])), np.arange(free.size)
    for _ in range(12 if free.size else 0):  # Aim at a hundredth of a standard error, whatever the units.
        steps[rows, free[rows]] = spacings[rows] = np.minimum(spacings[rows], room[free[rows]] / 2)
        hessian[rows, rows] = found = bends(steps[rows])
        spacings[rows] *= np.where(np.isfinite(found), np.sqrt(1e-4 / np.abs(found).clip(1e-8)), 0.1)
        if not (rows := rows[~((found > 2e-5) & (found < 5e-4))]).size:
            break
    _fill_off_diagonal(bends, steps, hessian)
    informed = ~(np.abs(np.diag(hessian)) < 1e-6)
    free, steps, hessian = free[informed], steps[informed], hessian[np.ix_(informed, informed)]
    covariance = np.full((centre.size, centre.size), np.nan)
    if free.size and (resolved := _resolve(bends, steps, hessian, room, 1e-14 * max(abs(value), 1.0))):
        steps, hessian = resolved
        covariance[np.ix_(free, free)] = steps[:, free].T @ np.linalg.solve(hessian, steps[:, free])
    return covariance


def _fill_off_diagonal(bends: Callable[[Array], Array], steps: Array, hessian: Array) -> None:
    if len(steps) > 1:
        a, b = np.tril_indices(len(steps), -1)
        hessian[a, b] = hessian[b, a] = (bends(steps[a] + steps[b]) - bends(steps[a] - steps[b])) / 4


def _resolve(
    bends: Callable[[Array], Array], steps: Array, hessian: Array, room: Array, rounding: float
) -> tuple[Array, Array] | None:
    """Steps, and a Hessian along them that stands clear of rounding. None if there is no strict minimum.

    Strongly correlated estimates leave a direction in which the objective hardly bends over a step. The Hessian is then
    measured again along its eigenvectors, with longer steps along the weak ones.
    """
    for remeasured in range(4):
        if not np.isfinite(hessian).all():
            return None
        sizes, directions = np.linalg.eigh(hessian)
        if remeasured == 3 or abs(sizes[0]) > 1e3 * rounding:
            break
        steps = directions.T @ steps * np.sqrt(2e3 * rounding / np.abs(sizes).clip(rounding)).clip(1)[:, None]
        steps /= (3 * np.abs(steps[:, room > 0]) / room[room > 0]).max(axis=1, keepdims=True).clip(1)
        hessian = np.diag(bends(steps))
        _fill_off_diagonal(bends, steps, hessian)
    # A long step leaves a curved ridge, and so finds a bend, but not that of a parabola.
    if remeasured and not np.allclose(4 * bends(steps / 2), np.diag(hessian), rtol=0.1, atol=4 * rounding):
        return None
    return (steps, hessian) if sizes[0] > rounding else None


def as_starts(start: ArrayLike) -> Array:
    """One vector or several, as rows."""
    try:
        starts = np.atleast_2d(np.array(start, float))
    except (TypeError, ValueError):
        starts = np.zeros(0)
    if starts.ndim != 2 or starts.size == 0 or not np.isfinite(starts).all():
        raise InputError("`start` must be a vector of finite numbers, or several as rows.")
    return starts


def as_bounds(lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[Array, Array]:
    """Each bound as a vector."""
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
