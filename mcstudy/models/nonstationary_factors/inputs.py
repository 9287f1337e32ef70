"""Reading users' choices of series, and giving results the labels that the data came with."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.errors import InputError, unknown

Mask = NDArray[np.bool_]
Selection = bool | str | Iterable[Any]
"""Some of the series: True for all, or their names, their positions, or one boolean for each."""


def names_of(data: Any, count: int) -> list[Any]:
    return list(getattr(data, "columns", range(count)))


def as_mask(argument: str, chosen: Selection, names: list[Any]) -> Mask:
    """Which series a selection holds. A column's name goes before a position."""
    if isinstance(chosen, bool | np.bool_):
        return np.full(len(names), chosen)
    if isinstance(chosen, np.ndarray) and chosen.dtype == bool and chosen.shape == (len(names),):
        return chosen.copy()
    items = list(chosen) if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise InputError(f"{argument} has {len(items)} booleans for {len(names)} series. Give one for each.")
        return np.array(items)
    positions = {i: i for i in range(len(names))} | {name: i for i, name in enumerate(names)}
    mask = np.zeros(len(names), bool)
    for item in items:
        if item not in positions:
            raise InputError(f"In {argument}: {unknown('series', item, names)}")
        mask[positions[item]] = True
    return mask
