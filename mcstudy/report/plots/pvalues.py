"""Davidson and MacKinnon's (1998) plots of a test's p-values, and QQ plots against its asymptotic law."""

import dataclasses
import re
from typing import Any

import numpy as np
from matplotlib.patches import Patch

from mcstudy.errors import InputError, option
from mcstudy.report.plots import style
from mcstudy.report.plots.series import Series, facets_of
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.measure import Measure, as_measures
from mcstudy.study.plot import Plot
from mcstudy.summary.defaults import pick_table
from mcstudy.summary.estimate import Array
from mcstudy.summary.evidence import checked_pvalues, small_values_reject
from mcstudy.summary.inputs import known_values, null_cell, other_setup

_LEVELS = np.unique(np.r_[np.linspace(0, 0.02, 21), np.linspace(0, 1, 201)])
_KOLMOGOROV = 1.358
"""The 95% point of the Kolmogorov distribution."""


def _share_below(values: Array, points: Array) -> Array:
    return np.searchsorted(np.sort(values), points, side="right") / (len(values) or np.nan)


def _pvalues(series: Series) -> Array:
    return checked_pvalues(series.reader, series.result, series.method, series.values())


def pvalue(cube: Cube, plot: Plot) -> style.ShownFigure:
    facets = facets_of(cube, plot, plot.of or "pvalue")
    for ax, items in facets.grid("P-value plot", "nominal level", "rejection rate"):
        ax.plot([0, 1], [0, 1], **style.GUIDE)
        for k, (item, *_) in facets.split(items):
            ax.plot(_LEVELS, _share_below(_pvalues(item.data), _LEVELS), **style.line(k, marker=False))
    return facets.legend(marker=False)


def size_discrepancy(cube: Cube, plot: Plot) -> style.ShownFigure:
    plot = dataclasses.replace(plot, where={**_null_of(cube, plot), **plot.where})
    facets = facets_of(cube, plot, plot.of or "pvalue")
    for ax, items in facets.grid("Size discrepancy", "nominal level", "rejection rate less level"):
        counts = []
        for k, (item, *_) in facets.split(items):
            counts.append(len(values := _pvalues(item.data)))
            ax.plot(_LEVELS, _share_below(values, _LEVELS) - _LEVELS, **style.line(k, marker=False))
        half = _KOLMOGOROV / np.sqrt(max(1, *counts))
        ax.axhspan(-half, half, color="0.9", zorder=0)
        ax.axhline(0, **style.GUIDE)
    return facets.legend(marker=False, handles=[(Patch(color="0.9"), "95% band of an exact test")])


def size_power(cube: Cube, plot: Plot) -> style.ShownFigure:
    if not (null := _null_of(cube, plot)):
        raise InputError(f"A size-power plot needs the null cell. Name it, as in {option('null', {'shift': 0})}.")
    result = plot.of or ("pvalue" if "pvalue" in cube.results else "statistic")
    tails = [
        measure.tail for measure in as_measures(pick_table(cube, plot.table).measures) if measure.of in (None, result)
    ]
    test = Measure("rejection", critical="size-adjusted", null=null, tail="lower" if "lower" in tails else "upper")
    facets = facets_of(cube, plot, result, leave_out=null)
    for ax, items in facets.grid("Size-power plot", "actual size", "power"):
        ax.plot([0, 1], [0, 1], **style.GUIDE)
        for k, (item, *_) in facets.split(items):
            sign = 1 if small_values_reject(item.data.reader, test, result, item.data.method) else -1
            source = null_cell(cube, item.data.cell, null)
            facets.cautions += filter(None, [other_setup(cube, item.data.cell, source)])
            under_null = sign * dataclasses.replace(item.data, cell=source).values()
            if len(under_null):
                points = np.quantile(under_null, _LEVELS, method="inverted_cdf")
                size, power = (
                    _share_below(under_null, points),
                    _share_below(sign * item.data.values(), points),
                )
                ax.plot(size, power, **style.line(k, marker=False))
    return facets.legend(marker=False)


def qq(cube: Cube, plot: Plot) -> style.ShownFigure:
    plot = dataclasses.replace(plot, where={**_null_of(cube, plot), **plot.where})
    law = _law(plot.law) if plot.law else None
    result = plot.of or ("statistic" if law else "pvalue")
    if law is None and not result.endswith("pvalue"):
        raise InputError(f"A QQ plot of {result!r} needs its law. Name it, as in {option('law', 'chi2(2)')}.")
    facets = facets_of(cube, plot, result)
    axes = (f"quantiles of {plot.law}", result) if law else ("expected −log₁₀ p", "observed −log₁₀ p")
    for ax, items in facets.grid("QQ plot", axes[0], axes[1]):
        for k, (item, *_) in facets.split(items):
            values = np.sort(item.data.values())
            count = len(values)
            ranks = np.r_[:20, np.linspace(0, count - 1, 100).astype(int), count - 20 : count]
            ranks = np.unique(ranks[(ranks >= 0) & (ranks < count)])
            expected = (ranks + 0.5) / max(count, 1)
            x, y = (
                (law.ppf(expected), values[ranks]) if law else -np.log10(np.maximum([expected, values[ranks]], 1e-300))
            )
            ax.plot(x, y, **style.line(k))[0].set(linestyle="", markersize=2.5)
        ax.axline((float(law.median()) if law else 0.0,) * 2, slope=1, **style.GUIDE)
    return facets.legend(linestyle="")


def _null_of(cube: Cube, plot: Plot) -> dict[str, Any]:
    """The null cell that the plot names, or else its table."""
    table = pick_table(cube, plot.table)
    named = [plot.null, *(measure.null for measure in as_measures(table.measures)), table.sizes]
    first = {key: v.as_list(value)[0] for key, value in next(filter(None, named), {}).items()}
    return v.snapped(first, known_values(cube))


def _law(text: str) -> Any:
    from scipy import stats

    match = re.fullmatch(r"(\w+)(?:\((.*)\))?", text.strip())
    family = getattr(stats, match[1], None) if match else None
    try:
        if match and isinstance(family, stats.rv_continuous):
            law = family(*(float(word) for word in (match[2] or "").split(",") if word.strip()))
            if np.isfinite(law.ppf(0.5)):
                return law
    except (TypeError, ValueError):
        pass
    raise InputError(f"{text!r} is not a continuous law of scipy.stats with its arguments. Write it as in 'chi2(2)'.")
