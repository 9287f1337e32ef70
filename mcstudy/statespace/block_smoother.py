"""The filter and the disturbance smoother for a block of models, eight samples at a time.

They are `symbolic`'s recursions as `kernels.stages`, written out for the samples that share a pattern of zeros and
ones. A sample's pattern is its own, so its result does not depend on the rest of the block. The letters are those of
`system`, `diffuse` and `shocks`.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels.expressions import above, total
from mcstudy.kernels.stages import BACKWARD, FORWARD, ONCE, Pipeline, Places, Stage, Stages
from mcstudy.statespace import symbolic
from mcstudy.statespace.sparse import without_rounding
from mcstudy.statespace.steps import LOG_TWO_PI
from mcstudy.statespace.symbolic import CANCELLED, DETERMINED, VAST, Terms, dot, moved, product
from mcstudy.statespace.system import System
from mcstudy.statespace.widening import directions, widen

_OTHER, _DATED = 2, 3


@dataclass(frozen=True)
class Pattern:
    """All that decides a smoother's code."""

    shapes: tuple[tuple[int, ...], ...]
    """Of the six matrices."""
    entries: bytes
    """For each of their entries: 0, 1 or -1; or that it is another number, or one that varies by date."""
    directions: tuple[tuple[float, ...], ...]
    """The columns of A."""
    gaps: bool

    @property
    def regular(self) -> bool:
        """Whether the samples are complete, and the matrices that determine variances do not vary."""
        parts = np.split(np.frombuffer(self.entries, np.int8), np.cumsum([math.prod(s) for s in self.shapes])[:-1])
        return not self.gaps and not any((parts[i] == _DATED).any() for i in (1, 2, 4, 5))


class Group(NamedTuple):
    """The samples of a block that share a pattern, and what a `Smoother` needs of the block."""

    pattern: Pattern
    members: Places
    inputs: Array
    data: Array
    dated: Array


def groups(block: System, y: Array) -> Iterator[Group]:
    """Sort a block's samples by pattern. One whose matrices are not finite is in no group."""
    count, length, _ = y.shape
    with np.errstate(invalid="ignore"):
        deviations = np.sqrt(block.noise_variances)
    matrices = *block[:2], deviations, block.drift, without_rounding(block.transition), block.shock_loadings
    flat = [matrix.reshape(*matrix.shape[:2], -1) for matrix in matrices]
    first = _side_by_side([matrix[:, 0] for matrix in flat])
    codes = np.where((first == 0) | (np.abs(first) == 1), first, _OTHER).astype(np.int8)
    finite = np.isfinite(first).all(axis=1) & np.isfinite(block.diffuse).all(axis=(1, 2))
    if any(matrix.shape[1] > 1 for matrix in flat):
        codes[_side_by_side([(matrix != matrix[:, :1]).any(axis=1) for matrix in flat])] = _DATED
    gaps = np.isnan(y.reshape(count, -1).sum(axis=1))
    keys = _side_by_side(
        [codes, gaps[:, None].astype(np.int8), block.diffuse.reshape(len(block.diffuse), -1).view(np.int8)]
    )
    left = np.flatnonzero(np.broadcast_to(finite, count))
    while left.size:
        same, leader = (keys[left] == keys[left[0]]).all(axis=1), left[0]
        own, A = codes[min(leader, len(codes) - 1)], directions(block.diffuse[min(leader, len(block.diffuse) - 1)])
        shapes = tuple(matrix.shape[2:] for matrix in matrices)
        pattern = Pattern(shapes, own.tobytes(), tuple(map(tuple, A.T.tolist())), bool(gaps[leader]))
        covariance, reach = widen(block, A)
        start = block.initial_mean, covariance[:, *np.tril_indices(len(A))], reach.reshape(len(reach), -1)
        varying = np.split(own == _DATED, np.cumsum([matrix.shape[2] for matrix in flat])[:-1])
        dated = [matrix[..., chosen] for matrix, chosen in zip(flat, varying, strict=True) if chosen.any()]
        data = np.concatenate([np.nan_to_num(y), ~np.isnan(y)], axis=2) if pattern.gaps else y
        inputs = _side_by_side([first[:, own == _OTHER], *start])
        yield Group(pattern, left[same], inputs, data, _side_by_side(dated) if dated else np.zeros((1, 0, 0)))
        left = left[~same]


def _side_by_side(arrays: list[Any]) -> Any:
    count = max(map(len, arrays))
    return np.concatenate([np.broadcast_to(array, (count, *array.shape[1:])) for array in arrays], axis=-1)


class Matrices(NamedTuple):
    """A date's matrices, traced."""

    intercept: Any
    Z: Any
    deviations: Any
    drift: Any
    T: Any
    R: Any


