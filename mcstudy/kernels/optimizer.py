"""The one optimizer: a quasi-Newton search within bounds, for up to some tens of parameters.

The search never calls the objective. It proposes a point and is told the value there, so it works
with any data, inside a cached kernel or from Python::

    search = new_search(size)             # once for a block; then set search.lower and search.upper
    copy(start, search.point)
    begin(search, Supplies.GRADIENT)
    while advance(search, objective(search.point, data, search.gradient)):
        pass
    value, status = outcome(search)       # the minimum is at search.point

The objective is minimized and should be on the scale of a negative log-likelihood: the search stops
when it expects to gain less than its tolerance. A value that is not finite marks a point to back away
from. Steps are damped BFGS steps on the parameters that no bound holds (Nocedal and Wright, 2006,
procedure 18.2), with a backtracking line search.
"""

import enum
import math
from typing import Any, NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels.compile import leaf
from mcstudy.kernels.linalg import apply, cholesky, cholesky_solve, copy, dot, fill
from mcstudy.kernels.status import Status

FLOOR = 1e-10
"""A variance is searched down to this share of the data's. It stands for zero, and keeps smoothed shocks' limits."""
_STALLED_TOLERANCE = 1e-5  # What may be left to gain when rounding stops the line search.


class Supplies(enum.IntEnum):
    """What the caller computes at each proposed point."""

    VALUE = 0
    """The value alone. The search proposes the points of its own finite differences."""
    GRADIENT = 1
    """Also ``search.gradient``. Parameters should be of order one."""
    FIRST_CURVATURE = 2
    """The gradient, and at the first point ``search.curvature``: a positive definite guess of the Hessian."""
    CURVATURE = 3
    """The gradient and the curvature at every point: Fisher scoring, Gauss-Newton or Newton steps."""


_MEMORY = np.dtype(
    (
        np.record,
        [(name, "f8") for name in ("value", "length", "slope", "gain", "tolerance", "near_value")]
        + [(name, "i8") for name in ("supplies", "status", "iterations", "limit", "trials", "restarted")]
        + [(name, "i8") for name in ("coordinate", "far_side", "rescalings")],
    )
)


class Search(NamedTuple):
    """A search's storage. The first five arrays are the caller's to read and write."""

    point: Array
    gradient: Array
    curvature: Array
    lower: Array
    upper: Array
    hessian: Array
    factor: Array
    vectors: Array
    memory: Any


# Rows of `Search.vectors`.
_BEST, _BEST_GRADIENT, _DIRECTION, _HELD, _STEP, _CHANGE, _PRODUCT, _CENTRE, _SPACING = range(9)


@leaf(allocates=True)
def new_search(size: int) -> Search:
    """Storage for any number of searches, one after another, over `size` unbounded parameters."""
    return Search(
        np.zeros(size),
        np.zeros(size),
        np.zeros((size, size)),
        np.full(size, -np.inf),
        np.full(size, np.inf),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros((9, size)),
        np.zeros(1, _MEMORY),
    )


@leaf
def begin(search: Search, supplies: Supplies, max_iterations: int = 500, tolerance: float = 1e-9) -> None:
    """Start from ``search.point``, moved inside the bounds. Nothing of an earlier search is kept."""
    memory = search.memory[0]
    memory.supplies, memory.limit, memory.tolerance = supplies.value, max_iterations, tolerance
    memory.iterations = memory.trials = memory.restarted = 0
    memory.coordinate = -1
    for i in range(search.point.size):
        search.point[i] = min(max(search.point[i], search.lower[i]), search.upper[i])
        search.vectors[_SPACING, i] = 1e-4 * max(abs(search.point[i]), 1e-2)


@leaf
def outcome(search: Search) -> tuple[float, int]:
    """The least value found and the `Status` code, once `advance` has returned False."""
    return search.memory[0].value, search.memory[0].status


@leaf
def is_better(value: float, status: int, best: float, best_status: int) -> bool:
    """Whether a search ended lower than the best so far. At practically one value, one that converged wins."""
    failed, had_failed = status > Status.BOUNDARY.value, best_status > Status.BOUNDARY.value
    return value + 1e-5 * failed < best + 1e-5 * had_failed - 1e-7


