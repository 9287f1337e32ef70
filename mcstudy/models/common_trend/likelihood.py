"""The exact likelihood, for eight parameter vectors in one pass, and its information matrix.

The trend's growth g and the two series' errors have autocorrelations (rx, rE, rI) and innovation
variances (sx, sE, sI). A parameter vector holds each r, then each s / (1 + r): half the variance of the
part's change, which stays put as r nears either -1 or 1. The data are the gap d between the series and
the first series' change. Given d, the unknown state is only g and the first error e:

    d[t] - rI d[t-1] = (rE - rI) e[t-1] + vE[t] - vI[t]
    change[t]        = rx g[t-1] + (rE - 1) e[t-1] + f[t] + vE[t]

The two means are concentrated out by passing their regressors through the same filter.
"""

import math

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.lanes import WIDTH, Lanes, load, store, total
from mcstudy.statespace.steps import LOG_TWO_PI

VALUE, DRIFT, DISCREPANCY = range(3)

_COSINES = np.cos(np.pi * (np.arange(2 * WIDTH) + 0.5) / (2 * WIDTH)).reshape(2, WIDTH)


@leaf
def profile(gap: Array, change: Array, points: Array, tolerance: float, out: Array) -> None:
    """For each column of `points`: the negative log-likelihood and the best means, as rows of `out`.

    The filter counts as settled once its variances move by less than `tolerance`, which is about the error of the
    value. The regressors settle half as fast, but count for little, since the data are centred.
    """
    rx, rE, rI = load(points[0]), load(points[1]), load(points[2])
    sx, sE, sI = load(points[3]) * (1.0 + rx), load(points[4]) * (1.0 + rE), load(points[5]) * (1.0 + rI)
    c, k, zero = rE - rI, rE - 1.0, 0.0 * rx
    # The first date reveals only the gap. Letters y, m and d mark the data and the two means' regressors.
    VE, VI = sE / (1.0 - rE * rE), sI / (1.0 - rI * rI)
    p1 = 1.0 / (VE + VI)
    Pgg, Pge, Pee = sx / (1.0 - rx * rx), zero, VE * VI * p1
    y, m, d = (zero, VE * p1 * gap[0], zero, zero), (zero, zero, zero, zero), (zero, VE * p1, zero, zero)
    yy, yd, dd, ym, mm, md = gap[0] * gap[0] * p1, gap[0] * p1, p1, zero, zero, zero
    product, log_determinant = VE + VI, zero
    gains, p2, determinant = (rx, rE, c, k, zero, zero, zero, zero, zero), zero, zero
    t, settled = 1, False
    while t < gap.size and not settled:
        with_g, with_e = rx * Pgg + k * Pge, rx * Pge + k * Pee
        F1, F12 = sE + sI + c * c * Pee, c * with_e + sE
        determinant = F1 * (sx + sE + rx * with_g + k * with_e) - F12 * F12
        p1, p2 = 1.0 / F1, F1 / determinant  # Neither division waits for the other.
        slope = F12 * p1
        g1, e1 = rx * c * Pge, rE * c * Pee + sE
        g2, e2 = rx * with_g + sx - slope * g1, rE * with_e + sE - slope * e1
        gains = (rx, rE, c, k, slope, g1 * p1, g2 * p2, e1 * p1, e2 * p2)
        before = (Pgg, Pee, m[0], m[1], d[0], d[1])
        Pgg = rx * rx * Pgg + sx - g1 * gains[5] - g2 * gains[6]
        Pge = rx * rE * Pge - g1 * gains[7] - g2 * gains[8]
        Pee = rE * rE * Pee + sE - e1 * gains[7] - e2 * gains[8]
        y = _step(y, gap[t] - rI * gap[t - 1], zero + change[t], gains)
        m, d = _step(m, zero, zero + 1.0, gains), _step(d, 1.0 - rI, zero, gains)
        yy, ym, yd = yy + _inner(y, y, p1, p2), ym + _inner(m, y, p1, p2), yd + _inner(d, y, p1, p2)
        mm, md, dd = mm + _inner(m, m, p1, p2), md + _inner(m, d, p1, p2), dd + _inner(d, d, p1, p2)
        product = product * determinant
        if t % 4 == 0:
            means = abs(m[0] - before[2]) + abs(m[1] - before[3]) + abs(d[0] - before[4]) + abs(d[1] - before[5])
            settled = total(abs(Pgg - before[0]) + abs(Pee - before[1]) + 1e-3 * means) < tolerance
            if total(product + 1.0 / product) > 1e100:
                log_determinant, product = log_determinant + _log(product, out[VALUE]), zero + 1.0
        t += 1
    # From here on the gains and the regressors' errors are constant.
    rest, first, second, first_squares, second_squares = gap.size - t, zero, zero, zero, zero
    earlier, gaps, changes = gap[t - 1 :], gap[t:], change[t:]
    for date in range(rest):
        y = _step(y, gaps[date] - rI * earlier[date], zero + changes[date], gains)
        first, first_squares = first + y[2], first_squares + y[2] * y[2]
        second, second_squares = second + y[3], second_squares + y[3] * y[3]
    y, squares = (zero, zero, first, second), first_squares * p1 + second_squares * p2
    yy, ym, yd = yy + squares, ym + _inner(m, y, p1, p2), yd + _inner(d, y, p1, p2)
    mm, dd = mm + rest * _inner(m, m, p1, p2), dd + rest * _inner(d, d, p1, p2)
    md = md + rest * _inner(m, d, p1, p2)
    log_determinant = log_determinant + _log(product, out[VALUE]) + rest * _log(determinant, out[VALUE])
    normal = mm * dd - md * md
    drift, discrepancy = (dd * ym - md * yd) / normal, (mm * yd - md * ym) / normal
    store(0.5 * (log_determinant + yy - drift * ym - discrepancy * yd) + gap.size * LOG_TWO_PI, out[VALUE])
    store(drift, out[DRIFT])
    store(discrepancy, out[DISCREPANCY])


