"""From one start to a peak of the likelihood.

Scoring steps, which use the information matrix, come first: they are long and sure far from the peak, whatever the
units. Near it they slow down, so the shared optimizer takes over and learns the true curvature.
"""

import math

from mcstudy.base.arrays import Array
from mcstudy.kernels import Status, leaf
from mcstudy.kernels.linalg import cholesky, cholesky_solve, copy
from mcstudy.kernels.optimizer import Search, Supplies, advance, begin, outcome
from mcstudy.statespace.fitting.coordinates import LOCATION, ROOT, SHAPE, VARIANCE, Coordinates
from mcstudy.statespace.fitting.likelihood import Likelihood
from mcstudy.statespace.fitting.objective import CURVATURES, Work, objective

KNOWN = -1
"""In place of a status: the climb was heading for a peak that has been found, or for a much lower one."""
ROUGH, FINE = 1e-4, 1e-9
"""The gain in log-likelihood that may be left when peaks are compared, and at the end."""
_NEAR = 0.05  # The expected gain below which scoring ends.
_HOPELESS = 4.0  # A climb is given up when it has all but ended so far below a known peak.
_POINT, _STEP, _HELD, _RIGHT, _LEAST, _MOST = range(6)  # Rows of the search's vectors, while it is not running.


@leaf
def climb(
    model: Likelihood,
    coordinates: Coordinates,
    work: Work,
    search: Search,
    peaks: Array,
    tolerance: float,
    limit: int,
) -> tuple[float, int]:
    """Move ``search.point`` to a peak, in `limit` iterations at most. Returns its value and a status.

    Each row of `peaks` is a known peak's point and value. If the climb is heading for one, or far below it, it ends
    with `KNOWN`. With the tolerance `FINE`, success means that a fresh search from the point gains nothing.
    """
    x, base, step = search.point, search.vectors[_POINT], search.vectors[_STEP]
    gradient, information, none = search.gradient, search.curvature, search.curvature[:0]
    value = objective(model, coordinates, work, x, math.inf, gradient, information)
    status, iterations, scoring = Status.STALLED.value, 0, tolerance > FINE
    if not math.isfinite(value):
        return math.inf, Status.NOT_FINITE.value
    while scoring and iterations < min(limit, 25):
        gain = scoring_step(coordinates, search, iterations, False)
        for peak in range(peaks.shape[0]):
            if _is_near(search, value, peaks[peak]):
                return value, KNOWN
            if iterations >= 2 and value - 5.0 * gain > peaks[peak, x.size] + _HOPELESS:
                return value, KNOWN
        if not gain > _NEAR:
            break
        copy(x, base)
        length, reached = 1.0, math.inf
        while not reached < value and length > 1e-3:
            for k in range(x.size):
                x[k] = min(max(base[k] + length * step[k], search.lower[k]), search.upper[k])
            reached = objective(model, coordinates, work, x, value, gradient, information)
            length *= 0.3
        if not reached < value:
            copy(base, x)
            reached = objective(model, coordinates, work, x, math.inf, gradient, information)
        scoring, value, iterations = value - reached > 0.3 * _NEAR, reached, iterations + 1
    while True:  # On a long, flat ridge the learnt curvature goes stale, so the search is renewed.
        _damp(coordinates, x, information, search.curvature)
        begin(search, Supplies.FIRST_CURVATURE, min(limit - iterations, 20 + 2 * x.size), tolerance)
        before, reached = value, value
        while advance(search, reached):
            bound = outcome(search)[0]
            reached = objective(model, coordinates, work, x, bound + 1e-13 * abs(bound), gradient, none)
        value, status = outcome(search)
        iterations += search.memory[0].iterations
        if before - value < 100 * tolerance:
            return value, status
        if status <= Status.BOUNDARY.value and tolerance > FINE:
            return value, status
        if iterations >= limit:
            return value, max(status, Status.ITERATION_LIMIT.value)
        value = objective(model, coordinates, work, x, math.inf, gradient, information)


@leaf
def forget_curvatures(work: Work) -> None:
    """Before a jump to another point: the last one's curvatures must not set the steps of differences."""
    for k in range(work.vectors.shape[1]):
        work.vectors[CURVATURES, k] = 0.0


@leaf
def scoring_step(coordinates: Coordinates, search: Search, iteration: int, locations_only: bool) -> float:
    """The step that is best for the quadratic model, within the bounds and a region of trust. Returns its gain.

    The step is left in ``search.vectors[1]``.
    """
    x, gradient, H, factor, size = search.point, search.gradient, search.hessian, search.factor, search.point.size
    step, held, right = search.vectors[_STEP], search.vectors[_HELD], search.vectors[_RIGHT]
    least, most = search.vectors[_LEAST], search.vectors[_MOST]
    _damp(coordinates, x, search.curvature, H)
    for k in range(size):
        least[k], most[k], role = search.lower[k] - x[k], search.upper[k] - x[k], coordinates.roles[k]
        if role == VARIANCE and iteration < 2:  # A variance that reaches its floor seldom leaves it.
            least[k] = max(least[k], -0.9 * x[k])
        elif role == ROOT or (role == SHAPE and iteration < 2):
            least[k], most[k] = 0.75 * least[k], 0.75 * most[k]
        blocked = (least[k] if gradient[k] > 0.0 else most[k]) == 0.0
        step[k], held[k] = 0.0, blocked or (locations_only and role != LOCATION)
    for _ in range(size + 1):
        for i in range(size):
            right[i] = step[i] if held[i] else -gradient[i]
            for j in range(size):
                right[i] -= H[i, j] * step[j] if held[j] and not held[i] else 0.0
                factor[i, j] = (i == j) if held[i] or held[j] else H[i, j]
        if not cholesky(factor):
            return 0.0
        cholesky_solve(factor, right)
        worst, share = -1, 1.0
        for k in range(size):
            allowed = min(max(right[k], least[k]), most[k])
            if not held[k] and allowed != right[k] and allowed / right[k] < share:
                worst, share = k, allowed / right[k]
            step[k] = allowed
        if worst < 0:
            break
        held[worst] = 1.0
    gain = 0.0
    for i in range(size):
        gain -= gradient[i] * step[i]
        for j in range(size):
            gain -= 0.5 * step[i] * H[i, j] * step[j]
    return gain


@leaf
def _damp(coordinates: Coordinates, x: Array, information: Array, out: Array) -> None:
    """Add so much to the diagonal that a coordinate which the data say nothing about takes no long step."""
    copy(information, out)
    for k in range(x.size):
        out[k, k] *= 1.0 + 1e-11
        out[k, k] += 1e-30 if coordinates.roles[k] == LOCATION else 0.3 / max(x[k] * x[k], 1.0)


@leaf
def _is_near(search: Search, value: float, peak: Array) -> bool:
    """Whether the next step ends within a standard error of the peak, and the value fits that."""
    x, step, H, distance = search.point, search.vectors[_STEP], search.hessian, 0.0
    for i in range(x.size):
        for j in range(x.size):
            distance += (x[i] + step[i] - peak[i]) * H[i, j] * (x[j] + step[j] - peak[j])
    return distance < 0.5 and -ROUGH < value - peak[x.size] < 3.0