@leaf
def advance(search: Search, value: float) -> bool:
    """Take the value at ``search.point``. True if there is a new point to evaluate, False at the end."""
    memory = search.memory[0]
    if memory.coordinate >= 0:
        if _take_difference(search, value):
            return True
    elif memory.iterations == 0 and not math.isfinite(value):
        memory.value, memory.status = value, Status.NOT_FINITE.value
        return False
    elif memory.iterations > 0 and not _is_progress(search, value):
        return _back_away(search, value)
    else:
        memory.value = value
        if memory.supplies == Supplies.VALUE.value:
            copy(search.point, search.vectors[_CENTRE])
            memory.coordinate = memory.far_side = memory.rescalings = 0
            search.point[0] += _offsets(search, 0)[0]
            return True
    _learn_curvature(search)
    copy(search.point, search.vectors[_BEST])
    copy(search.gradient, search.vectors[_BEST_GRADIENT])
    memory.iterations += 1
    return _start_line(search)


@leaf
def _is_progress(search: Search, value: float) -> bool:
    memory = search.memory[0]
    rounding = 1e-14 * abs(memory.value) if memory.trials == 0 else 0.0
    return math.isfinite(value) and value < memory.value + 1e-4 * memory.length * memory.slope + rounding


@leaf
def _back_away(search: Search, value: float) -> bool:
    """Shorten the step; if that has not helped, forget the curvature once before giving up."""
    memory = search.memory[0]
    memory.trials += 1
    expected = -memory.length * memory.slope
    if memory.trials < 40 and expected > 1e-2 * memory.tolerance + 1e-15 * abs(memory.value):
        shrink = 0.5 * expected / (value - memory.value + expected) if math.isfinite(value) else 0.25
        memory.length *= min(max(shrink, 0.1), 0.5)
        _propose(search)
        return True
    if memory.gain < _STALLED_TOLERANCE:
        return _finish(search, Status.CONVERGED.value)
    if memory.restarted >= 2:
        return _finish(search, Status.STALLED.value)
    memory.restarted += 1
    _keep_diagonal(search.hessian)
    return _start_line(search)


@leaf
def _start_line(search: Search) -> bool:
    """Stop, or propose a step from the best point, no further than the nearest bound."""
    memory = search.memory[0]
    best, gradient = search.vectors[_BEST], search.vectors[_BEST_GRADIENT]
    direction, held = search.vectors[_DIRECTION], search.vectors[_HELD]
    for i in range(best.size):
        held[i] = _is_blocked(search, i, -gradient[i]) or search.lower[i] == search.upper[i]
    for attempt in range(best.size + 1):
        if not _solve_direction(search):
            return _finish(search, Status.NOT_FINITE.value)
        memory.slope = dot(gradient, direction)
        if attempt == 0:
            memory.gain = -0.5 * memory.slope
        blocked = False
        for i in range(best.size):
            if _is_blocked(search, i, direction[i]):
                held[i], blocked = 1.0, True
        if not blocked:
            break
    if not math.isfinite(memory.gain):
        return _finish(search, Status.NOT_FINITE.value)
    if memory.gain < memory.tolerance + 1e-14 * abs(memory.value):
        return _finish(search, Status.CONVERGED.value)
    if memory.iterations > memory.limit:
        return _finish(search, Status.ITERATION_LIMIT.value)
    memory.length, memory.trials = 1.0, 0
    for i in range(best.size):
        memory.length = min(memory.length, _room(search, i))
    _propose(search)
    return True


@leaf(forceinline=True)
def _is_blocked(search: Search, i: int, move: float) -> bool:
    best = search.vectors[_BEST, i]
    return (move < 0.0 and best <= search.lower[i]) or (move > 0.0 and best >= search.upper[i])


@leaf(forceinline=True)
def _room(search: Search, i: int) -> float:
    """The step length at which a parameter meets its bound."""
    move = search.vectors[_DIRECTION, i]
    bound = search.upper[i] if move > 0.0 else search.lower[i]
    return math.inf if move == 0.0 else (bound - search.vectors[_BEST, i]) / move


@leaf
def _propose(search: Search) -> None:
    length = search.memory[0].length
    for i in range(search.point.size):
        move = search.vectors[_DIRECTION, i]
        if length >= _room(search, i) * (1.0 - 1e-9):
            search.point[i] = search.upper[i] if move > 0.0 else search.lower[i]
        else:
            search.point[i] = search.vectors[_BEST, i] + length * move


@leaf
def _solve_direction(search: Search) -> bool:
    """The Newton direction of the free parameters, with a ridge if the curvature needs one."""
    direction, held, factor = search.vectors[_DIRECTION], search.vectors[_HELD], search.factor
    ridge = 0.0
    for _ in range(12):
        for i in range(direction.size):
            for j in range(i):
                factor[i, j] = 0.0 if held[i] + held[j] > 0.0 else search.hessian[i, j]
            factor[i, i] = abs(search.hessian[i, i]) * (1.0 + ridge) + ridge * 1e-8 + held[i]
            direction[i] = 0.0 if held[i] > 0.0 else -search.vectors[_BEST_GRADIENT, i]
        if cholesky(factor):
            cholesky_solve(factor, direction)
            return True
        ridge = max(30.0 * ridge, 1e-10)
    return False


