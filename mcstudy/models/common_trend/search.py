"""Maximizing the likelihood, which can have several peaks. The letters are those of `likelihood`.

The gap between the series shows the two errors' autocorrelations better than it shows which is whose,
so a search from moment estimates is followed by one with the two exchanged. Further starts follow for each
autocorrelation that is poorly determined, as it is when its variance is small.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import Status, jit, leaf
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.linalg import cholesky, cholesky_solve, fill, long_dot, long_sum
from mcstudy.kernels.optimizer import FLOOR, Search, Supplies, advance, begin, new_search, outcome
from mcstudy.models.bundled import keep_better
from mcstudy.models.common_trend.likelihood import DISCREPANCY, DRIFT, VALUE, information, profile
from mcstudy.statespace.fits import BlockFit

LARGEST_ROOT = 0.9999
_SHARP = 0.25  # The standard error of an autocorrelation that counts as pinned down.
_LOST = 8  # Beside a bit for each vague part: the data say next to nothing of the growth's autocorrelation.
_SHORT = 60  # Below this length, any doubt calls for all the starts.

_MOMENTS, _EXCHANGED = -2, -1
# A part that the data leave vague may fit better as a faint one with an extreme root. By row: the part, and that root.
_FAINT_STARTS = np.array([(0, 0.9), (0, -0.97), (1, -0.97), (2, -0.97)])
_MANY_STARTS = np.array(list(itertools.product((-0.98, -0.5, 0.2, 0.7, 0.98), repeat=2)))  # The errors' roots.


class _Work(NamedTuple):
    gap: Array
    changes: Array
    points: Array
    out: Array


def estimate(y: Array, thorough: bool, fits: BlockFit) -> None:
    """Fill the fits of complete samples."""
    search, length = new_search(6), y.shape[1]
    search.lower[:3], search.upper[:3], search.lower[3:] = -LARGEST_ROOT, LARGEST_ROOT, FLOOR
    work = _Work(np.empty(length), np.empty((2, length)), np.empty((9, WIDTH)), np.empty((3, WIDTH)))
    _fit_samples(y, _MANY_STARTS, thorough, search, work, fits.parameters, fits.log_likelihood, fits.status)


@jit
def _fit_samples(
    samples: Array,
    starts: Array,
    thorough: bool,
    search: Search,
    work: _Work,
    estimates: Array,
    log_likelihood: Array,
    status: NDArray[np.int64],
) -> None:
    for i in range(samples.shape[0]):
        log_likelihood[i], status[i] = _fit_sample(samples[i], starts, thorough, search, work, estimates[i])


@leaf
def _fit_sample(
    y: Array, starts: Array, thorough: bool, search: Search, work: _Work, estimates: Array
) -> tuple[float, int]:
    length, best = y.shape[0], estimates[2:]
    drift, discrepancy, scale = _standardize(y, work)
    fill(estimates, math.nan)
    value, status = math.inf, Status.NOT_FINITE.value
    vague, faint = 0, len(_FAINT_STARTS)
    for start in range(_MOMENTS, faint + starts.shape[0]):
        if start == 0:
            vague = _vague_parts(best, search, work) if status == Status.CONVERGED.value and not thorough else 7 | _LOST
        if start == _EXCHANGED:
            _start(work, best[2], best[1], search.point)
        elif start == _MOMENTS:
            _start(work, math.nan, math.nan, search.point)
        elif start >= faint:
            if not (thorough or (vague and length < _SHORT) or (vague & _LOST and start % 4 == 0)):
                continue
            _start(work, starts[start - faint, 0], starts[start - faint, 1], search.point)
        elif vague >> int(_FAINT_STARTS[start, 0]) & 1:
            _fade(best, int(_FAINT_STARTS[start, 0]), _FAINT_STARTS[start, 1], search.point)
        else:
            continue
        if _climb(
            search, work, 1e-9 if thorough else 1e-7, best, value if status <= Status.BOUNDARY.value else math.inf
        ):
            value, status = keep_better(search, best, value, status)
    value = _objective(best, work, 1e-12, search.gradient) if math.isfinite(value) else value
    estimates[0] = drift + scale * work.out[DRIFT, WIDTH - 1]
    estimates[1] = discrepancy + scale * work.out[DISCREPANCY, WIDTH - 1]
    for i in range(3, 6):
        best[i] *= (1.0 + best[i - 3]) * scale * scale
    return -value - (2 * length - 1) * math.log(scale), status


@leaf
def _climb(search: Search, work: _Work, tolerance: float, known: Array, known_value: float) -> bool:
    """Search from ``search.point``. False if it is given up because it is about to reach the known peak."""
    for _ in range(10):  # On a long, flat ridge the learnt curvature goes stale, so the search is renewed.
        begin(search, Supplies.FIRST_CURVATURE, 60, tolerance)
        information(search.point, work.gap.size, search.curvature, work.points)
        searching = True
        while searching:
            value = _objective(search.point, work, 0.3 * tolerance, search.gradient)
            if known_value <= value < known_value + 0.1 and _is_near(search.point, known):
                return False
            searching = advance(search, value)
        if outcome(search)[1] <= Status.BOUNDARY.value:
            break
    return True


@leaf
def _is_near(point: Array, other: Array) -> bool:
    near = True
    for i in range(3):
        near &= abs(point[i] - other[i]) < 0.05 * (1.0 - abs(other[i]))
    return near


@leaf
def _standardize(y: Array, work: _Work) -> tuple[float, float, float]:
    """Fill the centred and scaled gap and changes. Returns the first's mean change, the mean gap, the scale."""
    length, gap, changes = y.shape[0], work.gap, work.changes
    drift = (y[length - 1, 0] - y[0, 0]) / (length - 1)
    for t in range(length):
        gap[t] = y[t, 0] - y[t, 1]
        for i in range(2):
            changes[i, t] = y[t, i] - y[t - 1, i] - drift if t > 0 else 0.0
    discrepancy = long_sum(gap) / length
    scale = math.sqrt((long_dot(changes[0], changes[0]) + long_dot(changes[1], changes[1])) / (2 * length))
    for t in range(length):
        gap[t] = (gap[t] - discrepancy) / scale
        changes[0, t], changes[1, t] = changes[0, t] / scale, changes[1, t] / scale
    return drift, discrepancy, scale


