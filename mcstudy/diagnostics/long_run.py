"""The influence functions' long-run covariances under normality, as stages after a `Smoother`'s.

With A the covariance of the tested smoothed shocks at two dates and B = A A', Propositions 2 and 5
reduce to sums over all lags, negative ones too:

    kurtosis  tr(B)^2 / 2 + tr(B^2)
    skewness  2 tr(B) A + 4 B A

Between single shocks these are 1.5 A^4 and 6 A^3. A is taken in the steady state, as in the paper. A
sample with gaps, a model that varies by date and a filter that does not settle have none: the sums then
run over the sample's own pairs of dates, which gives the exact covariance. The other letters are those of
`statespace.shocks`: A is C at the later date, carried back to the earlier one, less W W'.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mcstudy.diagnostics.hypotheses import JOINT, REDUCED_FORM, Test
from mcstudy.kernels.expressions import above, total
from mcstudy.kernels.stages import ACTIVE, EARLIER, LENGTH, ONCE, PAIRS, REPEAT, WEIGHT, Stage
from mcstudy.statespace import symbolic
from mcstudy.statespace.block_smoother import Matrices, Smoother
from mcstudy.statespace.symbolic import dot, moved, product, symmetric


class LongRun:
    """Adds the stages that fill `covariances`: for each test, the slots of its kurtosis and skewness matrices.

    In the steady state, the slot `unsettled` is left above 0 if there is none.
    """

    def __init__(self, smoother: Smoother, tests: Sequence[Test], variances: tuple[Any, ...], steady: bool) -> None:
        self.smoother, self.stages, self.tests = smoother, smoother.stages, tests
        self.covariances = [[self.stages.symmetric(size) for size in test.sizes] for test in tests]
        self.unsettled = self.stages.slots(1)[0]
        G, C, W, N = variances
        self._links, self._scales, self._peaks = (
            self.stages.slots(*shape) for shape in (C.shape, [len(G)], [C.shape[1]])
        )
        self._white_noise()
        if steady:
            self._in_steady_state(N)
        else:
            self._over_pairs(G, C, W)

    def _white_noise(self) -> None:
        """For prediction errors: n (n + 2) / 2 and 2 (n + 2) I at a date that has n of them."""
        stage, present = self.smoother.forward, self.smoother.present
        n = total(present)
        for test, (kurtosis, skewness) in zip(self.tests, self.covariances, strict=True):
            if test.kind == REDUCED_FORM:
                places, terms = (
                    [kurtosis[0, 0], *skewness.diagonal()],
                    np.array([0.5 * n, *(2.0 * present)]) * (n + 2.0),
                )
                if self.smoother.pattern.regular:
                    stage.store(places, terms)
                else:
                    stage.add(places, terms * (1.0 / stage.slot(LENGTH)))

    def _in_steady_state(self, N: Any) -> None:
        smoother, complete, P = self.smoother, [1.0] * self.smoother.series, self.smoother.covariance
        gains, precisions = self.stages.slots(smoother.series, smoother.states), self.stages.slots(smoother.series)
        self.stages.stage(ONCE).store(ACTIVE, 1.0)
        stage = self.stages.stage(REPEAT)
        own = smoother.matrices(stage)
        _settle(stage, P, smoother.predict(smoother.update(stage.slot(P), own, complete)[0], own))

        stage = self.stages.stage(ONCE)
        found = smoother.update(stage.slot(P), smoother.matrices(stage), complete)
        stage.store([*gains.ravel(), *precisions], [*found[1].ravel(), *found[2]])
        stage.store([self.unsettled, ACTIVE], [stage.slot(ACTIVE), 1.0 - stage.slot(ACTIVE)])

        def variances(stage: Stage) -> tuple[Any, Any, Any]:
            own = smoother.matrices(stage)
            return symbolic.smoothed_variances(
                stage.slot(N), own.Z, own.deviations, own.R, stage.slot(gains), stage.slot(precisions)
            )

        stage = self.stages.stage(REPEAT)
        _settle(stage, N, moved(smoother.matrices(stage).T.T, variances(stage)[2]))

        stage = self.stages.stage(ONCE)
        unsettled = stage.slot(self.unsettled) + stage.slot(ACTIVE)
        stage.store(self.unsettled, unsettled)
        self._first_lag(stage, *variances(stage)[:2], 1.0, 1.0 - unsettled)
        stage = self.stages.stage(REPEAT)
        own = smoother.matrices(stage)
        self._next_lag(stage, own, own.T, stage.slot(gains), 1.0, np.zeros((2, len(self._scales), 0), object), 0.0)

    def _over_pairs(self, G: Any, C: Any, W: Any) -> None:
        smoother, lower = self.smoother, np.tril_indices(len(G))
        variances, links, effects = (
            np.empty(G.shape, np.int64),
            self.stages.columns(*C.shape),
            self.stages.columns(*W.shape),
        )
        variances[lower] = variances.T[lower] = self.stages.columns(len(lower[0]))
        for places, values in ((variances, G), (links, C), (effects, W)):
            smoother.backward.record(places, values)

        stage, later, linked = self.stages.stage(PAIRS), self.stages.slots(*W.shape), self.stages.slots(1)[0]
        scales = self._first_lag(stage, stage.column(variances), stage.column(links), stage.slot(WEIGHT), 1.0)
        W = stage.column(effects)
        stage.store(later, W)
        stage.store(linked, above(total(dot(row, row) * scale for row, scale in zip(W, scales, strict=True)), 1e-7))
        stage = self.stages.stage(EARLIER)
        own, following = smoother.matrices(stage), smoother.matrices(stage, 1)
        both = np.array([stage.slot(later), stage.column(effects)])
        self._next_lag(
            stage, own, following.T, stage.column(smoother.gains), stage.slot(WEIGHT), both, stage.slot(linked)
        )

    def _first_lag(self, stage: Stage, G: Any, C: Any, weight: Any, active: Any) -> Any:
        scales = np.array([1.0 / (abs(G[a, a]) + 1e-300) for a in range(len(G))], object)
        stage.store([*self._links.ravel(), *self._scales, ACTIVE], [*C.ravel(), *scales, active])
        stage.store(self._peaks, 0.0)
        self._add(stage, G, None, 0.5 * weight)
        return scales

    def _next_lag(self, stage: Stage, own: Matrices, T: Any, gains: Any, weight: Any, W: Any, linked: Any) -> None:
        """Carry C a date back, and add that lag's terms while C or the diffuse part still links the dates."""
        C, peaks = stage.slot(self._links), stage.slot(self._peaks)
        sizes = product(stage.slot(self._scales)[None], C * C)[0]
        # The terms fall with the power 1.5 of these sizes, or faster.
        alive = above(linked + total(above(size, 1e-7 * peak) for size, peak in zip(sizes, peaks, strict=True)), 0.0)
        active = stage.slot(ACTIVE) * alive
        stage.store(ACTIVE, active)
        stage.store(
            self._peaks, [peak + above(size, peak) * (size - peak) for size, peak in zip(sizes, peaks, strict=True)]
        )

        def carried(rows: Any) -> tuple[Any, Any]:
            steps = [
                symbolic.smoothed_shocks(product(T.T, row), [0.0] * len(own.Z), own.Z, own.deviations, own.R, gains)
                for row in rows
            ]
            return np.array([shocks for shocks, _ in steps]), np.array([r for _, r in steps])

        if 2 * (C.shape[1] + W.shape[2]) < len(C):  # With few states, A is cheaper as the product of two thin matrices.
            right, step = carried(np.eye(C.shape[1]).astype(object))
            thin = np.hstack([C, -W[0]]), np.vstack([right, W[1].T])
            A, C = product(*thin), product(C, step)
        else:
            A, C = carried(C)
            A, thin = A - product(W[0], W[1].T), None
        stage.store(self._links, C * active)
        self._add(stage, A, thin, weight * active)

    def _add(self, stage: Stage, A: Any, thin: Any, weight: Any) -> None:
        """Add a lag's terms and those of its negative, whose A is the transpose."""
        for test, places in zip(self.tests, self.covariances, strict=True):
            members = list(test.members)
            if test.kind == JOINT:
                own = None if thin is None else (thin[0][members], thin[1][:, members])
                terms = _joint_terms(A[np.ix_(members, members)], own, weight)
            elif test.kind != REDUCED_FORM:
                x = A[np.ix_(members, members)]
                terms = _both_ways(x * x * (x * x), 1.5 * weight), _both_ways(x * x * x, 6.0 * weight)
            else:
                continue
            for own_places, values in zip(places, terms, strict=True):
                stage.add(own_places, values)


