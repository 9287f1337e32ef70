"""The tests' influence functions at one date, on traced numbers.

With e the smoothed shocks under test and G their variance, Propositions 1 and 4 reduce to

    kurtosis  [(e'e)^2 - 2 tr(G) e'e - 4 e'Ge + tr(G)^2 + 2 tr(G^2)] / 4
    skewness  e (e'e - tr G) - 2 G e
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mcstudy.diagnostics.hypotheses import INDEPENDENT
from mcstudy.kernels.stages import Stage, Stages


def scores(kind: int, members: Sequence[int], e: Any, G: Any) -> tuple[list[Any], list[Any]]:
    """A score test's kurtosis rows and skewness rows. A joint test has one of the first."""
    if kind == INDEPENDENT:
        singly = [_joint_scores([a], e, G) for a in members]
        return [kurtosis[0] for kurtosis, _ in singly], [skewness[0] for _, skewness in singly]
    return _joint_scores(members, e, G)


def _joint_scores(members: Sequence[int], e: Any, G: Any) -> tuple[list[Any], list[Any]]:
    excess = _sum(e[a] * e[a] - G[a, a] for a in members)
    moved = [_sum(G[a, b] * e[b] for b in members) for a in members]
    own = _sum(G[a, a] * G[a, a] for a in members)
    between = _sum(G[a, b] * G[a, b] for i, a in enumerate(members) for b in members[i + 1 :])
    kurtosis = (
        0.25 * excess * excess + 0.5 * own + between - _sum(e[a] * x for a, x in zip(members, moved, strict=True))
    )
    return [kurtosis], [e[a] * excess - 2.0 * x for a, x in zip(members, moved, strict=True)]


def _sum(terms: Iterable[Any]) -> Any:
    """From the last term back, so that a test of the later shocks shares its sums with the test of all."""
    return sum(reversed(list(terms)), 0.0)


class SampleMoments:
    """Harvey and Koopman's rows for one shock, on the scale of `scores`.

    The shock is centred and scaled by its sample moments, so this takes two passes. Where G is constant the rows' means
    are G^2 / 4 times the excess kurtosis and G^1.5 times the skewness; elsewhere G weights the dates.
    """

    def __init__(self, stages: Stages, first: Stage, e: Any, G: Any, column: int) -> None:
        self._sums, self._columns = stages.slots(5), [column, stages.columns(1)[0]]
        first.add(self._sums, np.array([e, G, e * e, e * G, G * G], object))
        first.record(self._columns, [e, G])

    def rows(self, second: Stage) -> tuple[Any, Any]:
        """The kurtosis row and the skewness row."""
        (e, G), (total, weight, ee, eG, GG) = second.column(self._columns), second.slot(self._sums)
        centre = total / weight
        z = (e - centre * G) * (weight / (ee - 2.0 * centre * eG + centre * centre * GG)).sqrt()
        return 0.25 * (z * z * (z * z) - 3.0 * G * G), z * z * z
