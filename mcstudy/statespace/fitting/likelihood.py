"""The likelihood at eight parameter vectors in one pass, by the programs of `recursion`. The letters are its own."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.lanes import WIDTH, load, store
from mcstudy.kernels.programs import Program, run
from mcstudy.statespace.fitting.recursion import EXPONENT, MANTISSA, SCALES, SQUARES, VALUE, Layout
from mcstudy.statespace.fitting.start import DOUBLINGS, NEGLIGIBLE
from mcstudy.statespace.steps import LOG_TWO_PI
from mcstudy.statespace.symbolic import DETERMINED, VAST


class Likelihood(NamedTuple):
    """A model as `evaluate` takes it. If `matrices` has machine code, that is a function which does all the work."""

    matrices: Program
    """From the parameters to the entries, and to the inputs of the stationary sums."""
    start: Program
    """From those sums to the filter's first state."""
    diffuse: Program
    full: Program
    steady: Program
    layout: Layout
    sums: NDArray[np.int64]
    """The first slot and the size of each group of stationary states."""
    parameters: int
    """The first parameter's slot."""
    settles: bool
    collapses: bool
    """Whether b may be folded into the state once it is well determined."""


@leaf
def take_sample(y: Array, data: Array, slots: Array) -> int:
    """Lay a sample out as the programs read it, and return how many values it has.

    A series' scale is the variance of its changes from one observed value to the next.
    """
    length, series = y.shape
    count, gap = 0, length
    for t in range(length - 1, -1, -1):
        for i in range(series):
            seen = not math.isnan(y[t, i])
            data[t, i], data[t, series + i] = y[t, i] if seen else 0.0, seen
            count, gap = count + seen, gap if seen else t
        data[t, 2 * series] = gap
    for i in range(series):
        last, changes, total, squares = math.nan, 0, 0.0, 0.0
        for t in range(length):
            change = y[t, i] - last
            if not math.isnan(change):
                changes, total, squares = changes + 1, total + change, squares + change * change
            last = last if math.isnan(y[t, i]) else y[t, i]
        scale = max(squares - total * total / changes, 1e-12 * squares) / changes
        for lane in range(WIDTH):
            slots[SCALES + i, lane] = scale if scale > 0.0 else 1.0
    return count


