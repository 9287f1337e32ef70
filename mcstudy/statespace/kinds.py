"""The kinds of parameter that a family declares."""

import math
import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.kernels.autoregression import to_partial
from mcstudy.statespace.inputs import as_floats


@dataclass(init=False)
class Kind:
    """What values a parameter may take, and how many it has."""

    _size: int | None
    _start: list[float] | None
    _low: float
    _high: float

    def _set(self, size: int | None, start: ArrayLike | None, low: float = -math.inf, high: float = math.inf) -> None:
        self._size, self._low, self._high = None if size is None else whole_number("size", size, 1), low, high
        self._start = None if start is None else self._checked("start", start).tolist()

    def _checked(self, name: str, value: ArrayLike) -> Array:
        """The value as a vector. One number stands for all entries."""
        values, size = as_floats(name, value), self._size or 1
        if values.ndim > 1 or values.size not in (1, size):
            raise InputError(f"{name} must be one number{f', or {size} of them' * (size > 1)}; got {values.size}.")
        if (values < self._low).any() or (values > self._high).any():
            wanted = (
                "not be negative"
                if (self._low, self._high) == (0, math.inf)
                else f"lie from {self._low:g} to {self._high:g}"
            )
            raise InputError(f"{name} must {wanted}; got {values}.")
        return np.broadcast_to(values, size)


class Variance(Kind):
    """A variance. Its estimate stops at a floor of about a ten-billionth of the data's, which stands for zero.

    Args:
        size: How many there are. Without it the family's function receives a number, and otherwise an array.
        start: A value to search from, besides those that the data give.
    """

    def __init__(self, size: int | None = None, start: ArrayLike | None = None) -> None:
        self._set(size, start, 0.0)


class Real(Kind):
    """Any number, such as a mean, a loading or a regression coefficient. The arguments are those of `Variance`."""

    def __init__(self, size: int | None = None, start: ArrayLike | None = None) -> None:
        self._set(size, start)


class Between(Kind):
    """A number from `low` to `high`, either of which may be infinite. The other arguments are those of `Variance`."""

    def __init__(self, low: float, high: float, size: int | None = None, start: ArrayLike | None = None) -> None:
        if not (isinstance(low, numbers.Real) and isinstance(high, numbers.Real) and low < high):
            raise InputError(f"Between takes two numbers, the lower one first; got {low!r} and {high!r}.")
        self._set(size, start, float(low), float(high))


class Stationary(Kind):
    """The coefficients of a stationary autoregression.

    Args:
        order: The number of lags. The family's function receives an array, even for one lag.
        start: Coefficients to search from, besides those that the data give.
    """

    def __init__(self, order: int, start: ArrayLike | None = None) -> None:
        self._set(whole_number("order", order, 1), start)

    def _checked(self, name: str, value: ArrayLike) -> Array:
        values = super()._checked(name, value)
        if np.size(value) != values.size and values.any():
            raise InputError(f"{name} must be {values.size} coefficients; got 1.")
        inverted = isinstance(self, Invertible)
        if not (np.abs(to_partial(-values if inverted else values)) < 1).all():
            process = "an invertible moving average" if inverted else "a stationary autoregression"
            raise InputError(f"{name} must be the coefficients of {process}; got {values}.")
        return values


class Invertible(Stationary):
    """The coefficients m of an invertible moving average, e[t] + m[0] e[t-1] + .... See `Stationary`."""
