"""Plots of a table's entries."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from mcstudy.errors import InputError, option
from mcstudy.report.layout import Decimals, Wording, format_number
from mcstudy.report.plots import style
from mcstudy.report.plots.facets import Facets, Item, group
from mcstudy.report.plots.ticks import name_ticks
from mcstudy.report.sheet import MISSING, Label
from mcstudy.report.verdicts import unmatched
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import CUSTOM, TESTS, applies, as_measures
from mcstudy.study.plot import Plot
from mcstudy.summary.comparison import VERDICTS, compare_published
from mcstudy.summary.defaults import adapt, pick_table
from mcstudy.summary.entries import Entries, Entry, compute_entries

_Z = 1.96


class _Summaries:
    """A plot's entries, with the wording of the table that they come from."""

    def __init__(self, cube: Cube, plot: Plot) -> None:
        self.cube, self.plot = cube, plot
        changes = {"of": plot.of, "truth": plot.truth, "null": plot.null or None, "given": plot.given}
        declared = adapt(pick_table(cube, plot.table), plot.measures)
        changes = {k: x for k, x in changes.items() if any(applies(k, m) for m in as_measures(declared.measures))}
        table = adapt(declared, None, plot.where, **changes)
        self.entries: Entries = compute_entries(cube, table, declared)
        self.wording = Wording({**table.labels, **plot.labels}, {**table.headings, **plot.headings}, self.entries)
        self.title = table.title

    def facets(self, inner: Sequence[str], lines: bool = True, rows: list[Entry] | None = None) -> Facets[Entry]:
        items = [Item(row.keys, row) for row in rows or self.entries.rows]
        facets = Facets(self.cube, self.plot, items, self.wording, inner, lines)
        facets.cautions += self.entries.cautions
        return facets

    def choose(self, given: str | None, preferred: Sequence[str], but: str | None = None) -> str:
        varying = [key for key in self.entries.varying() if key not in ("measure", but, *self.plot.lines)]
        return given or next((key for key in (*preferred, *varying) if key in varying), "method")

    def value_label(self) -> Label:
        if "value" in self.plot.headings:
            return self.plot.headings["value"]
        rows, percent = self.entries.rows, "%" * all(row.scale == 100 for row in self.entries.rows)
        if rows and all(row.measure.kind in TESTS and not row.measure.against for row in rows):
            return f"rejection rate{percent and ', %'}"
        return (
            self.wording.value("measure", rows[0].keys) if len(self.entries.order.get("measure", ())) == 1 else percent
        )

    def ticks(self, key: str, items: Sequence[Item[Entry]]) -> tuple[dict[str, int], list[str]]:
        """The positions and labels of a key's values on a categorical axis."""
        found = {name[0]: members[0].keys for name, members in group(items, [key]).items()}
        words = [word for word in map(v.text, self.entries.order[key]) if word in found]
        return {word: k for k, word in enumerate(words)}, [style.text(self.wording.value(key, found[w])) for w in words]

    def references(self, items: Sequence[Item[Entry]]) -> set[float]:
        """Where the measures would lie for a method that does just what it claims."""
        found = set()
        for _, row in items:
            kind = str(row.measure.kind)
            if row.measure.against:
                found.add(row.scale * float(row.measure.contrast == "ratio" and kind != "precision-gain"))
            elif kind in TESTS or kind.endswith(("coverage", "bias", "se-error")):
                found.add(row.scale * (row.level or (row.measure.confidence if kind.endswith("coverage") else 0.0)))
        return found


def numeric_factors(cube: Cube) -> list[str]:
    """The factors that take several numbers, the one with most values first."""
    factors = cube.request.factors
    names = [name for name in reversed(factors) if len(factors[name]) > 1 and all(map(v.is_number, factors[name]))]
    return sorted(names, key=lambda name: -len(factors[name]))


def _band(ax: Axes, x: Any, rows: Sequence[Entry], k: int, marker: bool = True) -> None:
    order = np.argsort(x)
    x, value, error = (np.array(a, float)[order] for a in (x, [r.value for r in rows], [r.mcse for r in rows]))
    ax.fill_between(x, value - _Z * error, value + _Z * error, color=style.line(k)["color"], alpha=0.18, linewidth=0)
    ax.plot(x, value, **style.line(k, marker and len(x) < 30))


