"""Declaring a table, and the published values that it is compared with."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mcstudy.errors import InputError
from mcstudy.study import values as v
from mcstudy.study.measure import Measure, as_measures, math_labels
from mcstudy.study.values import Math as Math


@dataclass(frozen=True)
class Published:
    """Published values to compare a table with. No computation reads them.

    Args:
        values: A CSV file's path, a DataFrame or a list of dicts, in the table's units: key columns,
            ``value``, and ``mcse`` if known. With a ``table`` column, only the table's own rows are used.
        source: The citation.
        replications: How many the published values rest on. If unknown, they are taken as exact.
        remarks: Pairs of key values and a reason, which mark known misprints and disagreements.
    """

    values: str | os.PathLike[str] | Any
    _: KW_ONLY
    source: str = ""
    replications: int | None = None
    remarks: Sequence[tuple[Mapping[str, Any], str]] = ()


@dataclass(frozen=True)
class Table:
    """A table's contents and layout. Its keys are factors, ``method``, results' axes, ``measure`` and ``level``.

    Keys that vary and are not placed get a place of their own; the others are stated above the table.

    Args:
        id: What ``--table`` calls it.
        measures: `Measure` declarations, or just their kinds or functions.
        title: The caption.
        rows: Keys down the side, outermost first.
        columns: Keys across the top, outermost first.
        panels: Keys that split the table into panels, one above the other.
        where: Limits the table to these key values. If a run has replaced the values of a factor that
            the table does not show, the table is drawn for the new ones.
        keys: The key columns of the CSV form. By default those of `published`, or else all.
        rename: New names for keys, such as ``{"method": "competitor"}``. Other settings use the old names.
        labels: For a key, a dict from its values to text or `Math`. An empty label takes no space.
        headings: For a key, the text or `Math` that heads it.
        percent: Multiply values by 100: all, or those of the measures that a list or dict names.
        digits: Decimals shown: one number, or a dict by measure. By default they follow the errors.
        sizes: The key values at which rejection rates are sizes. Those off their level are marked.
        note: Text under the table.
        published: What `compare` sets the table beside.
    """

    id: str
    measures: Sequence[Measure | str | Callable[..., float]] = ()
    _: KW_ONLY
    title: str = ""
    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    panels: Sequence[str] = ()
    where: Mapping[str, Any] = field(default_factory=dict)
    keys: Sequence[str] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, Mapping[Any, str | Math]] = field(default_factory=dict)
    headings: Mapping[str, str | Math] = field(default_factory=dict)
    percent: bool | Sequence[str] | Mapping[str, bool] = False
    digits: int | Mapping[str, int] | None = None
    sizes: Mapping[str, Any] = field(default_factory=dict)
    note: str = ""
    published: Published | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "id", str(self.id))
        object.__setattr__(self, "measures", as_measures(self.measures))
        object.__setattr__(self, "labels", math_labels(as_measures(self.measures), self.labels))
        for name in ("rows", "columns", "panels", "keys"):
            object.__setattr__(self, name, tuple(v.as_list(getattr(self, name))))
        placed = [*self.rows, *self.columns, *self.panels]
        for key in placed:
            if placed.count(key) > 1:
                raise InputError(f"The key {key!r} is placed twice. Put it in rows, columns or panels.")
        if self.published is not None and not isinstance(self.published, Published):
            object.__setattr__(self, "published", Published(self.published))


def label_of(labels: Mapping[str, Mapping[Any, str | Math]], key: str, value: Any) -> str | Math | None:
    """The declared label of a key's value, if it has one."""
    by_text = {v.text(known): label for known, label in labels.get(key, {}).items()}
    if by_text and v.text(value) not in by_text:
        value = v.snap(value, map(v.parse, by_text))
    return by_text.get(v.text(value))