@leaf
def _learn_curvature(search: Search) -> None:
    memory, hessian, size = search.memory[0], search.hessian, search.point.size
    if memory.iterations == 0 or memory.supplies == Supplies.CURVATURE.value:
        copy(search.curvature, hessian)
        if memory.supplies == Supplies.VALUE.value:
            _keep_diagonal(hessian)
        elif memory.supplies == Supplies.GRADIENT.value:
            fill(hessian, 0.0)
            for i in range(size):
                hessian[i, i] = max(math.sqrt(dot(search.gradient, search.gradient)), 1e-4)
        return
    step, change, product = search.vectors[_STEP], search.vectors[_CHANGE], search.vectors[_PRODUCT]
    for i in range(size):
        step[i] = search.point[i] - search.vectors[_BEST, i]
        change[i] = search.gradient[i] - search.vectors[_BEST_GRADIENT, i]
    apply(hessian, step, product)
    assumed, found = dot(step, product), dot(step, change)
    if not assumed > 1e-3 * memory.tolerance:  # So short a step shows only rounding error.
        return
    if found < 0.2 * assumed:
        weight = 0.8 * assumed / (assumed - found)
        for i in range(size):
            change[i] = weight * change[i] + (1.0 - weight) * product[i]
        found = 0.2 * assumed
    for i in range(size):
        added, removed = change[i] / found, product[i] / assumed
        for j in range(size):
            hessian[i, j] += added * change[j] - removed * product[j]


@leaf
def _keep_diagonal(matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        for j in range(i):
            matrix[i, j] = matrix[j, i] = 0.0


@leaf
def _finish(search: Search, status: int) -> bool:
    for i in range(search.point.size):
        search.point[i] = best = search.vectors[_BEST, i]
        on_bound = (best <= search.lower[i]) != (best >= search.upper[i])
        if on_bound and status == Status.CONVERGED.value:
            status = Status.BOUNDARY.value
    search.memory[0].status = status
    return False


@leaf
def _offsets(search: Search, i: int) -> tuple[float, float]:
    """Where a finite difference looks: to both sides or, near a bound, twice to the other side."""
    centre = search.vectors[_CENTRE, i]
    spacing = min(search.vectors[_SPACING, i], 0.25 * (search.upper[i] - search.lower[i]))
    if centre - spacing < search.lower[i]:
        return spacing, 2.0 * spacing
    if centre + spacing > search.upper[i]:
        return -spacing, -2.0 * spacing
    return spacing, -spacing


@leaf
def _take_difference(search: Search, value: float) -> bool:
    """Take one value of a finite-difference gradient. False once the gradient is complete.

    A spacing that is lost in rounding, or that spans much curvature, is rescaled and tried again, so
    the parameters' units do not matter.
    """
    memory = search.memory[0]
    i, centre = memory.coordinate, search.vectors[_CENTRE]
    near, far = _offsets(search, i)
    if not memory.far_side:
        memory.near_value, memory.far_side = value, 1
        search.point[i] = centre[i] + far
        return True
    near_rise, far_rise = memory.near_value - memory.value, value - memory.value
    bend = (far_rise / far - near_rise / near) / (far - near) if near != 0.0 else 0.0
    magnitude = max(abs(memory.value), 1.0)
    too_wide = not abs(bend) * near * near < 1e-7 * magnitude
    too_narrow = abs(near_rise) + abs(far_rise) < 1e-11 * magnitude and abs(near) < 1e4 * (abs(centre[i]) + 1.0)
    if (too_wide or too_narrow) and near != 0.0 and memory.rescalings < 8:
        search.vectors[_SPACING, i] = abs(near) * (0.1 if too_wide else 10.0)
        memory.rescalings += 1
    else:
        search.gradient[i] = near_rise / near - bend * near if near != 0.0 else 0.0
        search.curvature[i, i] = max(2.0 * abs(bend), 1e-14 * magnitude / (near * near)) if near != 0.0 else 1.0
        search.point[i] = centre[i]
        memory.rescalings = 0
        i += 1
    memory.far_side = 0
    if i == centre.size:
        memory.coordinate = -1
        return False
    memory.coordinate = i
    search.point[i] = centre[i] + _offsets(search, i)[0]
    return True
