"""The whole battery for a block of samples, eight at a time: smooth, score, and form the statistics."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.diagnostics.hypotheses import HARVEY_KOOPMAN, INDEPENDENT, REDUCED_FORM, Test
from mcstudy.diagnostics.influence import SampleMoments, scores
from mcstudy.diagnostics.long_run import LongRun
from mcstudy.kernels import jit
from mcstudy.kernels.expressions import Traced
from mcstudy.kernels.linalg import inverse_quadratic_form
from mcstudy.kernels.newey_west import moving_sums
from mcstudy.kernels.stages import BEYOND, FORWARD, Places, Stage, Stages
from mcstudy.statespace.block_smoother import Group, Pattern, Smoother, groups
from mcstudy.statespace.system import System

KURTOSIS, SKEWNESS = 0, 1
FORM, RANK, SIGN = range(3)
"""The last axis of the output: the quadratic form, its degrees of freedom, and its first mean's sign."""


class Details(NamedTuple):
    """One sample's intermediate results. The lists are by test, and then by kurtosis or skewness."""

    shocks: Array
    influence: list[list[Array]]
    """(row, date)."""
    covariances: list[list[Array]]
    estimated: list[list[Array]]
    """The HAC covariances."""


class _Battery:
    """The stages of some tests on one pattern of model. With no `lags`, there are no HAC variances."""

    def __init__(
        self, pattern: Pattern, tests: Sequence[Test], shock_count: int, lags: int | None, steady: bool
    ) -> None:
        self.stages, self.lags = Stages(), lags
        self.smoother = smoother = Smoother(self.stages, pattern)
        variances = smoother.variances()
        self._rows: dict[tuple[int, Any], tuple[int, int]] = {}
        self.shocks = self.stages.columns(shock_count)
        if lags is not None:
            smoother.backward.record(self.shocks, smoother.shocks[:shock_count])
        second, moments = self.stages.stage(FORWARD), {}
        for a in sorted({a for test in tests if test.kind == HARVEY_KOOPMAN for a in test.members}):
            own = SampleMoments(self.stages, smoother.backward, smoother.shocks[a], variances[0][a, a], self.shocks[a])
            moments[a] = own.rows(second)
        self.rows = []
        """By test, and kurtosis or skewness: each row's slot for its total, and its column."""
        parts: Any
        for test in tests:
            if test.kind == HARVEY_KOOPMAN:
                stage, parts = second, tuple(zip(*(moments[a] for a in test.members), strict=True))
            elif test.kind == REDUCED_FORM:
                stage, parts = (
                    smoother.forward,
                    scores(test.kind, test.members, smoother.errors, np.diag(smoother.present)),
                )
            else:
                stage, parts = smoother.backward, scores(test.kind, test.members, smoother.shocks, variances[0])
            self.rows.append([np.array([self._row(stage, row) for row in part]) for part in parts])
        self.estimated = [[np.zeros((0, 0), np.int64)] * 2 for _ in tests] if lags is None else self._hac(tests, lags)
        self.long_run = LongRun(smoother, tests, variances, steady)
        self.pipeline = self.stages.finish()
        self._lay_out(tests)

    def _row(self, stage: Stage, value: Any) -> tuple[int, int]:
        """Sum an influence function. Tests that share one share its places."""
        key = id(stage), value.index if isinstance(value, Traced) else ("constant", value)
        if key not in self._rows:
            self._rows[key] = total, column = (
                self.stages.slots(1)[0],
                self.stages.columns(int(self.lags is not None)).sum(),
            )
            stage.add(total, value)
            if self.lags is not None:
                stage.record(column, value)
        return self._rows[key]

    def _hac(self, tests: Sequence[Test], lags: int) -> list[list[Places]]:
        stage = self.stages.stage(BEYOND)
        totals, columns = np.array(list(self._rows.values())).T
        sums = dict(zip(columns, moving_sums(self.stages, stage, columns, totals, lags), strict=True))

        @functools.cache
        def products(a: int, b: int) -> int:
            place = self.stages.slots(1)[0]
            stage.add(place, sums[a] * sums[b])
            return place

        def matrix(own: Places) -> Places:
            return np.array([[products(max(a, b), min(a, b)) for b in own] for a in own], np.int64).reshape(
                len(own), len(own)
            )

        return [
            [matrix(part[: 0 if test.kind == HARVEY_KOOPMAN else None, 1]) for part in parts]
            for test, parts in zip(tests, self.rows, strict=True)
        ]

    def _lay_out(self, tests: Sequence[Test]) -> None:
        """The slots to fetch, and for each quadratic form where it goes and where its inputs are among them."""
        places, forms = [*self.smoother.outcome, self.long_run.unsettled], []
        for i, test in enumerate(tests):
            for part in (KURTOSIS, SKEWNESS):
                totals, first = self.rows[i][part][:, 0], len(places)
                places += totals.tolist()
                for variant, matrix in enumerate((self.long_run.covariances[i][part], self.estimated[i][part])):
                    if matrix.size:
                        clipped = part == KURTOSIS and test.kind == INDEPENDENT
                        forms.append((variant, i, part, len(totals), first, len(places), clipped))
                        places += matrix.ravel().tolist()
        self.results, positions = np.unique(places, return_inverse=True)
        self.positions, self.forms = positions.astype(np.uint32), np.array(forms, np.int64)

    def run(self, group: Group, out: Array, detailed: bool) -> tuple[Places, Details | None]:
        """Fill the group's rows of `out`. Returns the members that have no steady state, which are left as they are."""
        columns = np.concatenate(
            [self.shocks, *(part[:, 1] for parts in self.rows for part in parts)] if detailed else [self.shocks[:0]]
        )
        found, series = self.smoother.run(self.pipeline, group, (self.lags or 0) + 1, self.results, columns)
        count, length = self.smoother.outcome.size, group.data.shape[1]
        outcome, unsettled = found[:, self.positions[:count]], found[:, self.positions[count]] > 0
        possible = np.isfinite(outcome).all(axis=1) & (self.smoother.log_likelihoods(outcome) != -np.inf)
        chosen, divisor = np.flatnonzero(possible & ~unsettled), length * ((self.lags or 0) + 1)
        _form_statistics(found, chosen, group.members, self.positions, self.forms, length, divisor, out)
        if not detailed:
            return group.members[possible & unsettled], None
        slots = np.zeros(self.results[-1] + 1)
        slots[self.results] = found[0]
        sizes = [len(part) for parts in self.rows for part in parts]
        shocks, *centred = np.split(series[0], np.cumsum([self.shocks.size, *sizes])[:-1])
        rows = iter(centred)
        return group.members[possible & unsettled], Details(
            shocks.T,
            [[next(rows) + slots[part[:, :1]] / length for part in parts] for parts in self.rows],
            [[slots[matrix] for matrix in parts] for parts in self.long_run.covariances],
            [[slots[matrix] / divisor for matrix in parts] for parts in self.estimated],
        )


