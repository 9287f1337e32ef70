"""`mcstudy.plot`: figures from a stored cube."""

import dataclasses
import json
from typing import Any

from matplotlib.figure import Figure

from mcstudy.errors import InputError, option, unknown
from mcstudy.report.plots import distributions, pvalues, summaries
from mcstudy.report.plots.facets import Drawing
from mcstudy.report.plots.style import ShownFigure, styled
from mcstudy.store.cube import Cube, Source, open_cube
from mcstudy.study import values as v
from mcstudy.study.plot import SUMMARY_KINDS, Plot
from mcstudy.summary.custom import placed
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.inputs import has_interval, has_truth, known_values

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
_DRAWN_BY = {
    "law": ("qq",),
    "y": ("heatmap",),
    "x": ("curve", "lollipop", "heatmap", "estimates", "fan"),
    "lines": ("curve", "nested-loop", "convergence", "pvalue", "size-discrepancy", "size-power", "qq"),
    "measures": SUMMARY_KINDS,
    "truth": (*SUMMARY_KINDS, "estimates", "zip", "fan"),
    "null": (*SUMMARY_KINDS, "size-discrepancy", "size-power", "qq"),
}
"""The settings that only some kinds use."""


def plot(source: Source, plot: str | Plot | None = None, **changes: Any) -> Figure:
    """A matplotlib figure of a run.

    Args:
        source: A run folder, a cube's file, or what `run` returned.
        plot: A declared plot's id, a kind, or a `Plot`; by default the first declared or suitable one.
        changes: Keywords that replace the fields of the same name in the `Plot`.

    Returns:
        The figure. Panels that one page cannot hold are on its further `pages`, which `savefig` writes too.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> experiment = mcstudy.Experiment("mean", {"n": [10, 40]}, draw, {"mean": lambda x: x.mean()}, 2000)
        >>> cube = mcstudy.run(experiment, "mean", workers=1)
        >>> mcstudy.plot(cube, "curve", measures=["rmse"], x="n").savefig("rmse.png")
    """
    with open_cube(source) as cube:
        return draw(cube, pick_plot(cube, plot, changes))


def draw(cube: Cube, plot: Plot, most_pages: int | None = None) -> ShownFigure:
    fields = {field.name: getattr(plot, field.name) for field in dataclasses.fields(Plot)}
    fields |= {name: v.snapped(fields[name], known_values(cube)) for name in ("where", "null")}
    with styled():
        return _PAINTERS[plot.kind](cube, Drawing(**fields, most_pages=most_pages))


def pick_plot(cube: Cube, plot: str | Plot | None, changes: dict[str, Any], strict: bool = True) -> Plot:
    """A plot with the changes of one call. With `strict`, a setting that its kind does not use is refused."""
    given = vars(plot) if isinstance(plot, Plot) and plot not in plots_of(cube) else {}
    if not isinstance(plot, Plot):
        known = {p.id: p for p in plots_of(cube)}
        if plot is not None and plot not in (*known, *_PAINTERS):
            raise unknown("plot", plot, dict.fromkeys([*known, *_PAINTERS]))
        plot = next(iter(known.values())) if plot is None else known.get(plot) or Plot(plot)
    fields = [field.name for field in dataclasses.fields(Plot)]
    for name in set(changes) - set(fields):
        raise unknown("setting of a plot", name, fields)
    changes = {name: value for name, value in changes.items() if value is not None}
    for name, kinds in _DRAWN_BY.items():
        if plot.kind not in kinds and strict and (given | changes).get(name) not in (None, (), {}):
            raise InputError(
                f"{option(name)} has no effect on a {plot.kind} plot: it is for {', '.join(kinds)}. Leave it out."
            )
        if plot.kind not in kinds:
            changes.pop(name, None)
    changes["where"] = {**plot.where, **changes.get("where", {})}
    return dataclasses.replace(plot, **changes)


def plots_of(cube: Cube) -> list[Plot]:
    """The declared plots, or else those that suit the results; then one for the first published table."""
    plots = list(map(placed, cube.request.plots))
    for k, stored in enumerate(json.loads(cube.dataset.attrs["mcstudy_request"])["plots"]):
        if "width" not in stored:  # The first release stored "" for the default title.
            plots[k] = dataclasses.replace(plots[k], title=plots[k].title or None)
    if not plots:
        plots.append(Plot("curve" if summaries.numeric_factors(cube) else "lollipop"))
        plots += [Plot("pvalue")] if "pvalue" in cube.results else []
        plots += [Plot("estimates")] if "estimate" in cube.results else []
        if has_truth(cube, "estimate") and any(has_interval(cube, "estimate", m) for m in cube.methods):
            plots.append(Plot("zip"))
        plots.append(Plot("convergence"))
    published = [Plot("published", table=table.id) for table in tables_of(cube) if table.published]
    return plots + published[: all("published" not in (plot.kind, plot.id) for plot in plots)]
