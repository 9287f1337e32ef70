"""`mcstudy.plot`: figures from a stored cube."""

import dataclasses
from typing import Any

from matplotlib.figure import Figure

from mcstudy.errors import unknown
from mcstudy.report.plots import distributions, pvalues, summaries
from mcstudy.report.plots.style import styled
from mcstudy.store.cube import Cube, Source, open_cube
from mcstudy.study.plot import Plot
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.inputs import has_interval, truth_name

_PAINTERS = {
    "curve": summaries.curve,
    "lollipop": summaries.lollipop,
    "nested-loop": summaries.nested_loop,
    "heatmap": summaries.heatmap,
    "convergence": summaries.convergence,
    "published": summaries.published,
    "pvalue": pvalues.pvalue,
    "size-discrepancy": pvalues.size_discrepancy,
    "size-power": pvalues.size_power,
    "qq": pvalues.qq,
    "estimates": distributions.estimates,
    "zip": distributions.zip_plot,
    "fan": distributions.fan,
}


def plot(source: Source, plot: str | Plot | None = None, **changes: Any) -> Figure:
    """A matplotlib figure of a run folder or cube.

    `plot` is a declared plot's id, a kind, or a `Plot`; by default the first declared or suitable one.
    Keywords replace the fields of the same name in the `Plot`.
    """
    with open_cube(source) as cube:
        return draw(cube, pick_plot(cube, plot, changes))


def draw(cube: Cube, plot: Plot) -> Figure:
    with styled():
        return _PAINTERS[plot.kind](cube, plot)


def pick_plot(cube: Cube, plot: str | Plot | None, changes: dict[str, Any]) -> Plot:
    if not isinstance(plot, Plot):
        known = {p.id: p for p in plots_of(cube)}
        if plot is not None and plot not in (*known, *_PAINTERS):
            raise unknown("plot", plot, dict.fromkeys([*known, *_PAINTERS]))
        plot = next(iter(known.values())) if plot is None else known.get(plot) or Plot(plot)
    fields = [field.name for field in dataclasses.fields(Plot)]
    for name in set(changes) - set(fields):
        raise unknown("setting of a plot", name, fields)
    changes = {name: value for name, value in changes.items() if value is not None}
    changes["where"] = {**plot.where, **changes.get("where", {})}
    return dataclasses.replace(plot, **changes)


def plots_of(cube: Cube) -> list[Plot]:
    """The declared plots, or else those that suit the results; then one for the first published table."""
    plots = list(cube.request.plots)
    if not plots:
        plots.append(Plot("curve" if summaries.numeric_factors(cube) else "lollipop"))
        plots += [Plot("pvalue")] if "pvalue" in cube.results else []
        plots += [Plot("estimates")] if "estimate" in cube.results else []
        if truth_name(cube, None, "estimate") and any(has_interval(cube, "estimate", m) for m in cube.methods):
            plots.append(Plot("zip"))
        plots.append(Plot("convergence"))
    published = [Plot("published", table=table.id) for table in tables_of(cube) if table.published]
    return plots + published[: all("published" not in (plot.kind, plot.id) for plot in plots)]
