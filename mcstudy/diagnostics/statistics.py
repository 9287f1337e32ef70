"""The whole battery for a block of samples in one compiled call: smooth, score, and form the statistics."""

import math
from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.diagnostics.hypotheses import HARVEY_KOOPMAN, INDEPENDENT, REDUCED_FORM, Plan
from mcstudy.diagnostics.influence import sample_moments, scores
from mcstudy.diagnostics.long_run import KURTOSIS, SKEWNESS, LongRun, long_run_covariances, white_noise_covariances
from mcstudy.kernels import jit, leaf
from mcstudy.kernels.linalg import inverse_quadratic_form, long_sum
from mcstudy.kernels.newey_west import newey_west
from mcstudy.statespace.diffuse import DATES, Diffuse, new_diffuse, run_filter
from mcstudy.statespace.filtering import Record, new_record
from mcstudy.statespace.shocks import (
    ShockMoments,
    new_shock_moments,
    smooth_shock_means,
    smooth_shock_variances,
)
from mcstudy.statespace.steady import new_steady_record
from mcstudy.statespace.system import System, is_invariant, member

# The last axis of the output: the quadratic form, its degrees of freedom, and its first mean's sign.
FORM, RANK, SIGN = range(3)


class Work(NamedTuple):
    """A battery's storage. After a call it describes the block's last sample."""

    influence: Array
    """(test, kurtosis or skewness, row, date)."""
    variances: Array
    """G as (shock, shock, date)."""
    errors: Array
    """The standardized prediction errors as (series, date), 0 where there is none."""
    error_variances: Array
    sums: Array
    matrix: Array
    vectors: Array


def new_storage(
    system: System, length: int, plan: Plan, lags: int
) -> tuple[Record, Diffuse, ShockMoments, LongRun, Work]:
    """Storage for any number of samples of one length."""
    series, states = system.design.shape[-2:]
    count, (tests, rows) = system.shock_loadings.shape[-1] + series, plan.members.shape
    long_run = LongRun(
        np.empty((tests, 2, rows, rows)),
        new_steady_record(series, states),
        new_shock_moments(1, count, states),
        np.empty((count, states)),
        np.empty((2, count, count)),
        np.empty((2, states)),
    )
    work = Work(
        np.empty((tests, 2, rows, length)),
        np.empty((count, count, length)),
        np.empty((series, length)),
        np.zeros((series, series, length)),
        np.empty((rows, length + lags)),
        np.empty((rows, rows)),
        np.empty((3, rows)),
    )
    record, diffuse = new_record(length, series, states), new_diffuse(length, series, states)
    return record, diffuse, new_shock_moments(length, count, states), long_run, work


@jit
def run_block(
    block: System,
    samples: Array,
    plan: Plan,
    lags: int,
    record: Record,
    diffuse: Diffuse,
    shocks: ShockMoments,
    long_run: LongRun,
    work: Work,
    out: Array,
) -> None:
    """Fill `out`, which is (replication, theoretical or HAC variance, test, kurtosis or skewness, 3)."""
    for index in range(samples.shape[0]):
        system, y = member(block, index), samples[index]
        if not math.isfinite(run_filter(system, y, record, diffuse)):
            continue
        smooth_shock_means(system, record, shocks.means, shocks.vectors)
        smooth_shock_variances(system, record, diffuse, shocks)
        regular = is_invariant(system) and _is_complete(y)
        long_run_covariances(system, record, diffuse.sizes, shocks, regular, plan, long_run)
        _lay_out(record, diffuse, shocks, work)
        for test in range(plan.kinds.size):
            if plan.kinds[test] == REDUCED_FORM:
                white_noise_covariances(work.error_variances, regular, long_run.covariances[test])
            _fill_influence(shocks.means, plan, test, work)
            _form_statistics(long_run.covariances[test], plan, test, lags, work, out[index])


@leaf
def _is_complete(y: Array) -> bool:
    complete, flat = True, y.flat
    for i in range(y.size):
        complete &= not math.isnan(flat[i])
    return complete


@leaf
def _lay_out(record: Record, diffuse: Diffuse, shocks: ShockMoments, work: Work) -> None:
    """Put dates on the last axis, a run of dates with the same variances at a time."""
    length, start = record.source.size, 0
    for end in range(1, length + 1):
        if end < length and shocks.source[end] == shocks.source[start]:
            continue
        G, precisions = shocks.variances[shocks.source[start]], record.precisions[record.source[start]]
        for a in range(G.shape[0]):
            for b in range(a + 1):
                run, value = work.variances[a, b, start:end], G[a, b]
                for t in range(run.size):
                    run[t] = value
        for i in range(precisions.size):
            scale = math.sqrt(precisions[i])
            errors, standardized = record.errors[start:end, i], work.errors[i, start:end]
            present = work.error_variances[i, i, start:end]
            for t in range(present.size):
                standardized[t], present[t] = scale * errors[t], scale > 0.0
        start = end
    for t in range(diffuse.sizes[DATES]):
        for i in range(work.errors.shape[0]):
            error, precision = diffuse.innovations[t, i, 0], diffuse.innovations[t, i, 1]
            work.errors[i, t], work.error_variances[i, i, t] = error * math.sqrt(precision), precision > 0.0


@leaf
def _fill_influence(e: Array, plan: Plan, test: int, work: Work) -> None:
    kind, members, G = plan.kinds[test], plan.members[test, : plan.sizes[test]], work.variances
    kurtosis, skewness = work.influence[test, KURTOSIS], work.influence[test, SKEWNESS]
    if kind == REDUCED_FORM:
        e, G = work.errors, work.error_variances
    if kind < INDEPENDENT:
        scores(e, G, members, kind == REDUCED_FORM, kurtosis[0], skewness, work.sums)
        return
    for a in range(members.size):
        if kind == INDEPENDENT:
            scores(e, G, members[a : a + 1], kind == INDEPENDENT, kurtosis[a], skewness[a:], work.sums)
        else:
            sample_moments(e[members[a]], G[members[a], members[a]], kurtosis[a], skewness[a])


@leaf
def _form_statistics(covariances: Array, plan: Plan, test: int, lags: int, work: Work, out: Array) -> None:
    kind, means, x, matrix = plan.kinds[test], work.vectors[0], work.vectors[1], work.matrix
    for part in range(2):
        size = 1 if part == KURTOSIS and kind < INDEPENDENT else plan.sizes[test]
        rows = work.influence[test, part, :size]
        length, one_sided = rows.shape[1], part == KURTOSIS and kind == INDEPENDENT
        for a in range(size):
            means[a] = long_sum(rows[a]) / length
        for estimated in range(1 if kind == HARVEY_KOOPMAN else 2):
            if estimated:
                newey_west(rows, means, lags, matrix, work.sums)
            for a in range(size):
                x[a] = max(means[a], 0.0) if one_sided else means[a]
                if not estimated:
                    for b in range(size):
                        matrix[a, b] = covariances[part, a, b]
            form, rank = inverse_quadratic_form(matrix, x[:size], work.vectors[2])
            if rank > 0:
                result = out[estimated, test, part]
                result[FORM], result[RANK], result[SIGN] = length * form, rank, math.copysign(1.0, means[0])
