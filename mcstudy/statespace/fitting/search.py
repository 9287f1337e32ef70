"""Finding the highest peak of each sample's likelihood.

The candidates of `coordinates` are ranked by their likelihood, eight to a pass, and the best are climbed in turn.
The climbs go on for longer once they have ended on different peaks, or on one that the data leave vague.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import Status, jit, leaf
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.linalg import cholesky, cholesky_solve, copy, fill
from mcstudy.kernels.optimizer import FLOOR, Search
from mcstudy.statespace.fitting.climbing import FINE, KNOWN, ROUGH, climb, forget_curvatures, scoring_step
from mcstudy.statespace.fitting.coordinates import (
    DEGREE,
    HIGH,
    LOADING,
    LOCATION,
    LOG_UNIT,
    LOW,
    SHAPE,
    VARIANCE,
    Coordinates,
)
from mcstudy.statespace.fitting.likelihood import Likelihood, evaluate, take_sample
from mcstudy.statespace.fitting.objective import (
    PARAMETERS,
    UNITS,
    UPPER,
    Work,
    objective,
    put,
    to_parameters,
)
from mcstudy.statespace.fitting.recursion import SCALES, SQUARES, VALUE

TASK, FIRST_CLIMBS, PER_DOUBT, MOST_CLIMBS, ITERATIONS = range(5)
FIT, INFORMATION, VALUES = range(3)


@jit
def search_samples(
    model: Likelihood,
    coordinates: Coordinates,
    work: Work,
    search: Search,
    effort: NDArray[np.int64],
    samples: Array,
    given: Array,
    starts: Array,
    peaks: Array,
    results: Array,
) -> None:
    """Fit each sample, or do one of two lesser tasks, which share the kernel so as to be compiled once.

    `INFORMATION` leaves the information matrix at the first candidate in ``search.curvature``. `VALUES` takes each
    given start for a vector of parameters, and puts its negative log-likelihood in `results`.

    Args:
        effort: The task; the first climbs, those to add for each doubt, and the most; and a climb's iterations.
        given: Starts to climb first, as u by (sample, start, coordinate). NaN takes the best candidate's value.
        starts, peaks: Work space, with a row for each start or peak: its coordinates, then its value.
        results: By sample: the estimates, whether each is on a bound, the log-likelihood and the status.
    """
    for index in range(samples.shape[0]):
        own = given[min(index, given.shape[0] - 1)]
        work.observed[0] = take_sample(samples[index], work.data, work.slots)
        if effort[TASK] == VALUES:
            _evaluate_rows(model, work, own, results[index])
            continue
        _place(coordinates, work, search, samples[index], own, starts)
        forget_curvatures(work)
        if effort[TASK] == FIT:
            _fit_sample(model, coordinates, work, search, effort, own.shape[0], starts, peaks, results[index])
        else:
            results[index, 0] = _inform(model, coordinates, work, search, starts[0, : search.point.size])


@leaf
def _inform(model: Likelihood, coordinates: Coordinates, work: Work, search: Search, x: Array) -> float:
    value = math.nan
    for _ in range(2):  # The first pass sets the differences' steps.
        value = objective(model, coordinates, work, x, math.inf, search.gradient, search.curvature)
    return value


@leaf
def _evaluate_rows(model: Likelihood, work: Work, rows: Array, values: Array) -> None:
    for first in range(0, rows.shape[0], WIDTH):
        for lane in range(WIDTH):
            for k in range(rows.shape[1]):
                work.slots[model.parameters + k, lane] = rows[min(first + lane, rows.shape[0] - 1), k]
        evaluate(model, work.slots, work.data, work.out[0], work.observed[0])
        for row in range(first, min(first + WIDTH, rows.shape[0])):
            values[row] = work.slots[VALUE, row - first]


@leaf
def _fit_sample(
    model: Likelihood,
    coordinates: Coordinates,
    work: Work,
    search: Search,
    effort: NDArray[np.int64],
    own: int,
    starts: Array,
    peaks: Array,
    result: Array,
) -> None:
    x, size = search.point, search.point.size
    fill(result, math.nan)
    result[-1] = Status.NOT_FINITE.value
    _locate(model, coordinates, work, search, starts, own)
    scale = _screen(model, coordinates, work, search, starts, own)
    for k in range(size):
        if coordinates.roles[k] == VARIANCE:
            floor = min(FLOOR, 1e-6 / work.data.shape[0] ** 2) * min(scale, 1.0) ** (0.5 * coordinates.table[k, DEGREE])
            search.lower[k] = max(search.lower[k], min(floor, 0.5 * search.upper[k]))
    found, best, status, climbs, doubts = 0, 0, Status.NOT_FINITE.value, 0, 0
    while climbs < min(own + effort[FIRST_CLIMBS] + doubts * effort[PER_DOUBT], effort[MOST_CLIMBS]):
        chosen = climbs if climbs < own else _next_start(coordinates, starts, own, work.observed[0], climbs % 2 == 0)
        if chosen < 0:
            break
        for k in range(size):
            x[k] = min(max(starts[chosen, k], search.lower[k]), search.upper[k])
        starts[chosen, size], climbs = -math.inf, climbs + 1
        forget_curvatures(work)
        value, ended = climb(model, coordinates, work, search, peaks[:found], ROUGH, effort[ITERATIONS])
        if ended == KNOWN or not math.isfinite(value):
            continue
        new = True
        for peak in range(found):
            new &= abs(value - peaks[peak, size]) > 10 * ROUGH
        copy(x, peaks[found, :size])
        peaks[found, size] = value
        if found == 0 or value < peaks[best, size] - (10 * ROUGH if status <= Status.BOUNDARY.value else 0.0):
            best, status = found, ended
        if found == 0:
            doubts += ended != Status.CONVERGED.value or _is_vague(coordinates, search)
        doubts += found > 0 and new and value < peaks[best, size] + 3.0
        found += 1
    if found == 0:
        return
    copy(peaks[best, :size], x)
    forget_curvatures(work)
    value = peaks[best, size]
    if status != Status.ITERATION_LIMIT.value:
        value, status = climb(model, coordinates, work, search, peaks[:0], FINE, effort[ITERATIONS])
    to_parameters(coordinates, x, work.vectors)
    for k in range(size):
        result[k] = work.vectors[PARAMETERS, k]
        result[size + k] = x[k] <= search.lower[k] or x[k] >= search.upper[k]
    result[-2], result[-1] = -value, status if scale > 1e-18 else Status.SINGULAR.value


@leaf
def _place(coordinates: Coordinates, work: Work, search: Search, y: Array, given: Array, starts: Array) -> None:
    """The sample's units, bounds and starts.

    A loading starts with the sign of its series' correlation with the first.
    """
    table, own = coordinates.table, given.shape[0]
    for k in range(search.point.size):
        log_unit, sign = table[k, LOG_UNIT], 1.0
        for i in range(y.shape[1]):
            exponent = coordinates.exponents[k, i]
            if exponent != 0.0:
                log_unit += 0.5 * exponent * math.log(work.slots[SCALES + i, 0])
            if i > 0 and coordinates.roles[k] == LOADING and abs(abs(exponent) - 1.0) < 0.4 and _opposes(y, i):
                sign = -sign
        work.vectors[UNITS, k] = unit = math.exp(log_unit)
        search.lower[k], search.upper[k] = table[k, LOW] / unit, table[k, HIGH] / unit
        work.vectors[UPPER, k] = search.upper[k]
        sign = -1.0 if search.upper[k] <= 0.0 else 1.0 if search.lower[k] >= 0.0 else sign
        for row in range(starts.shape[0]):
            start = coordinates.candidates[max(row - own, 0), k] * (sign if coordinates.roles[k] == LOADING else 1.0)
            if row < own and not math.isnan(given[row, k]):
                start = given[row, k] / unit
            starts[row, k] = min(max(start, search.lower[k]), search.upper[k])


@leaf
def _opposes(y: Array, i: int) -> bool:
    count, first, own, product = 0, 0.0, 0.0, 0.0
    for t in range(1, y.shape[0]):
        a, b = y[t, 0] - y[t - 1, 0], y[t, i] - y[t - 1, i]
        if not math.isnan(a * b):
            count, first, own, product = count + 1, first + a, own + b, product + a * b
    return count * product < first * own


@leaf
def _locate(model: Likelihood, coordinates: Coordinates, work: Work, search: Search, starts: Array, own: int) -> None:
    """Give the candidates the means that fit best at the central one. They may be any distance from zero."""
    x, step, size, wanted = search.point, search.vectors[1], search.point.size, False
    for k in range(size):
        x[k], wanted = starts[own, k], wanted or coordinates.roles[k] == LOCATION
    for _ in range(4 if wanted else 0):
        if not objective(model, coordinates, work, x, math.inf, search.gradient, search.curvature) < math.inf:
            return
        gain = scoring_step(coordinates, search, 0, True)
        for k in range(size):
            x[k] += step[k] if gain > 0.0 else 0.0
            for row in range(own, starts.shape[0] if coordinates.roles[k] == LOCATION else 0):
                starts[row, k] = x[k]
        if gain < 1e5:
            return


@leaf
def _screen(model: Likelihood, coordinates: Coordinates, work: Work, search: Search, starts: Array, own: int) -> float:
    """Give each start its best scale, if the family has one, and its value there. Returns the best start's scale."""
    size, slots, best, best_scale = search.point.size, work.slots, math.inf, 1.0
    errors = work.observed[0] - model.layout.columns
    for first in range(0, starts.shape[0], WIDTH):
        for lane in range(WIDTH):
            start = starts[min(first + lane, starts.shape[0] - 1), :size]
            put(coordinates, start, work.vectors, slots[model.parameters :], lane)
        evaluate(model, slots, work.data, work.out[0], work.observed[0])
        for row in range(first, min(first + WIDTH, starts.shape[0])):
            value, scale = slots[VALUE, row - first], max(slots[SQUARES, row - first] / errors, 1e-20)
            if coordinates.homogeneous and math.isfinite(value) and (row >= own or not 0.1 < scale < 10.0):
                value += 0.5 * errors * (math.log(scale) + 1.0 - scale)
                for k in range(size):
                    if coordinates.roles[k] != LOCATION and coordinates.table[k, DEGREE] != 0.0:
                        starts[row, k] *= scale ** (0.5 * coordinates.table[k, DEGREE])
                if row >= own and value < best:
                    best, best_scale = value, scale
            starts[row, size] = value if math.isfinite(value) else math.inf
    return best_scale