_battery = functools.lru_cache(32)(_Battery)


def run_block(
    block: System, y: Array, tests: tuple[Test, ...], shock_count: int, lags: int | None, detailed: bool = False
) -> tuple[Array, Details | None]:
    """The forms by (sample, theoretical or HAC variance, test, kurtosis or skewness, 3), NaN where there are none.

    With no `lags` there is no HAC variance. `detailed` asks for the details of a block of one sample.
    """
    out, details = np.full((len(y), 1 if lags is None else 2, len(tests), 2, 3), np.nan), None
    for group in groups(block, y):
        for steady in (True, False)[not group.pattern.regular :]:
            if group.members.size:
                left, details = _battery(group.pattern, tests, shock_count, lags, steady).run(group, out, detailed)
                group = group._replace(members=left)
    return out, details


@jit
def _form_statistics(
    found: Array, chosen: Places, members: Places, positions: Any, forms: Places, length: int, divisor: int, out: Array
) -> None:
    most = 0
    for form in range(forms.shape[0]):
        most = max(most, forms[form, 3])
    matrix, x, work = np.empty((most, most)), np.empty(most), np.empty(most)
    for index in chosen:
        for form in range(forms.shape[0]):
            variant, test, part, size = forms[form, 0], forms[form, 1], forms[form, 2], forms[form, 3]
            means, entries, clipped = forms[form, 4], forms[form, 5], forms[form, 6]
            for a in range(size):
                mean = found[index, positions[means + a]] / length
                x[a] = max(mean, 0.0) if clipped else mean
                for b in range(size):
                    matrix[a, b] = found[index, positions[entries + a * size + b]]
            value, rank = inverse_quadratic_form(matrix, x, size, work)
            if rank > 0:
                out[members[index], variant, test, part, FORM] = length * value * (divisor if variant else 1)
                out[members[index], variant, test, part, RANK] = rank
                out[members[index], variant, test, part, SIGN] = math.copysign(1.0, found[index, positions[means]])
