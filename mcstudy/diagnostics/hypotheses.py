"""Which shocks are tested, and against what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcstudy.errors import InputError

JOINT, REDUCED_FORM, INDEPENDENT, HARVEY_KOOPMAN = range(4)


@dataclass(frozen=True)
class Hypothesis:
    """One test of a battery. The functions of this package make one."""

    kind: int
    """Which of the four functions made it."""
    shocks: tuple[int, ...] = ()
    """The positions of the shocks that it covers; none for the reduced form."""


def joint(shocks: Sequence[int]) -> Hypothesis:
    """The score test against a joint generalized hyperbolic law for these shocks: H_J, H_Sf or H_Sv."""
    return Hypothesis(JOINT, _positions(shocks))


def independent(shocks: Sequence[int]) -> Hypothesis:
    """The score test against a generalized hyperbolic law of its own for each of these shocks: H_I."""
    return Hypothesis(INDEPENDENT, _positions(shocks))


def harvey_koopman(shocks: Sequence[int]) -> Hypothesis:
    """The two-sided tests of Harvey and Koopman (1992), on the smoothed shocks' skewness and kurtosis."""
    return Hypothesis(HARVEY_KOOPMAN, _positions(shocks))


def reduced_form() -> Hypothesis:
    """The score test on the standardized one-step prediction errors: Red."""
    return Hypothesis(REDUCED_FORM)


def standard_tests(shock_count: int, signal: Sequence[int] = (0,)) -> dict[str, Hypothesis]:
    """The paper's tests for a model whose `signal` shocks are f and whose other shocks are v."""
    every = range(shock_count)
    rest = [i for i in every if i not in _positions(signal)]
    if not rest:
        return {
            "H_J": joint(every),
            "Red": reduced_form(),
            "HK": harvey_koopman(every),
            "H_I": independent(every),
        }
    return {
        "H_J": joint(every),
        "H_Sf": joint(signal),
        "H_Sv": joint(rest),
        "Red": reduced_form(),
        "HK_f": harvey_koopman(signal),
        "HK_v": harvey_koopman(rest),
        "H_I": independent(every),
    }


class Test(NamedTuple):
    """A hypothesis, checked against a model."""

    kind: int
    members: tuple[int, ...]
    """The shocks that it covers, or for Red the series."""

    @property
    def sizes(self) -> tuple[int, int]:
        """How many kurtosis rows it has, and how many skewness rows."""
        return 1 if self.kind < INDEPENDENT else len(self.members), len(self.members)


def check_tests(tests: Mapping[str, Hypothesis], shock_count: int, series: int) -> tuple[Test, ...]:
    """Check the tests against a model's shape."""
    if not isinstance(tests, Mapping) or not tests or not all(isinstance(t, Hypothesis) for t in tests.values()):
        raise InputError('tests must map names to hypotheses, such as {"level": joint([0])}.')
    for name, test in tests.items():
        if any(i >= shock_count for i in test.shocks):
            raise InputError(
                f"Test {name!r} names shocks {list(test.shocks)}, but the model's are 0 to {shock_count - 1}."
            )
    return tuple(Test(test.kind, test.shocks or tuple(range(series))) for test in tests.values())


def _positions(shocks: Sequence[int]) -> tuple[int, ...]:
    listed = np.atleast_1d(shocks)
    if listed.ndim != 1 or listed.dtype.kind not in "iu" or listed.min() < 0 or len(set(listed)) < listed.size:
        raise InputError(f"Name one or more shocks, once each, by position from 0; got {shocks!r}.")
    return tuple(listed.tolist())