@leaf
def evaluate(model: Likelihood, slots: Array, data: Array, out: Array, count: int) -> None:
    """Fill the slots `VALUE`, the negative log-likelihood, and `SQUARES`, from the parameters' slots.

    `out` gets every v and 1 / F, by (date, series and which of the two, lane). `count` is the number of values.
    """
    run(model.matrices, slots, data, out, 0, data.shape[0] if model.matrices.address else 1)
    if model.matrices.address:
        return
    for group in range(model.sums.shape[0]):
        _stationary(slots[model.sums[group, 0] :], model.sums[group, 1])
    run(model.start, slots, data, out, 0, 1)
    at, length, t = model.layout, data.shape[0], 0
    diffuse = at.columns > 0
    while diffuse and t < length:
        step = min(max(t // 4, 1), 32) if t else (at.columns - 1) // at.series + 1
        end = min(t + (step if model.collapses else 32), length)
        run(model.diffuse, slots, data, out, t, end)
        t, diffuse = end, not (model.collapses and _collapse(at, slots))
        for slot in range(at.effects, at.triangle if diffuse else 0):  # Subnormal numbers are slow.
            store(load(slots[slot]) + 1e-90 - 1e-90, slots[slot])
    _drop_diffuse_errors(slots, out, t)
    while t < length:
        end = min(t + max(t // 4, 6), length) if model.settles else length
        run(model.full, slots, data, out, t, end)
        t = end
        gap = int(data[t, 2 * at.series]) if t < length else t
        if gap > t and _has_settled(out, t, at.states):
            run(model.steady, slots, data, out, t, gap)
            t = gap
    for lane in range(WIDTH):
        mantissa = slots[MANTISSA, lane]
        log_product = math.log(mantissa) + math.log(2.0) * slots[EXPONENT, lane] if mantissa > 0.0 else math.nan
        value = 0.5 * (count * LOG_TWO_PI - log_product + slots[SQUARES, lane] - at.columns * math.log(VAST))
        for k in range(at.columns if diffuse else 0):
            value = value if slots[at.triangle + k * (at.columns + 2), lane] < DETERMINED else math.nan
        slots[VALUE, lane] = value


@leaf
def _stationary(slots: Array, n: int) -> None:
    """As `start._stationary`. The slots hold T, then P, then the mean, then n^2 of work space."""
    P, mean, work = n * n, 2 * n * n, 2 * n * n + n
    zero = 0.0 * load(slots[0])
    for _ in range(DOUBLINGS):
        for i in range(n):
            total = zero
            for k in range(n):
                total = total + load(slots[i * n + k]) * load(slots[mean + k])
            store(total, slots[work + i])
        for i in range(n):
            store(load(slots[mean + i]) + load(slots[work + i]), slots[mean + i])
        _multiply(slots, n, 0, P, work)
        for i in range(n):
            for j in range(i + 1):
                total = load(slots[P + i * n + j])
                for k in range(n):
                    total = total + load(slots[work + i * n + k]) * load(slots[j * n + k])
                store(total, slots[P + i * n + j])
                store(total, slots[P + j * n + i])
        _multiply(slots, n, 0, 0, work)
        size = zero
        for i in range(n * n):
            store(load(slots[work + i]), slots[i])
            size = size + abs(load(slots[i]))
        store(size, slots[work])
        more = False
        for lane in range(WIDTH):
            more |= slots[work, lane] >= NEGLIGIBLE
        if not more:
            break
    for lane in range(WIDTH):
        if not slots[work, lane] < NEGLIGIBLE:
            slots[mean, lane] = math.nan


@leaf(forceinline=True)
def _multiply(slots: Array, n: int, a: int, b: int, out: int) -> None:
    for i in range(n):
        for j in range(n):
            total = load(slots[a + i * n]) * load(slots[b + j])
            for k in range(1, n):
                total = total + load(slots[a + i * n + k]) * load(slots[b + k * n + j])
            store(total, slots[out + i * n + j])


@leaf
def _collapse(at: Layout, slots: Array) -> bool:
    """Fold b's estimate and variance into the state, unless that variance is so large that it would cost digits."""
    m, d, B, U = at.states, at.columns, at.loadings, at.triangle
    for k in range(d):
        for lane in range(WIDTH):
            if slots[U + k * (d + 2), lane] > DETERMINED:
                return False
    excess = 0.0 * load(slots[U]) - 1e3 * at.series
    for i in range(m):  # B = A inv(U).
        added = -1e3 * load(slots[at.covariance + i * (m + 1)])
        for k in range(d):
            total = load(slots[at.effects + i * d + k])
            for j in range(k):
                total = total - load(slots[B + i * d + j]) * load(slots[U + j * (d + 1) + k])
            store(total, slots[B + i * d + k])
            added = added + total * total * load(slots[U + k * (d + 2)])
        excess = excess + added * load(slots[at.weights + i])
    store(excess, slots[VALUE])
    for lane in range(WIDTH):
        if slots[VALUE, lane] > 0.0:
            return False
    for i in range(m):
        for k in range(d):
            own = load(slots[B + i * d + k])
            store(load(slots[at.mean + i]) + own * load(slots[U + k * (d + 1) + d]), slots[at.mean + i])
            own = own * load(slots[U + k * (d + 2)])
            for j in range(i + 1):
                entry = slots[at.covariance + i * m + j]
                store(load(entry) + own * load(slots[B + j * d + k]), entry)
    return True


@leaf
def _drop_diffuse_errors(slots: Array, out: Array, dates: int) -> None:
    """Give no precision to an error that went to determine b in any lane. It says nothing of the parameters."""
    for t in range(dates):
        for i in range(out.shape[1] // 2):
            precisions, diffuse = out[t, 2 * i + 1], False
            for lane in range(WIDTH):
                diffuse |= precisions[lane] * slots[SCALES + i, 0] < 1e-14
            for lane in range(WIDTH if diffuse else 0):
                out[t, 2 * i, lane] = precisions[lane] = 0.0


@leaf
def _has_settled(out: Array, t: int, states: int) -> bool:
    """Whether every F has stood still for more dates than there are states. A change in P would have shown by then."""
    if t <= states + 1:
        return False
    for date in range(t - states - 2, t - 1):
        for row in range(1, out.shape[1], 2):
            for lane in range(WIDTH):
                if abs(out[date, row, lane] - out[t - 1, row, lane]) >= 1e-12 * out[t - 1, row, lane]:
                    return False
    return True
