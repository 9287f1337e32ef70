"""Checks of arguments."""

import numbers

from mcstudy.errors import InputError, option


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """`value` as an int, if it is a whole number within the bounds. True and False are not numbers."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= least and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise InputError(f"{option(name)} must be a whole number {bounds}; got {value!r}.")
