"""Declarations as plain JSON data, so that a stored run is shown without running any of its code."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstudy.study import values as v
from mcstudy.study.measure import CUSTOM, Measure, name_of
from mcstudy.study.plot import Plot
from mcstudy.study.table import Math, Published, Table

_TYPES = {kind.__name__: kind for kind in (Math, Measure, Plot, Published, Table)}


def encode(item: Any) -> Any:
    if isinstance(item, Measure) and callable(item.kind):
        item = dataclasses.replace(item, kind=CUSTOM, label=name_of(item))
    if type(item) in _TYPES.values():
        fields = {f.name: encode(getattr(item, f.name)) for f in dataclasses.fields(item)}
        return {"$type": type(item).__name__, **fields}
    if isinstance(item, Mapping):
        return {v.text(key): encode(value) for key, value in item.items()}
    if isinstance(item, list | tuple | range | np.ndarray):
        return [encode(value) for value in item]
    return v.plain("of a table or plot", item)


def decode(item: Any) -> Any:
    if isinstance(item, list):
        return [decode(value) for value in item]
    if isinstance(item, dict):
        fields = {key: decode(value) for key, value in item.items() if key != "$type"}
        return _TYPES[item["$type"]](**fields) if "$type" in item else fields
    return item