def curve(cube: Cube, plot: Plot) -> style.ShownFigure:
    data = _Summaries(cube, plot)
    x = data.choose(plot.x, numeric_factors(cube))
    facets = data.facets([x])
    numeric = all(v.is_number(item.keys.get(x)) for item in facets.items)
    places, labels = data.ticks(x, facets.items)
    for ax, items in facets.grid(data.title, data.wording.heading(x), data.value_label()):
        for k, members in facets.split(items):
            at = [item.keys[x] if numeric else places[v.text(item.keys.get(x))] for item in members]
            _band(ax, at, [item.data for item in members], k)
        for value in data.references(items):
            ax.axhline(value, **style.GUIDE)
        if not numeric:
            name_ticks(ax.xaxis, range(len(labels)), labels, facets.panel_width)
        elif "x" in plot.log or len(labels) <= 6:
            name_ticks(ax.xaxis, [float(word) for word in places], labels)
    return facets.legend()


def lollipop(cube: Cube, plot: Plot) -> style.ShownFigure:
    data = _Summaries(cube, plot)
    key = data.choose(plot.x, ["method"])
    facets = data.facets([key], lines=False)
    places, labels = data.ticks(key, facets.items)
    for ax, items in facets.grid(data.title, data.value_label(), "", 0.45 + 0.18 * len(labels), values="x"):
        base = min(data.references(items), default=0.0)
        ax.axvline(base, **style.GUIDE)
        for item in items:
            y, row = places[v.text(item.keys.get(key))], item.data
            if np.isnan(row.value):
                ax.annotate(MISSING, (base, y), xytext=(4, 0), textcoords="offset points", va="center")
            ax.plot([base, row.value], [y, y], color="0.6", linewidth=1)
            ax.errorbar(row.value, y, xerr=_Z * row.mcse, capsize=3, **style.line(0))
        ax.set_yticks(range(len(labels)), labels)
        ax.set_ylim(len(labels) - 0.5, -0.5)
    return facets.legend()


def nested_loop(cube: Cube, plot: Plot) -> style.ShownFigure:
    """Rücker and Schwarzer's plot: every cell in a row, with the factors' values as steps beneath."""
    data = _Summaries(cube, plot)
    factors = [key for key in data.entries.varying() if key in cube.request.factors and key not in plot.lines]
    facets = data.facets(factors)
    cells = {name: k for k, name in enumerate(group(facets.items, factors))}
    edges = np.arange(len(cells) + 1)
    for ax, items in facets.grid(
        data.title, "cells", data.value_label(), 2.1 + 0.3 * len(factors), share="x", most_across=2
    ):
        for k, members in facets.split(items):
            values = np.full(len(cells), np.nan)
            for name, (item, *_) in group(members, factors).items():
                values[cells[name]] = item.data.value
            ax.stairs(values, edges, baseline=None, linewidth=1.3, **style.line(k, marker=False))
        for value in data.references(items):
            ax.axhline(value, **style.GUIDE)
        ax.autoscale_view()
        low, high = ax.get_ylim()
        ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
        step = 0.17 * (high - low)
        for depth, key in enumerate(factors):
            places, labels = data.ticks(key, facets.items)
            floor = low - (depth + 1) * step
            heights = [floor + 0.4 * step * places[name[depth]] / max(1, len(places) - 1) for name in cells]
            ax.stairs(heights, edges, baseline=None, **style.GUIDE)
            ax.text(
                0,
                floor + 0.5 * step,
                f"{style.text(data.wording.heading(key))}: {', '.join(labels)}",
                fontsize=7,
                clip_on=True,
            )
        ax.set(xticks=[], ylim=(low - (len(factors) + 0.1) * step, high))
    return facets.legend(marker=False)


