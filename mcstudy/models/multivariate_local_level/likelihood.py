"""The exact likelihood and its score, from the series collapsed onto the level.

With c the loadings and g the noise variances, h = 1 / sum(c^2 / g) and w = h c / g. The weighted mean
z = w'y is a local level with noise variance h, and the residuals e = y - c z are independent of it
(Jungbacker and Koopman, 2015). The score comes from z's smoother: u and r are its scaled smoothed
noise and level shocks, D and N their variances (Durbin and Koopman, 2012, section 7.3.3).
The intercepts' estimates follow from the series' means.

The search runs on series scaled to unit variance of changes, over the level's variance q, which takes
the place of the first loading, then the other loadings, then g.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import Status, jit, leaf
from mcstudy.kernels.linalg import add_scaled, copy, dot, fill, long_dot
from mcstudy.kernels.optimizer import FLOOR, Search, Supplies, advance, begin, new_search
from mcstudy.models.bundled import keep_better, transpose_centred
from mcstudy.statespace.fits import BlockFit
from mcstudy.statespace.steps import LOG_TWO_PI

_FAINT = 30.0  # The level is faint if over the sample it moves by less than so many times the noise variance h.
_FAINT_STARTS = 3


class _Work(NamedTuple):
    rows: Array
    z: Array
    u: Array
    level: Array
    residual: Array
    precisions: Array
    c: Array
    w: Array
    scales: Array
    best: Array


def estimate(y: Array, thorough: bool, fits: BlockFit) -> None:
    """Fill the fits of complete samples."""
    _, length, n = y.shape
    search = new_search(2 * n)
    search.lower[0], search.lower[n:] = min(FLOOR, 1e-6 / length**2), FLOOR
    work = _Work(*(np.empty(shape) for shape in [(n, length), *5 * [length], *3 * [n], 2 * n]))
    _fit_samples(y, thorough, search, work, fits.parameters, fits.log_likelihood, fits.status)


@jit
def _fit_samples(
    samples: Array,
    thorough: bool,
    search: Search,
    work: _Work,
    estimates: Array,
    log_likelihood: Array,
    status: NDArray[np.int64],
) -> None:
    for i in range(samples.shape[0]):
        log_likelihood[i], status[i] = _fit_sample(samples[i], thorough, search, work, estimates[i])


@leaf
def _fit_sample(y: Array, thorough: bool, search: Search, work: _Work, estimates: Array) -> tuple[float, int]:
    length, n = y.shape
    scales, best = work.scales, work.best
    transpose_centred(y, work.rows, estimates)
    for i in range(n):
        row = work.rows[i]
        scales[i] = math.sqrt(_mean_square_change(row, work.residual))
        inverse = 1.0 / scales[i]
        for t in range(length):
            row[t] *= inverse
    fill(best, math.nan)
    value, status = math.inf, Status.NOT_FINITE.value
    anchors = min(n, 10)
    for anchor in range(-1, anchors + 2 * _FAINT_STARTS + 1):
        if anchor < anchors:
            _start(work, anchor, search.point)
        else:
            _faint_start(best, anchor - anchors, search.point)
        begin(search, Supplies.FIRST_CURVATURE)
        first = True
        while advance(search, _objective(search, work, first)):
            first = False
        value, status = keep_better(search, best, value, status)
        faint = not _signal_to_noise(best) * length > _FAINT
        if not faint and (anchor == anchors - 1 or (status == Status.CONVERGED.value and not thorough)):
            break
    first_mean = estimates[0]
    for i in range(n):
        loading = best[i] * scales[i] / scales[0] if i > 0 else 1.0
        estimates[i] -= loading * first_mean
        estimates[n + i], estimates[2 * n + i] = loading, best[n + i] * scales[i] * scales[i]
        value += (length if i > 0 else length - 1) * math.log(scales[i])
    estimates[3 * n] = best[0] * scales[0] * scales[0]
    return -value, status


@leaf
def _signal_to_noise(point: Array) -> float:
    """q / h."""
    n, total = point.size // 2, 0.0
    for i in range(n):
        total += (point[i] * point[i] if i > 0 else 1.0) / point[n + i]
    return point[0] * total


@leaf
def _faint_start(best: Array, k: int, point: Array) -> None:
    """Where the level is faint, the data say little of the loadings' signs, or of their size beside the first.

    So try loadings of 1, the best ones shrunk, and those with every other sign changed: each with both signs. Last,
    try no level at all.
    """
    n, kind = point.size // 2, k // 2
    largest = 1e-9
    for i in range(1, n):
        largest = max(largest, abs(best[i]))
    for i in range(n):
        loading = 1.0 if kind == 0 else best[i] / largest if kind == 1 else 1.0 - 2.0 * (i % 2)
        point[i], point[n + i] = loading * (1 - 2 * (k % 2)) * (kind < _FAINT_STARTS), 0.5
    point[0] = 0.01 if kind < _FAINT_STARTS else 1e-6


@leaf
def _mean_square_change(x: Array, work: Array) -> float:
    changes, later = work[1:], x[1:]
    for t in range(changes.size):
        changes[t] = later[t] - x[t]
    return long_dot(changes, changes) / changes.size


@leaf
def _collapse(work: _Work) -> None:
    fill(work.z, 0.0)
    for i in range(work.w.size):
        add_scaled(work.w[i], work.rows[i], work.z)


@leaf
def _residual(work: _Work, i: int) -> float:
    """Fill series i's residual, and return its sum of squares."""
    row, loading = work.rows[i], work.c[i]
    for t in range(row.size):
        work.residual[t] = row[t] - loading * work.z[t]
    return long_dot(work.residual, work.residual)