class Smoother:
    """Adds a pattern's filter and smoother to some stages. Others may add to its two passes what they need.

    Attributes:
        forward: The filter's pass, with each series' standardized error in `errors`, and in `present` 1 if it has one.
        backward: The smoother's pass, with the smoothed `shocks`. `variances` adds their G, C and W to it.
    """

    def __init__(self, stages: Stages, pattern: Pattern) -> None:
        self.stages, self.pattern = stages, pattern
        self.series, self.states = N, m = pattern.shapes[1]
        self.columns = d = len(pattern.directions)
        self._codes = np.frombuffer(pattern.entries, np.int8)
        self._entries = stages.slots(int((self._codes == _OTHER).sum()))
        self._mean, self.covariance, self._reach = stages.slots(m), stages.symmetric(m), stages.slots(N, d)
        self._effects, self._triangle, self._terms = stages.slots(m, d), stages.slots(d, d + 1), stages.slots(3)
        self._counted, self._impossible, self._unknown = stages.slots(3)
        self._estimate, self._root = stages.slots(d), stages.slots(d, d)
        self._data, self._dated = (
            stages.columns(1 + pattern.gaps, N),
            stages.columns(int((self._codes == _DATED).sum())),
        )
        self._errors, self._precisions = stages.columns(2, N)
        self.gains, self._regressors = stages.columns(N, m), stages.columns(N, d)
        self.outcome = np.array([*self._terms, self._counted, self._impossible, self._unknown])
        """The slots that `log_likelihoods` takes."""
        begin = stages.stage(ONCE)
        begin.store(self._effects, np.reshape(pattern.directions, (d, m)).T)
        begin.store([*self._triangle.diagonal(), self._terms[1]], [*[VAST] * d, 1.0])
        self.forward = stages.stage(FORWARD)
        self.errors, self.present = self._filter(self.forward)
        self._solve(stages.stage(ONCE))
        self.backward = stages.stage(BACKWARD)
        self.shocks = self._smooth(self.backward)

    def run(
        self, pipeline: Pipeline, group: Group, margin: int, results: Places, columns: Places
    ) -> tuple[Array, Array]:
        """Run the finished stages on a group."""
        places = np.concatenate(
            [self._entries, self._mean, self.covariance[np.tril_indices(self.states)], self._reach.ravel()]
        )
        dated = (self._data.ravel(), group.data), (self._dated, group.dated)
        return pipeline(group.members, (places, group.inputs), dated, max(margin, 1), results, columns)

    def log_likelihoods(self, outcome: Array) -> Array:
        """From the slots of `outcome`. NaN where the data do not determine the diffuse part."""
        squares, mantissa, exponent, counted, impossible, unknown = outcome.T
        with np.errstate(all="ignore"):
            log_product = np.log(mantissa) + math.log(2) * exponent + self.columns * math.log(VAST)
            values = -0.5 * (counted * LOG_TWO_PI - log_product + squares)
        return np.where(impossible > 0, -np.inf, np.where(unknown > 0, np.nan, values))

    def matrices(self, stage: Stage, ahead: int = 0) -> Matrices:
        """The matrices of the stage's date, or of another."""
        entries = self._codes.astype(float).astype(object)
        entries[self._codes == _OTHER], entries[self._codes == _DATED] = (
            stage.slot(self._entries),
            stage.column(self._dated, ahead),
        )
        parts = np.split(entries, np.cumsum([math.prod(shape) for shape in self.pattern.shapes])[:-1])
        return Matrices(*(part.reshape(shape) for part, shape in zip(parts, self.pattern.shapes, strict=True)))

    def update(self, P: Any, own: Matrices, seen: Any) -> tuple[Any, ...]:
        """Condition P on a date's series. Returns it, and by series the gain, 1 / F, F, and 1 if F counts."""
        predicted, gains, precisions, variances, live = P, list[Any](), list[Any](), list[Any](), list[Any]()
        for z, deviation, present in zip(own.Z, own.deviations, seen, strict=True):
            M = product(z[None], P)[0]
            F = dot(z, M) + deviation * deviation
            if isinstance(deviation, float) and deviation == 0:  # The series may be known already.
                present = present * above(F, 1e-14 * dot(z * z, predicted.diagonal()))
                F = F * present + (1.0 - present)
            precision = present / F
            P = symbolic.conditioned(P, M * precision, M)
            for found, value in ((gains, M * precision), (precisions, precision), (variances, F), (live, present)):
                found.append(value)
        return P, np.array(gains, object), np.array(precisions, object), variances, live

    def predict(self, P: Any, following: Matrices) -> Any:
        """The next date's P."""
        R = following.R
        return moved(following.T, P, symbolic.symmetric(len(R), lambda i, j: dot(R[i], R[j])))

    def _filter(self, stage: Stage) -> tuple[Any, Any]:
        own, following, y = self.matrices(stage), self.matrices(stage, 1), stage.column(self._data[0])
        seen = stage.column(self._data[1]) if self.pattern.gaps else [1.0] * self.series
        P, gains, precisions, variances, live = self.update(stage.slot(self.covariance), own, seen)
        a, A, triangle, terms = (
            stage.slot(self._mean),
            stage.slot(self._effects),
            stage.slot(self._triangle),
            Terms(*stage.slot(self._terms)),
        )
        errors, present, impossible = [], [], []
        for i, (z, gain, precision, F) in enumerate(zip(own.Z, gains, precisions, variances, strict=True)):
            v, x = y[i] - own.intercept[i] - dot(z, a), product(z[None], A)[0]
            if live[i] is not seen[i]:
                size = abs(y[i]) + total(abs(entry) for entry in z * a)
                impossible.append((seen[i] - live[i]) * above(abs(v), 1e-7 * size))
            a, A = a + gain * v, A - np.outer(gain, x)
            stage.record(
                [self._errors[i], self._precisions[i], *self.gains[i], *self._regressors[i]], [v, precision, *gain, *x]
            )
            if self.columns:
                v, wider = symbolic.rotate(triangle, x * live[i], v, F, CANCELLED**2 * stage.slot(self._reach[i]))
                precision = live[i] / wider
            terms.add(v, precision, live[i], split=self.columns > 0 or i % 4 == 3 or i == self.series - 1)
            present.append(live[i] * (above(DETERMINED * F, wider) if self.columns else 1.0))
            errors.append(v * present[i] * (precision.sqrt() if not isinstance(precision, float) else precision**0.5))
        A = product(following.T, A)
        stage.store(self._effects, A * np.frompyfunc(lambda x: above(abs(x), 1e-70), 1, 1)(A))  # Subnormals are slow.
        stage.store(self._mean, product(following.T, a) + following.drift)
        stage.store(self.covariance, self.predict(P, following))
        stage.store(
            self._triangle[np.triu_indices(self.columns, m=self.columns + 1)],
            triangle[np.triu_indices(self.columns, m=self.columns + 1)],
        )
        stage.store(self._terms, [terms.squares, terms.mantissa, terms.exponent])
        stage.add([self._counted, self._impossible], np.array([total(live), total(impossible)], object))
        return np.array(errors, object), np.array(present, object)

    def _solve(self, stage: Stage) -> None:
        """b, and inv(U) sqrt(D) with no variance along a direction that the data do not determine."""
        d, triangle = self.columns, stage.slot(self._triangle)
        known = [above(DETERMINED, triangle[j, j]) for j in range(d)]
        solved = np.full((d, d + 1), 0.0, object)
        for j in range(d - 1, -1, -1):
            solved[j, j], solved[j, d] = (triangle[j, j] * known[j]).sqrt(), triangle[j, d]
            solved[j] -= product(triangle[None, j, j + 1 : d], solved[j + 1 :])[0]
        stage.store(np.column_stack([self._root, self._estimate]), solved)
        stage.store(self._unknown, d - total(known))

    def _smooth(self, stage: Stage) -> Any:
        own, r, b = self.matrices(stage), self.stages.slots(self.states), stage.slot(self._estimate)
        errors = stage.column(self._errors) - product(stage.column(self._regressors), b)
        scaled, gains = errors * stage.column(self._precisions), stage.column(self.gains)
        shocks, later = symbolic.smoothed_shocks(stage.slot(r), scaled, own.Z, own.deviations, own.R, gains)
        stage.store(r, product(own.T.T, later))
        return shocks

    def variances(self) -> tuple[Any, Any, Any, Any]:
        """Add the variances to the backward pass. Returns G, C and W, and the slots of N."""
        stage, N, r = self.backward, self.stages.symmetric(self.states), self.stages.slots(self.columns, self.states)
        own, gains, precisions = self.matrices(stage), stage.column(self.gains), stage.column(self._precisions)
        G, C, later = symbolic.smoothed_variances(stage.slot(N), own.Z, own.deviations, own.R, gains, precisions)
        stage.store(N, moved(own.T.T, later))
        scaled = product(np.triu(stage.slot(self._root)).T, stage.column(self._regressors).T) * precisions
        W = np.empty((len(G), self.columns), object)
        for k in range(self.columns):
            W[:, k], later = symbolic.smoothed_shocks(stage.slot(r[k]), scaled[k], own.Z, own.deviations, own.R, gains)
            stage.store(r[k], product(own.T.T, later))
        return symbolic.symmetric(len(G), lambda a, b: G[a, b] - dot(W[a], W[b])), C, W, N


def smooth_block(block: System, y: Array, shock_count: int) -> tuple[Array, Array]:
    """Each sample's log-likelihood, and its smoothed shocks by (sample, shock, date). NaN if it is in no group."""
    values, shocks = np.full(len(y), np.nan), None
    for group in groups(block, y):
        smoother, pipeline, columns = _shock_stages(group.pattern, shock_count)
        outcome, found = smoother.run(pipeline, group, 1, smoother.outcome, columns)
        values[group.members] = smoother.log_likelihoods(outcome)
        if len(found) == len(y):
            return values, found
        shocks = np.full((len(y), *found.shape[1:]), np.nan) if shocks is None else shocks
        shocks[group.members] = found
    return values, np.full((len(y), shock_count, y.shape[1]), np.nan) if shocks is None else shocks


@functools.lru_cache(64)
def _shock_stages(pattern: Pattern, shock_count: int) -> tuple[Smoother, Pipeline, Places]:
    smoother = Smoother(Stages(), pattern)
    columns = smoother.stages.columns(shock_count)
    smoother.backward.record(columns, smoother.shocks[:shock_count])
    return smoother, smoother.stages.finish(), columns
