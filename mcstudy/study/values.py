"""Factor values: how they are labelled, compared, written down and turned into random keys."""

import difflib
import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from mcstudy.errors import InputError

Value: TypeAlias = bool | int | float | str | None
Cell: TypeAlias = dict[str, Value]

_ROUNDING = 3e-7
"""The relative distance within which a number selects a factor's value. It allows for single precision."""


@dataclass(frozen=True, eq=False)
class Labelled:
    """A factor value that is any object. Functions receive the object; cubes and tables show the label.

    Args:
        label: The text that stands for it, also in ``--set`` and `where`. It keys the cell's random streams.
        value: The object, such as a distribution or a matrix.
    """

    label: str
    value: Any


@dataclass(frozen=True)
class Math:
    """A label in LaTeX's mathematics, without dollar signs, and the `text` that a terminal shows for it.

    Every other label is plain text in every format.

    Args:
        tex: What LaTeX, HTML and plots typeset, such as ``T^{1/2}``.
        text: The same in plain characters, such as ``sqrt(T)``.
    """

    tex: str
    text: str


def plain(factor: str, value: Any) -> Value:
    """The number, string, boolean or None that stands for a factor's value."""
    if isinstance(value, Labelled):
        return str(value.label)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isnan(value):
        raise InputError(f"Factor {factor!r} has the value NaN. Use None where a factor does not apply.")
    if value is None or type(value) in (bool, int, float, str):
        return value
    raise InputError(
        f"Factor {factor!r} has a value of type {type(value).__name__}, which needs a label. Give the "
        "factor as a dict from labels to objects, or write mcstudy.Labelled('label', value)."
    )


def text(value: Any) -> str:
    """A value as text. Equal values have equal text, so 20 and 20.0 are both "20"."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    return str(value)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def as_list(values: Any) -> list[Any]:
    """Several values as a list, or a single one as a list of one."""
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        return [values]
    return list(values)


def distinct(values: Iterable[Any]) -> list[Any]:
    """The values without repeats, in order of first appearance."""
    return list({text(value): value for value in values}.values())


def matches(keys: Mapping[str, Any], where: Mapping[str, Any]) -> bool:
    """Whether every key that `where` names has one of the values that it lists."""
    return all(text(keys[k]) in map(text, as_list(wanted)) for k, wanted in where.items() if k in keys)


def snap(wanted: Any, known: Iterable[Any]) -> Any:
    """The known value that `wanted` is, but for floating-point rounding; or `wanted` itself if there is none.

    ``np.arange(-0.3, 0.35, 0.1)`` holds 0.10000000000000003 and 5.6e-17, which 0.1 and 0 select.
    """
    numbers = [value for value in known if is_number(value)]
    if not is_number(wanted) or not numbers:
        return wanted
    near = min(numbers, key=lambda value: abs(value - wanted))
    whole = float(near).is_integer() and float(wanted).is_integer()
    if near == wanted or (not whole and math.isclose(near, wanted, rel_tol=_ROUNDING)):
        return near
    return near if 0 in (near, wanted) and is_residue(near or wanted, numbers) else wanted


def is_residue(value: Any, among: Iterable[Any]) -> bool:
    """Whether a number is what rounding left of a zero: far below the others, and only a few bits long."""
    if not isinstance(value, float) or not 0 < abs(value) < 1e-6 or not (math.frexp(value)[0] * 2**16).is_integer():
        return False
    others = [abs(other) for other in among if is_number(other) and other not in (0, value)]
    return abs(value) < 1e-5 * min(others, default=1e-7)


def snapped(where: Mapping[str, Any], known: Mapping[str, Iterable[Any]]) -> dict[str, Any]:
    """A selection with its numbers replaced by the known values that they stand for."""
    found = {}
    for key, wanted in where.items():
        values = [snap(value, known.get(key, ())) for value in as_list(wanted)]
        found[key] = values if isinstance(wanted, Iterable) and not isinstance(wanted, str) else values[0]
    return found


def nearest(wanted: Any, known: Iterable[Any]) -> Any:
    """The known value that is most like `wanted`: by distance among numbers, and by spelling otherwise."""
    values = list(known)
    if is_number(wanted) and (numbers := [value for value in values if is_number(value)]):
        return min(numbers, key=lambda value: abs(value - wanted))
    word = text(wanted).casefold()
    return max(values, key=lambda x: difflib.SequenceMatcher(None, word, text(x).casefold()).ratio(), default=None)


def shown(value: Any, among: Iterable[Any] = ()) -> str:
    """A factor's value for a reader, without the noise of rounding unless that tells it from another."""
    if not isinstance(value, float):
        return text(value)
    others = [other for other in among if is_number(other) and other != value]
    if is_residue(value, others) and 0 not in others:
        return "0"
    return text(value) if any(math.isclose(value, other, rel_tol=1e-9) for other in others) else f"{value:.10g}"


def describe(cell: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={text(value)}" for name, value in cell.items()) or "the only cell"


def cell_id(cell: Mapping[str, Value]) -> str:
    """A cell's identity, which does not depend on the order of factors or on those that do not apply."""
    return json.dumps(sorted([name, text(value)] for name, value in cell.items() if value is not None))


def stream_key(seed: int, cell: Mapping[str, Value], who: str) -> int:
    """The 128-bit key of the random streams of one function in one cell."""
    digest = hashlib.sha256(json.dumps([seed, cell_id(cell), who]).encode()).digest()
    return int.from_bytes(digest[:16], "little")


def parse(word: str, known: Iterable[Value] = ()) -> Value:
    """The value that a word on the command line means, given the factor's declared values."""
    declared = list(known)
    for value in declared:
        if text(value) == word:
            return value
    if declared and all(isinstance(value, str) for value in declared):
        return word
    if word.lower() in ("true", "false", "none"):
        return {"true": True, "false": False, "none": None}[word.lower()]
    try:
        return int(word)
    except ValueError:
        try:
            return float(word)
        except ValueError:
            return word


def mask(message: str) -> str:
    """A message without its numbers, by which failures of one kind are grouped."""
    return re.sub(r"0x[0-9a-f]+|[-+]?\d+\.?\d*(?:e[-+]?\d+)?", "#", message)