def _joint_terms(A: Any, thin: Any, weight: Any) -> tuple[Any, Any]:
    if thin is None or 2 * thin[0].shape[1] >= len(A):
        B = symmetric(len(A), lambda a, b: dot(A[a], A[b]))
        cubed = product(B, A)
    else:  # With A = L R, B has the eigenvalues of R R' L' L, and B A = L (R R' L' L) R.
        L, R = thin
        B = product(product(R, R.T), product(L.T, L))
        cubed = product(product(L, B), R)
    trace = total(B.diagonal())
    kurtosis = weight * (trace * trace + 2.0 * total((B * B.T).ravel()))
    return np.array([[kurtosis]], object), _both_ways(A * (0.5 * trace) + cubed, 4.0 * weight)


def _both_ways(terms: Any, weight: Any) -> Any:
    return symmetric(len(terms), lambda a, b: weight * (terms[a, b] + terms[b, a]))


def _settle(stage: Stage, places: Any, new: Any) -> None:
    """Replace a covariance matrix in the active lanes. A lane stays active until no entry changes, in any units."""
    old, active = stage.slot(places), stage.slot(ACTIVE)
    lower = zip(*np.tril_indices(len(old)), strict=True)
    changes = total(above((new[i, j] - old[i, j]) ** 2, 1e-26 * abs(new[i, i] * new[j, j])) for i, j in lower)
    stage.store(places, symmetric(len(old), lambda i, j: new[i, j] * active + old[i, j] * (1.0 - active)))
    stage.store(ACTIVE, active * above(changes, 0.0))
