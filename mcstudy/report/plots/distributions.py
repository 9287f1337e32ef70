"""Plots of estimates over the replications."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mcstudy.errors import InputError, option
from mcstudy.report.plots import style
from mcstudy.report.plots.facets import group
from mcstudy.report.plots.series import facets_of
from mcstudy.report.sheet import MISSING
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import COVERAGES, Measure, as_measures
from mcstudy.study.plot import Plot
from mcstudy.summary.defaults import pick_table

_TRUTH: dict[str, Any] = {"color": style.COLOURS[1], "linestyle": "--", "linewidth": 1.3}
_BANDS = ((0.90, 0.18), (0.68, 0.35))
"""A fan's coverages, and their opacities."""
_ZIP_INTERVALS = 400


def estimates(cube: Cube, plot: Plot) -> style.ShownFigure:
    """Boxes of the quartiles, with whiskers to the 2.5% and 97.5% points and a diamond at the mean."""
    result, key = plot.of or "estimate", plot.x or "method"
    facets = facets_of(cube, plot, result, [key], lines=False)
    known = facets.items[0].data.has_truth()
    rows = {name: members[0].keys for name, members in group(facets.items, [key]).items()}
    title, height = "Quartiles, mean, and central 95% of the estimates", 0.45 + 0.22 * len(rows)
    for ax, items in facets.grid(title, plot.headings.get("value", result), "", height, share="y", values="x"):
        for item in items:
            y, values = list(rows).index((v.text(item.keys.get(key)),)), item.data.values()
            if not len(values):
                ax.text(0.5, y, MISSING, transform=ax.get_yaxis_transform(), va="center")
                continue
            least, low, median, high, most = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975])
            ax.plot([least, most], [y, y], color="black", linewidth=0.9, zorder=1)
            ax.barh(y, high - low, 0.5, left=low, facecolor="#CFE3F0", edgecolor="black", linewidth=0.9, zorder=2)
            ax.plot([median] * 2, [y - 0.25, y + 0.25], color="black", zorder=3)
            ax.plot(values.mean(), y, "D", color=style.COLOURS[0], zorder=4)
            if known:
                ax.plot([np.nanmean(item.data.truth())] * 2, [y - 0.5, y + 0.5], **_TRUTH)
        ax.use_sticky_edges = False
        ax.set_yticks(range(len(rows)), [style.text(facets.wording.value(key, keys)) for keys in rows.values()])
        ax.set_ylim(len(rows) - 0.5, -0.5)
    return facets.legend(handles=[(Line2D([], [], **_TRUTH), "truth")] * known)


def zip_plot(cube: Cube, plot: Plot) -> style.ShownFigure:
    """Morris, White and Crowther's plot: intervals ranked by how nearly they miss the truth."""
    result = plot.of or "estimate"
    facets = facets_of(cube, plot, result, lines=False)
    colours = {True: "#9CC7E0", False: "#A03C00"}
    declared = [m for m in as_measures(pick_table(cube, plot.table).measures) if m.kind in COVERAGES]
    measure = next((m for m in declared if (m.of or "estimate") == result), Measure("coverage"))
    title = f"Zip plot of the {100 * measure.confidence:.6g}% intervals"
    for ax, (item, *_) in facets.grid(title, "interval less the truth", "centile of distance", share="y"):
        s = item.data
        bounds = s.reader.interval(result, measure.confidence, measure.df, s.cell, s.method, s.at)
        truth = s.reader.truth(measure.truth if plot.truth is None else plot.truth, result, s.cell, s.method, s.at)
        lower, upper, truth = s.kept(*bounds, truth)
        lower, upper = lower - truth, upper - truth
        with np.errstate(all="ignore"):
            distance = np.nan_to_num(np.abs(lower + upper) / (upper - lower), nan=0.0, posinf=np.inf)
        order = np.lexsort((distance, (lower > 0) | (upper < 0)))
        ranks = np.unique(np.linspace(0, len(order) - 1, min(len(order), _ZIP_INTERVALS)).astype(int))
        lower, upper, centiles = (
            lower[order[ranks]],
            upper[order[ranks]],
            100 * (ranks + 1) / max(1, len(order)),
        )
        inks = np.array([colours[bool(c)] for c in (lower <= 0) & (upper >= 0)])
        ends = np.r_[0.0, lower[np.isfinite(lower)], upper[np.isfinite(upper)]]
        span = np.ptp(ends) or 1.0
        lower, upper = (np.clip(x, ends.min() - 0.04 * span, ends.max() + 0.04 * span) for x in (lower, upper))
        ax.hlines(centiles, lower, upper, list(inks), linewidth=0.7, rasterized=True)
        if (points := upper - lower < 0.01 * span).any():  # A line of no length leaves no mark.
            ax.scatter(lower[points], centiles[points], 5, inks[points], marker="s", linewidths=0, zorder=4)
        ax.axhline(100 * measure.confidence, color="black", linewidth=0.8, zorder=3)
        ax.axvline(0, color="0.45", linewidth=0.8, zorder=3)
    return facets.legend(handles=[(Patch(color=colours[True]), "covers"), (Patch(color=colours[False]), "misses")])


def fan(cube: Cube, plot: Plot) -> style.ShownFigure:
    result = plot.of or next((name for name in cube.results if cube.axes(name)), None)
    if result is None or not cube.axes(result):
        raise InputError(
            f"A fan chart needs a result with an axis, such as a path over time. Name it with {option('of')}."
        )
    x = plot.x or cube.axes(result)[-1]
    facets = facets_of(cube, plot, result, [x], lines=False)
    known, colour = facets.items[0].data.has_truth(), style.COLOURS[0]
    probabilities = [0.5, *(0.5 + side * coverage / 2 for coverage, _ in _BANDS for side in (-1, 1))]
    for ax, items in facets.grid("Fan chart", facets.wording.heading(x), plot.headings.get("value", result), share="x"):
        at = [item.keys[x] if v.is_number(item.keys[x]) else k for k, item in enumerate(items)]
        samples = (item.data.values() for item in items)
        median, *edges = np.transpose([np.quantile(s if len(s) else np.nan, probabilities) for s in samples])
        for (_, opacity), low, high in zip(_BANDS, edges[::2], edges[1::2], strict=True):
            ax.fill_between(at, low, high, color=colour, alpha=opacity, linewidth=0)
        ax.plot(at, median, color="#003A5C")
        if known:
            ax.plot(at, [np.nanmean(item.data.truth()) for item in items], **_TRUTH)
    handles = [(Line2D([], [], color="#003A5C"), "median"), *[(Line2D([], [], **_TRUTH), "truth")] * known]
    return facets.legend(handles=[*handles, *((Patch(color=colour, alpha=a), f"{c:.0%}") for c, a in _BANDS)])
