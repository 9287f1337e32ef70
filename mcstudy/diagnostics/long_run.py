"""The influence functions' long-run covariances under normality.

With A the covariance of the tested smoothed shocks at two dates and B = A A', Propositions 2 and 5
reduce to sums over all lags, negative ones too:

    kurtosis  tr(B)^2 / 2 + tr(B^2)
    skewness  2 tr(B) A + 4 B A

Between single shocks these are 1.5 A^4 and 6 A^3. A is taken in the steady state, as in the paper. A
sample with gaps, a model that varies by date and a filter that does not settle have none: the sums then
run over the sample's own pairs of dates, which gives the exact covariance.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.diagnostics.hypotheses import JOINT, REDUCED_FORM, Plan
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import copy, fill
from mcstudy.statespace.diffuse import COLUMNS, DATES
from mcstudy.statespace.filtering import PREDICTED, Record
from mcstudy.statespace.shocks import MIDDLE, ShockMoments, step_links_back, take_products
from mcstudy.statespace.steady import settle_filter, settle_smoother
from mcstudy.statespace.system import System

KURTOSIS, SKEWNESS = 0, 1
_MAX_STEPS = 3000
_NEAR = 100


class LongRun(NamedTuple):
    """The covariances by (test, kurtosis or skewness, row, row), and work space."""

    covariances: Array
    steady_filter: Record
    steady_smoother: ShockMoments
    links: Array
    matrices: Array
    vectors: Array


@leaf
def long_run_covariances(
    system: System,
    record: Record,
    sizes: NDArray[np.int64],
    shocks: ShockMoments,
    regular: bool,
    plan: Plan,
    out: LongRun,
) -> None:
    """Fill ``out.covariances``. `sizes` are the diffuse part's.

    `regular` says that the sample is complete and the model time-invariant.
    """
    length = record.source.size
    fill(out.covariances, 0.0)
    copy(shocks.matrices[MIDDLE], out.steady_smoother.matrices[0])
    last = record.covariances[record.source[length - 1], PREDICTED]
    if (
        regular
        and settle_filter(system, last, out.steady_filter, _MAX_STEPS)
        and settle_smoother(system, out.steady_filter, out.steady_smoother, _MAX_STEPS)
    ):
        _add_date(system, out.steady_filter, out.steady_smoother, _MAX_STEPS, 0, 1.0, 1.0, plan, out)
    else:
        # Shocks that never decorrelate would make this quadratic in the length: only some dates look far back.
        stride = length // 500 + 1
        for date in range(length):
            far_weight = stride / length if date % stride == stride // 2 else 0.0
            columns = sizes[COLUMNS] if date < sizes[DATES] else 0
            _add_date(system, record, shocks, date, columns, 1.0 / length, far_weight, plan, out)


@leaf
def _add_date(
    system: System,
    record: Record,
    shocks: ShockMoments,
    date: int,
    columns: int,
    weight: float,
    far_weight: float,
    plan: Plan,
    out: LongRun,
) -> None:
    """Add the terms between a date and those before it. A record of one date stands for all dates.

    `columns` is the number of columns of the date's W, which is 0 once the start is forgotten.
    """
    last, C, A, peak = record.source.size - 1, out.links, out.matrices[0], out.vectors[1]
    stored = shocks.source[date] if last > 0 else 0
    G = shocks.variances[stored]
    copy(shocks.links[stored], C)
    fill(peak, 0.0)
    _add_lag(G, 0.5 * weight, plan, out)
    for t in range(date - 1, -1, -1):
        alive = False
        for j in range(C.shape[1]):
            size = 0.0
            for a in range(C.shape[0]):
                size += C[a, j] * C[a, j] / (abs(G[a, a]) + 1e-300)
            peak[j] = max(peak[j], size)
            alive |= size > 1e-7 * peak[j]  # The terms fall with its power 1.5, or faster.
        if columns and not alive:  # The diffuse part's error links all dates, though faintly.
            size = _share(shocks.effects[date], G, columns) * _share(shocks.effects[t], G, columns)
            alive = size * math.sqrt(size) * t > 1e-7
        if date - t > _NEAR:
            weight = far_weight
        if not alive or weight == 0.0:
            break
        step_links_back(system, record.gains[record.source[min(t, last)]], t, C, A, out.vectors[0])
        if columns:
            take_products(shocks.effects[date], shocks.effects[t], columns, A)
        _add_lag(A, weight, plan, out)


@leaf
def _share(W: Array, G: Array, columns: int) -> float:
    total = 0.0
    for a in range(G.shape[0]):
        for k in range(columns):
            total += W[a, k] * W[a, k] / (abs(G[a, a]) + 1e-300)
    return total


@leaf
def _add_lag(A: Array, weight: float, plan: Plan, out: LongRun) -> None:
    """Add a lag's terms and those of its negative, whose A is the transpose."""
    B = out.matrices[1]
    for test in range(plan.kinds.size):
        size, members = plan.sizes[test], plan.members[test]
        kurtosis, skewness = out.covariances[test, KURTOSIS], out.covariances[test, SKEWNESS]
        if plan.kinds[test] == JOINT:
            trace = squares = 0.0
            for a in range(size):
                for b in range(a + 1):
                    total = 0.0
                    for k in range(size):
                        total += A[members[a], members[k]] * A[members[b], members[k]]
                    B[a, b] = B[b, a] = total
                    squares += total * total * (1.0 if a == b else 2.0)
                trace += B[a, a]
            kurtosis[0, 0] += weight * (trace * trace + 2.0 * squares)
            for a in range(size):
                for b in range(size):
                    total = 0.5 * trace * A[members[a], members[b]]
                    for k in range(size):
                        total += B[a, k] * A[members[k], members[b]]
                    skewness[a, b] += 4.0 * weight * total
                    skewness[b, a] += 4.0 * weight * total
        elif plan.kinds[test] != REDUCED_FORM:
            for a in range(size):
                for b in range(size):
                    x, y = A[members[a], members[b]], A[members[b], members[a]]
                    kurtosis[a, b] += 1.5 * weight * (x * x * x * x + y * y * y * y)
                    skewness[a, b] += 6.0 * weight * (x * x * x + y * y * y)


@leaf
def white_noise_covariances(present: Array, regular: bool, out: Array) -> None:
    """For prediction errors: n (n + 2) / 2 and 2 (n + 2) I at a date that has n of them.

    ``present[i, i, t]`` is 1 if series i has one at date t.
    """
    series, _, length = present.shape
    first = length - 1 if regular else 0
    for t in range(first, length):
        n = 0.0
        for i in range(series):
            n += present[i, i, t]
        out[KURTOSIS, 0, 0] += 0.5 * n * (n + 2) / (length - first)
        for i in range(series):
            out[SKEWNESS, i, i] += 2.0 * (n + 2) * present[i, i, t] / (length - first)