@leaf
def _start(work: _Work, rE: float, rI: float, point: Array) -> None:
    """Moment estimates, given the errors' autocorrelations unless those are NaN.

    The changes' cross-covariances are the growth's, and what is left belongs to the errors.
    """
    changes, length = work.changes, work.gap.size
    common = long_dot(changes[0], changes[1]) / length
    common_lag = (long_dot(changes[0, 1:], changes[1]) + long_dot(changes[1, 1:], changes[0])) / (2 * length)
    growth = max(common, 0.05)
    point[0] = min(max(common_lag / growth, -0.8), 0.8)
    point[3] = growth * (1.0 - point[0])
    own_first = long_dot(changes[0], changes[0]) / length - common
    gap_change = 2.0 * (1.0 - common)
    for i in range(2):
        own = min(max(gap_change - own_first if i else own_first, 0.1 * gap_change), 0.9 * gap_change) + FLOOR
        own_lag = long_dot(changes[i, 1:], changes[i]) / length - common_lag
        root = rI if i else rE
        if math.isnan(root):
            root = min(max(1.0 + 2.0 * own_lag / own, -0.8), 0.8)
        point[1 + i], point[4 + i] = root, 0.5 * own


@leaf
def _objective(point: Array, work: _Work, tolerance: float, gradient: Array) -> float:
    """The negative log-likelihood. The lanes beside it hold the forward differences of its gradient."""
    points, values = work.points, work.out[VALUE]
    for i in range(6):
        fill(points[i], point[i])
        if i < 3:
            points[i, i] -= math.copysign(1e-7, point[i]) * (1.01 - abs(point[i]))
        else:
            points[i, i] += 1e-7 * (point[i] + 1e-3)
    profile(work.gap, work.changes[0], points, tolerance, work.out)
    for i in range(6):
        gradient[i] = (values[i] - values[WIDTH - 1]) / (points[i, i] - point[i])
    return values[WIDTH - 1]


@leaf
def _fade(best: Array, part: int, root: float, point: Array) -> None:
    """The best point, with one part made faint. The others take over the variance that it gives up."""
    for i in range(3):
        point[i], point[3 + i] = best[i], best[3 + i]
    point[part], point[3 + part] = root, 0.1 * best[3 + part] + 0.002
    if part == 0:
        point[4], point[5] = point[4] + 0.3 * best[3], point[5] + 0.3 * best[3]
    else:
        point[0], point[3] = 0.5 * best[0], best[3] + best[3 + part]


@leaf
def _vague_parts(point: Array, search: Search, work: _Work) -> int:
    """A bit for each part whose autocorrelation the data do not pin down. Other peaks are found there."""
    factor, column = search.curvature, search.gradient
    information(point, work.gap.size, factor, work.points)
    if not cholesky(factor):
        return 7 | _LOST
    vague = 0
    for i in range(3):
        fill(column, 0.0)
        column[i] = 1.0
        cholesky_solve(factor, column)
        vague |= (not column[i] < _SHARP**2) << i
        vague |= _LOST if i == 0 and not column[i] < (1.2 * _SHARP) ** 2 else 0
    return vague
