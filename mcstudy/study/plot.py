"""Declaring a plot."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.study import values as v
from mcstudy.study.measure import Measure, as_measures, math_labels
from mcstudy.study.table import Math

SUMMARY_KINDS = ("curve", "lollipop", "nested-loop", "heatmap", "convergence", "published")
REPLICATION_KINDS = ("pvalue", "size-discrepancy", "size-power", "qq", "estimates", "zip", "fan")
WIDTHS = {"column": 3.4, "page": 6.5}
"""A journal's widths, in inches."""


@dataclass(frozen=True)
class Plot:
    """A plot's contents. Keys that vary and are not placed become lines or panels.

    Args:
        kind: A plot of summaries: "curve", "lollipop", "nested-loop", "heatmap", "convergence" or
            "published". Or of replications: "pvalue", "size-discrepancy", "size-power", "qq",
            "estimates", "zip" or "fan".
        id: What ``--plot`` calls it; by default its kind.
        title: By default, the table's title or the kind's. "" leaves the figure without one, for a caption.
        table: The table whose summaries are drawn; by default the main one.
        measures: Summaries to draw in place of a table's.
        of: The result that a plot of replications draws.
        x: The key along the horizontal axis; for "lollipop" and "estimates", the one compared.
        y: The key down a heat map.
        lines: Keys whose values become lines in one panel.
        where: Limits the plot to these key values.
        given: A result; only replications where it is true are drawn.
        truth: A number, or the name of a factor or result, for "estimates", "zip" and "fan".
        null: For "size-power", the factor values that turn a cell into its null cell.
        law: For "qq", a SciPy distribution and its arguments, such as "chi2(2)". Without one, p-values
            are drawn against the uniform law.
        log: Which axes are logarithmic: "x", "y" or "xy".
        shared: Whether panels of one measure share their vertical scale.
        labels: For a key, a dict from its values to text or `Math`.
        headings: For a key, or for ``value``, the text or `Math` on its axis.
        panels: Keys that make panels: those down the page, then the one across it.
        width: "column" (3.4 inches), "page" (6.5) or inches. By default, "column" for a single panel.
    """

    kind: str
    id: str = ""
    _: KW_ONLY
    title: str | None = None
    table: str | None = None
    measures: Sequence[Measure | str | Callable[..., float]] = ()
    of: str | None = None
    x: str | None = None
    y: str | None = None
    lines: Sequence[str] = ()
    where: Mapping[str, Any] = field(default_factory=dict)
    given: str | None = None
    truth: float | str | None = None
    null: Mapping[str, Any] = field(default_factory=dict)
    law: str | None = None
    log: str = ""
    shared: bool = True
    labels: Mapping[str, Mapping[Any, str | Math]] = field(default_factory=dict)
    headings: Mapping[str, str | Math] = field(default_factory=dict)
    panels: Sequence[str] = ()
    width: str | float | None = None

    def __post_init__(self) -> None:
        if self.kind not in (*SUMMARY_KINDS, *REPLICATION_KINDS):
            raise unknown("kind of plot", self.kind, (*SUMMARY_KINDS, *REPLICATION_KINDS))
        object.__setattr__(self, "id", str(self.id or self.kind))
        object.__setattr__(self, "measures", as_measures(self.measures))
        object.__setattr__(self, "labels", math_labels(as_measures(self.measures), self.labels))
        if self.width not in (None, *WIDTHS) and not (v.is_number(self.width) and 1.5 <= float(self.width or 0) <= 50):
            raise InputError(f"A plot's width is column, page, or from 1.5 to 50 inches; {self.width!r} is not.")
        object.__setattr__(self, "panels", tuple(v.as_list(self.panels)))
        object.__setattr__(self, "lines", tuple(v.as_list(self.lines)))