@leaf
def _start(work: _Work, anchor: int, point: Array) -> None:
    """Take the first principal component of the levels for the level, or else the series `anchor`."""
    n, length = work.rows.shape
    c, w = work.c, work.w
    copy(work.rows[max(anchor, 0)], work.z)
    for _ in range(3 if anchor < 0 else 1):
        for i in range(n):
            c[i] = long_dot(work.rows[i], work.z)
        for i in range(n - 1, -1, -1):
            c[i] /= c[0]
        norm = dot(c, c)
        for i in range(n):
            w[i] = c[i] / norm if anchor < 0 else (i == anchor) / c[anchor]
        _collapse(work)
    noise = 0.0
    for i in range(n):
        point[i] = c[i]
        point[n + i] = max(_residual(work, i) / length * n / (n - 1), 0.02)
        noise += w[i] * w[i] * point[n + i]
    change = _mean_square_change(work.z, work.residual)
    point[0] = max(change - 2.0 * noise, 0.05 * change)


@leaf
def _objective(search: Search, work: _Work, with_information: bool) -> float:
    """The negative log-likelihood, its gradient and, if asked for, an approximate information matrix."""
    n, length = work.rows.shape
    q, g, c, w, u = search.point[0], search.point[n:], work.c, work.w, work.u
    h = 0.0
    for i in range(n):
        c[i] = search.point[i] if i > 0 else 1.0
        w[i] = c[i] / g[i]
        h += c[i] * w[i]
    h = 1.0 / h
    for i in range(n):
        w[i] *= h
    _collapse(work)
    value, sum_D, level_score = _smooth_collapsed(work, q, h)
    value += length * (n * LOG_TWO_PI - math.log(h))
    uu, ux = long_dot(u, u), long_dot(u, work.level)
    for i in range(n):
        ee = _residual(work, i) / g[i]
        eu, ex = long_dot(work.residual, u) / g[i], long_dot(work.residual, work.level) / g[i]
        value += length * math.log(g[i]) + ee
        search.gradient[i] = w[i] * (length - h * sum_D - ux) - ex
        own = (length * (1.0 - w[i] * c[i]) - ee) / g[i]
        search.gradient[n + i] = 0.5 * (own + w[i] * w[i] * (sum_D - uu)) - w[i] * eu
    search.gradient[0] = level_score
    if with_information:
        _information(search, work, h, sum_D / length)
    return 0.5 * value


@leaf
def _smooth_collapsed(work: _Work, q: float, h: float) -> tuple[float, float, float]:
    """Fill u and the smoothed level. Returns sum(log F + v^2 / F), sum(D) and the gradient for q."""
    z, u, precisions = work.z, work.u, work.precisions
    level, P, value = z[0], h, 0.0
    settled, precision, log_F, keep = False, 0.0, 0.0, 0.0
    u[0] = precisions[0] = 0.0
    for t in range(1, z.size):
        if not settled:
            F = P + q + h
            precision, log_F = 1.0 / F, math.log(F)
            keep = h * precision
            settled = abs((P + q) * keep - P) <= 1e-15 * P
            P = (P + q) * keep
        v = z[t] - level
        level = keep * level + (1.0 - keep) * z[t]
        u[t], precisions[t] = v * precision, precision
        value += log_F + v * u[t]
    r = N = sum_D = level_score = 0.0
    for t in range(z.size - 1, -1, -1):
        keep, scaled = h * precisions[t], u[t]
        u[t] = scaled - (1.0 - keep) * r
        work.level[t] = z[t] - h * u[t]
        sum_D += precisions[t] + (1.0 - keep) * (1.0 - keep) * N
        r, N = scaled + keep * r, precisions[t] + keep * keep * N
        level_score += N - r * r
    return value, sum_D, 0.5 * level_score


@leaf
def _information(search: Search, work: _Work, h: float, D: float) -> None:
    """The leading terms: the loadings' from a regression on the level, the variances' from the spectrum."""
    n, length = work.rows.shape
    q, g, w, out = search.point[0], search.point[n:], work.w, search.curvature
    fill(out, 0.0)
    spread, root = long_dot(work.level, work.level), math.sqrt(q * (q + 4.0 * h))
    for_q = 0.5 * length * (q + 2.0 * h) / root**3
    for i in range(n):
        for j in range(n):
            within = (1.0 / g[i] if i == j else 0.0) - w[i] * w[j] / h
            out[n + i, n + j] = 0.5 * length * (within + w[i] * w[j] * D) ** 2
            if i > 0 and j > 0:
                out[i, j] = spread * within + 4.0 * q * q * w[i] * w[j] * for_q
        out[0, i] = out[i, 0] = 2.0 * q * w[i] * for_q
    out[0, 0] = for_q