def heatmap(cube: Cube, plot: Plot) -> style.ShownFigure:
    data = _Summaries(cube, plot)
    x = data.choose(plot.x, numeric_factors(cube), but=plot.y)
    y = data.choose(plot.y, numeric_factors(cube), but=x)
    facets, digits = data.facets([x, y], lines=False), Decimals(data.entries)
    (columns, across), (rows, down) = data.ticks(x, facets.items), data.ticks(y, facets.items)
    colours = colormaps["cividis"].with_extremes(bad="white")
    for ax, items in facets.grid(
        data.title, data.wording.heading(x), data.wording.heading(y), values="", most_across=3
    ):
        measure, values = items[0].keys["measure"], np.full((len(rows), len(columns)), np.nan)
        finite = [i.data.value for i in facets.items if i.keys["measure"] == measure and np.isfinite(i.data.value)]
        longest = max(len(format_number(row.value, digits.of(row))) for _, row in items)
        written = len(rows) <= 10 and len(columns) * (longest + 1) * 0.06 <= facets.panel_width
        scale = Normalize(min(finite, default=0), max(finite, default=1))
        for keys, row in items:
            i, j = rows[v.text(keys.get(y))], columns[v.text(keys.get(x))]
            values[i, j] = row.value
            if written:
                ink = "white" if scale(row.value) < 0.55 else "black"
                ax.text(
                    j,
                    i,
                    format_number(row.value, digits.of(row)),
                    ha="center",
                    va="center",
                    color=ink,
                    fontsize=7,
                )
        picture = ax.imshow(values, cmap=colours, norm=scale, aspect="auto", origin="lower")
        worded = not all(map(v.is_number, data.entries.order[x]))
        name_ticks(ax.xaxis, range(len(across)), across, facets.panel_width if worded else None)
        name_ticks(ax.yaxis, range(len(down)), down)
        if not written or not facets.panels:
            ax.figure.colorbar(picture, ax=ax, label=style.text(data.value_label()))
    return facets.legend()


def convergence(cube: Cube, plot: Plot) -> style.ShownFigure:
    data = _Summaries(cube, plot)
    table, most = data.entries.table, max((row.n for row in data.entries.rows), default=0)
    measures = [m for m in as_measures(table.measures) if m.kind not in (CUSTOM, "skipped", "count")]
    if not measures or most < 2:
        raise InputError(
            f"A convergence plot needs a few replications of a built-in measure. See {option('measures')}."
        )
    rows = []
    for count in np.unique(np.geomspace(max(2, min(30, most // 4)), most, 12).round().astype(int)).tolist():
        first = [dataclasses.replace(m, first=min(count, m.first or count)) for m in measures]
        rows += compute_entries(cube, dataclasses.replace(table, measures=first), data.entries.declared).rows
    facets = data.facets([], rows=rows)
    for ax, items in facets.grid(data.title, "replications", data.value_label(), share="x"):
        ax.set_xscale("log")
        for k, members in facets.split(items):
            _band(ax, [item.data.n for item in members], [item.data for item in members], k, marker=False)
    return facets.legend(marker=False)


def published(cube: Cube, plot: Plot) -> style.ShownFigure:
    data = _Summaries(cube, plot)
    comparison = compare_published(cube, data.entries)
    matches = comparison.matches
    if not matches:
        raise InputError("Nothing was published for this table and design, so there is nothing to draw.")
    alike = all(match.entry.measure.kind == "rejection" for match in matches) or data.entries.table.rename
    items = [Item({} if alike else {"measure": m.entry.keys["measure"]}, m) for m in matches]
    facets = Facets(cube, plot, items, data.wording, lines=False)
    facets.cautions += unmatched(comparison)
    styles: dict[str, dict[str, Any]] = {
        name: style.line(k) | {"linestyle": ""} for k, (_, name) in zip((0, 2, 1), VERDICTS, strict=True)
    }
    for ax, members in facets.grid(data.title, "published", "simulated", 2.7 if alike else None, share=""):
        for name, look in styles.items():
            chosen = [match for _, match in members if match.verdict == name]
            points = [m.published for m in chosen], [m.entry.value for m in chosen]
            ax.errorbar(*points, yerr=[_Z * m.entry.mcse for m in chosen], elinewidth=0.6, markersize=3, **look)
        ax.axline((members[0].data.published,) * 2, slope=1, **style.GUIDE)
    return facets.legend(handles=[(Line2D([], [], **look), name) for name, look in styles.items()])