@leaf(forceinline=True)
def _step(state: tuple[Lanes, ...], first: Lanes, second: Lanes, gains: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """From the means of (g, e) and two observations: the next means and the two orthogonal errors."""
    rx, rE, c, k, slope, g1, g2, e1, e2 = gains
    g, e = state[:2]
    v1 = first - c * e
    v2 = second - slope * first - (k - slope * c) * e - rx * g  # In this order it does not wait for v1.
    return rx * g + g1 * v1 + g2 * v2, rE * e + e1 * v1 + e2 * v2, v1, v2


@leaf(forceinline=True)
def _inner(a: tuple[Lanes, ...], b: tuple[Lanes, ...], p1: Lanes, p2: Lanes) -> Lanes:
    return a[2] * p1 * b[2] + a[3] * p2 * b[3]


@leaf
def _log(x: Lanes, work: Array) -> Lanes:
    store(x, work)
    for lane in range(WIDTH):
        work[lane] = math.log(work[lane])
    return load(work)


@leaf
def information(point: Array, length: int, out: Array, work: Array) -> None:
    """Whittle's information matrix, by the midpoint rule over frequencies. `work` has 9 rows of lanes.

    Each parameter moves one of the three components' spectra f, so an entry is the product of two
    slopes and the square of the inverse spectral matrix between the components' loadings.
    """
    for half in range(2):
        cosine = load(_COSINES[half])
        for part in range(3):
            root = point[part]
            shape = 1.0 / (1.0 + root * root - 2.0 * root * cosine)
            slope = shape / (2.0 - 2.0 * cosine) if part == 0 else shape
            store(point[3 + part] * (1.0 + root) * slope, work[6 + part])
            store(point[3 + part] * slope * (1.0 + 2.0 * (1.0 + root) * shape * (cosine - root)), work[part])
            store((1.0 + root) * slope, work[3 + part])
        fx, fE, fI = load(work[6]), load(work[7]), load(work[8])
        inverse = 1.0 / (fx * fE + fx * fI + fE * fI)
        for a in range(6):
            for b in range(a + 1):
                if a % 3 == b % 3:
                    link = load(work[6 + (a + 1) % 3]) + load(work[6 + (a + 2) % 3])
                else:
                    link = load(work[9 - a % 3 - b % 3])
                link = link * inverse
                entry = total(load(work[a]) * load(work[b]) * link * link) * length / (4 * WIDTH)
                out[a, b] = out[b, a] = entry + (out[a, b] if half else 0.0)