@leaf
def _next_start(coordinates: Coordinates, starts: Array, own: int, count: float, far: bool) -> int:
    """The best candidate that is left or, if `far`, one that is far from those that were climbed and not much worse.

    A start that was climbed has the value -inf.
    """
    candidates, values = coordinates.candidates, starts[own:, -1]
    least, chosen, highest = math.inf, -1, 0.0
    for value in values:
        least = min(least, value if value > -math.inf else math.inf)
    for row in range(values.size):
        if not math.isfinite(values[row]):
            continue
        nearest = 1e3
        for other in range(values.size if far else 0):
            distance = 0.0
            for k in range(candidates.shape[1] if values[other] == -math.inf else 0):
                a, b = candidates[row, k], candidates[other, k]
                distance += (0.5 * (a - b) / (a + b) if coordinates.roles[k] == VARIANCE else a - b) ** 2
            nearest = min(nearest, distance if values[other] == -math.inf else nearest)
        score = nearest / (1.0 + 20.0 * (values[row] - least) / count)
        if score > highest:
            chosen, highest = own + row, score
    return chosen


@leaf
def _is_vague(coordinates: Coordinates, search: Search) -> bool:
    """Whether the last climb's peak leaves a shape or a variance poorly determined. Other peaks are found there."""
    factor, column, x = search.factor, search.gradient, search.point
    copy(search.hessian, factor)
    vague = not cholesky(factor)
    for k in range(0 if vague else x.size):
        fill(column, 0.0)
        column[k] = 1.0
        cholesky_solve(factor, column)
        role = coordinates.roles[k]
        vague |= column[k] > (0.5 * x[k] ** 2 if role == VARIANCE else 0.03 if role >= SHAPE else math.inf)
    return vague
