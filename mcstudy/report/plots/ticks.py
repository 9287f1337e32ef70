"""Ticks whose labels never run into each other, whatever size their panel ends up with."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

_CHARACTER, _LINE = 4.9, 10.0
"""A digit's width and a line's height in tick labels, in points."""


class _Spaced(ticker.Locator):
    """Fixed ticks, less those whose labels would touch. The choice is made at each drawing."""

    def __init__(self, places: Sequence[float], sizes: Sequence[float]) -> None:
        self._places, self._sizes = np.array(places, float), np.array(sizes, float)

    def __call__(self) -> list[float]:
        shown = np.argsort(self._places)
        points = _points(self.axis, self._places[shown])
        shown, points = shown[np.isfinite(points)], points[np.isfinite(points)]
        sizes = self._sizes[shown]
        if len(shown) > 2 and np.allclose(np.diff(points), points[1] - points[0]):
            step = next((k for k in range(1, len(shown)) if _apart(points[::k], sizes[::k])), len(shown))
            return list(self._places[shown[::step]])
        kept: list[int] = []
        for k in [0, len(shown) - 1, *range(1, len(shown) - 1)][: len(shown)]:
            trial = sorted([*kept, k])
            kept = trial if _apart(points[trial], sizes[trial]) else kept
        return list(self._places[shown[kept]])


class _Roomy(ticker.MaxNLocator):
    """Round numbers, as many as their labels have room for."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        for bins in range(int(np.clip(axis.get_tick_space(), 2, 6)), 0, -1):
            self.set_params(nbins=bins, steps=[1, 2, 5, 10])
            ticks = np.asarray(self.tick_values(low, high))
            inside = ticks[(ticks >= low) & (ticks <= high)]
            sizes = _sizes(axis, axis.get_major_formatter().format_ticks(ticks))[: len(inside)]
            if _apart(_points(axis, inside), np.full(len(inside), max(sizes, default=0))):
                return ticks
        return (
            inside[:: max(1, len(inside) - 1)]
            if _apart(_points(axis, inside[[0, -1]]), np.full(2, max(sizes)))
            else inside[:1]
        )


class _Logarithmic(ticker.Locator):
    """Powers of ten, with their doubles and halves where there are few, or round numbers within one."""

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        for ticks in (decades, np.outer(decades, [1, 2, 5]).ravel(), ticker.MaxNLocator(4).tick_values(low, high)):
            inside = [tick for tick in ticks if low <= tick <= high]
            if len(inside) >= 2 + (ticks is decades):
                break
        spaced = _Spaced(inside, _sizes(axis, _Powers().format_ticks(inside)))
        spaced.set_axis(axis)
        return spaced()

    def nonsingular(self, v0: float, v1: float) -> Any:
        usual = ticker.LogLocator()
        usual.set_axis(self.axis)
        return usual.nonsingular(v0, v1)


class _Powers(ticker.Formatter):
    """Plain numbers, or powers of ten throughout if any would be long."""

    def __call__(self, x: float, pos: Any = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        exponents = np.log10(np.maximum(values, 1e-300))
        if len(values) and np.abs(exponents).max() > 3.5 and np.allclose(exponents, np.round(exponents)):
            return [f"$10^{{{round(exponent)}}}$" for exponent in exponents]
        return [f"{value:g}" for value in values]


def _points(axis: Any, places: Any) -> Any:
    """Where values lie along an axis, in points."""
    box, scale = axis.axes.bbox, axis.get_transform()
    length = (box.width if axis.axis_name == "x" else box.height) * 72 / axis.axes.figure.dpi
    with np.errstate(all="ignore"):
        low, high = scale.transform(np.array(axis.get_view_interval(), float))
        return np.ravel(scale.transform(np.asarray(places, float)) - low) / (high - low) * length


def _sizes(axis: Any, labels: Iterable[str]) -> list[float]:
    """The room that each label takes along the axis, in points."""
    return [_width(label) + 4 if axis.axis_name == "x" else _LINE for label in labels]


def _width(label: str) -> float:
    printed = re.sub(r"\\[a-zA-Z]+", "x", label) if label.startswith("$") else label
    return _CHARACTER * sum(
        1.35 if c.isupper() or c in "mw−%" else 0.55 if c in ". il" else 1 for c in printed if c not in "${}^"
    )


def _apart(points: Any, sizes: Any) -> bool:
    return bool(np.all(np.abs(np.diff(points)) >= (sizes[1:] + sizes[:-1]) / 2))


def name_ticks(axis: Axis, places: Iterable[float], labels: Sequence[str], inches: float | None = None) -> None:
    """Put labels at places. Given the axis's length, they are names, which are turned upright sooner than left out."""
    at, sizes = list(places), _sizes(axis, labels)
    if inches and max(sizes) * len(at) > 72 * inches:
        axis.set_tick_params(labelrotation=90)
        sizes = [_LINE - 1] * len(at)
    names = dict(zip(at, labels, strict=True))
    axis.set_major_locator(_Spaced(at, sizes))
    axis.set_major_formatter(ticker.FuncFormatter(lambda place, _: names.get(place, "")))
    axis.set_minor_locator(ticker.NullLocator())


def space_ticks(axis: Axis) -> None:
    """Give an axis that still has matplotlib's own ticks ones that keep apart."""
    if isinstance(axis.get_major_locator(), ticker.LogLocator):
        axis.set_major_locator(_Logarithmic())
        axis.set_major_formatter(_Powers())
        axis.set_minor_formatter(ticker.NullFormatter())
    elif isinstance(axis.get_major_locator(), ticker.AutoLocator):
        axis.set_major_locator(_Roomy())
