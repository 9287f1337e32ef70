"""Shocks that a user brings: a SciPy law, a function, an array, or several laws for different shocks."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.innovations.laws import Innovations, normal

Shocks = Innovations | Callable[..., Any] | Sequence[Innovations] | Any
"""What `custom` takes, and so any `simulate`."""


def custom(shocks: Shocks) -> Innovations:
    """A law of your own. Every `simulate` takes these as they are; this function is needed only to add `.on`.

    Args:
        shocks: One of these.

            - A frozen SciPy law, such as ``stats.chi2(3)``. It is shifted and scaled to mean 0 and variance 1, and each
              shock is drawn from it independently.
            - A function ``f(rng, length)`` that draws one shock's path, or ``f(rng, length, count)`` that draws
              (length, count). An object with such a method `draw` does too. Its values are used as they are.
            - An array, (time, shock), used as it is. For a block it may be (replication, time, shock). If it is only
              as long as the sample, the dates of a burn-in get normal shocks.
            - A list of laws, each with `.on` for its own shocks.

    Returns:
        The law, for all shocks.

    Example:
        >>> from scipy import stats
        >>> custom(stats.chi2(3)).on([0]).draw(np.random.default_rng(1), 100_000, 2).std(axis=0).round(1)
        array([1., 1.])
    """
    if shocks is None or isinstance(shocks, Innovations):
        return shocks or normal()
    if isinstance(shocks, list | tuple) and any(isinstance(part, Innovations) for part in shocks):
        return _together(shocks)
    if hasattr(shocks, "rvs") or hasattr(shocks, "icdf"):
        return Custom(source=_standardized(shocks))
    if callable(function := getattr(shocks, "draw", shocks)):
        return Custom(source=_by_arity(function))
    try:
        values = np.array(shocks, float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if not 1 <= values.ndim <= 3:
        raise InputError(f"innovations must be a law, a frozen SciPy law, a function or an array; got {shocks!r}.")
    return Custom(source=values[:, None] if values.ndim == 1 else values)


@dataclass(frozen=True)
class Custom(Innovations):
    """A law that is drawn in Python."""

    source: Any = None
    """A function of the generator, the length and the number of shocks; or an array; or a tuple of laws."""

    def draw(self, rng: np.random.Generator, length: int, shocks: int = 1) -> Array:
        return self._draw(rng, length, shocks)

    def _draw(
        self, rng: np.random.Generator, length: int, shocks: int, burn_in: int = 0, member: tuple[int, int] = (0, 1)
    ) -> Array:
        affected = self._affected(shocks)
        out = np.empty((burn_in + length, shocks))
        if affected.size < shocks or not callable(self.source):
            rng.standard_normal(out=out)
        if isinstance(self.source, tuple):
            for law in self.source:
                own = affected[law._affected(affected.size)]
                out[:, own] = law.on(range(own.size))._draw(rng, length, own.size, burn_in, member)
            return out
        values = self.source(rng, burn_in + length, affected.size) if callable(self.source) else self.source
        if values.ndim == 3 and len(values) == member[1]:
            values = values[member[0]]
        if values.shape not in ((burn_in + length, affected.size), (length, affected.size)):
            wanted = f"({length}, {affected.size})" + f", or ({member[1]}, {length}, {affected.size}) for the block" * (
                member[1] > 1
            )
            raise InputError(
                f"The innovations have shape {values.shape}, but {length} dates of {affected.size} shocks are "
                f"{wanted}. To give only some of the shocks, use innovations.custom(...).on([...])."
            )
        if not np.isfinite(values).all():
            raise InputError("The innovations hold NaN or an infinite value; every one must be finite.")
        out[-len(values) :, affected] = values
        return out


def _together(laws: Sequence[Any]) -> Innovations:
    if not all(isinstance(law, Innovations) and law.affected is not None for law in laws):
        raise InputError("In a list of laws, give each its shocks, as in [student_t(5).on([0]), custom(f).on([1])].")
    listed = [shock for law in laws for shock in law.affected]
    if len(set(listed)) < len(listed):
        raise InputError(f"In a list of laws, a shock may have only one; they are given to {listed}.")
    return Custom(source=tuple(laws))


def _standardized(law: Any) -> Callable[[np.random.Generator, int, int], Array]:
    try:
        mean, variance = law.mean(), law.var() if hasattr(law, "rvs") else law.variance()
    except (AttributeError, TypeError):
        raise InputError("A SciPy law must be of one variable, and have its parameters, as in stats.t(5).") from None
    if np.ndim(mean) or np.ndim(variance):
        raise InputError(
            "A SciPy law must be of one variable. For one law a shock, give a list of custom(law).on([i])."
        )
    if not (0 < variance < math.inf and math.isfinite(mean)):
        raise InputError(
            f"The SciPy law has variance {variance}, so it cannot be scaled to variance 1. Choose one with a variance, "
            "or give a function that draws from it, whose values are used as they are."
        )

    def draw(rng: np.random.Generator, length: int, count: int) -> Array:
        size = (length, count)
        values = law.rvs(size=size, random_state=rng) if hasattr(law, "rvs") else law.sample(size, rng=rng)
        return (values - mean) / math.sqrt(variance)

    return draw


def _by_arity(function: Callable[..., Any]) -> Callable[[np.random.Generator, int, int], Array]:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        arguments = []
    required = [p for p in arguments if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if len(arguments) < 2 or len(required) not in (1, 2, 3):
        hint = " A law of mcstudy.innovations must be called, as in student_t(8)." * (
            function.__module__ == normal.__module__
        )
        raise InputError(f"A function for the innovations must take (rng, length), or (rng, length, count).{hint}")
    together = len(required) == 3 or (len(arguments) > 2 and arguments[2].name in ("shocks", "count"))

    def draw(rng: np.random.Generator, length: int, count: int) -> Array:
        first = np.asarray(function(rng, length, count) if together else function(rng, length), float)
        if first.ndim != 1 or together:
            return first[:, None] if first.ndim == 1 else first
        return np.column_stack([first, *(function(rng, length) for _ in range(count - 1))])

    return draw
