"""Sorting what is drawn into panels and lines, and making the figure that holds them."""

import itertools
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcstudy.errors import InputError, option, unknown
from mcstudy.report.layout import Wording
from mcstudy.report.notes import cautions, partial_notice
from mcstudy.report.plots import style
from mcstudy.report.plots.ticks import space_ticks
from mcstudy.report.sheet import Label, plain
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.plot import WIDTHS, Plot

T = TypeVar("T")
_MOST_LINES = 8
_NARROWEST, _PAGE_HEIGHT = 1.25, 7.6
"""A panel's least width, and the height that a page leaves for panels, in inches."""
_CHARACTERS = 15
"""How many characters of a label an inch holds."""


@dataclass(frozen=True)
class Drawing(Plot):
    """A plot, with a limit on the pages that are drawn."""

    most_pages: int | None = None


class Item(NamedTuple, Generic[T]):
    keys: dict[str, Any]
    data: T


class Facets(Generic[T]):
    """A grid of panels. `inner` names the keys that vary within a line; the rest make lines or panels."""

    def __init__(
        self,
        cube: Cube,
        plot: Plot,
        items: list[Item[T]],
        wording: Wording,
        inner: Sequence[str] = (),
        lines: bool = True,
    ) -> None:
        if not items:
            raise InputError(
                f"The plot {plot.id!r} has nothing to draw in this run. Check {option('where')} and the result."
            )
        self.plot, self.wording, self._notices = plot, wording, partial_notice(cube)
        self.cautions = cautions(cube)
        """They go to standard error, and not into the figure."""
        self._keys = [key for key in dict.fromkeys(key for item in items for key in item.keys) if key != "table"]
        for key in (*inner, *plot.lines, *plot.panels):
            if key not in self._keys:
                raise unknown("key", key, self._keys)
        self.items = items
        free = [key for key in self._keys if key not in (*inner, *plot.lines, *plot.panels) and self._count([key]) > 1]
        self.lines = list(plot.lines)
        if lines and not self.lines:
            ranked = sorted(free, key=lambda key: (key != "method", -free.index(key)))
            self.lines = [k for k in ranked if k != "measure" and self._count([k]) <= _MOST_LINES][:1]
        self.panels = [key for key in (*free, *plot.panels) if key not in self.lines and self._count([key]) > 1]
        self._constant = [key for key in self._keys if self._count([key]) == 1 and key not in (*inner, "measure")]
        self._styles = {name: k for k, name in enumerate(group(self.items, self.lines))}

    def _count(self, keys: Sequence[str]) -> int:
        return len(group(self.items, keys))

    def grid(
        self,
        title: str,
        x: Label,
        y: Label,
        height: float | None = None,
        share: str = "xy",
        values: str = "y",
        most_across: int = 5,
    ) -> Iterator[tuple[Axes, list[Item[T]]]]:
        """Each panel's axes and items, page by page. `legend` then completes the figure.

        `share` names the axes that panels have in common. `values` names the one that holds the measure's
        values, which different measures do not share. `height` is a panel's, in inches.
        """
        given = self.plot.width or ("page" if self.panels else "column")
        width = WIDTHS[given] if isinstance(given, str) else given
        most_across = max(1, min(most_across, int(width / _NARROWEST)))
        across_key = self._across(most_across, values)
        pages = self._crossed(across_key, most_across) if across_key else self._wrapped(most_across)
        columns = max(len(page[0]) for page in pages)
        self.panel_width = (width - 0.5) / columns - 0.3
        height = height or min(2.3 if len(pages[0]) == 1 else 1.8, max(1.25, 0.8 * width / columns))
        down = max(1, int(_PAGE_HEIGHT / height))
        pages = [page[start : start + down] for page in pages for start in range(0, len(page), down)]
        shared: dict[str, Any] = {axis: axis in share for axis in "xy"}
        if values and not self.plot.shared:
            shared[values] = False
        elif values and shared[values] and "measure" in self.panels:
            shared[values] = "col" if across_key == "measure" else "row" if across_key else False
        self._title, self._labels = self._heading(title, width), (style.text(x), style.text(y))
        self._pages: list[style.ShownFigure] = []
        self._undrawn = len(pages) - len(pages[: getattr(self.plot, "most_pages", None)])
        for page in pages[: len(pages) - self._undrawn]:
            figure = style.ShownFigure((width, 0.35 + len(page) * height), layout="constrained")
            self._pages.append(figure)
            axes = figure.subplots(len(page), len(page[0]), squeeze=False, sharex=shared["x"], sharey=shared["y"])
            yield from self._panels(page, axes, across_key, height)

    def _across(self, most: int, values: str) -> str | None:
        """The key whose values make the columns of panels, if two or more keys make a grid that is mostly full."""
        if len(self.panels) < 2:
            return None
        ranked = sorted(
            self.panels,
            key=lambda k: (self._count([k]) > most, (k == "measure") != (values == "x"), -self.panels.index(k)),
        )
        key = self.panels[-1] if self.plot.panels[-1:] == (self.panels[-1],) else ranked[0]
        rest = [other for other in self.panels if other != key]
        return key if 2 * self._count(self.panels) > self._count([key]) * self._count(rest) else None

    def _crossed(self, across: str, most: int) -> list[list[list[list[Item[T]]]]]:
        """Grids with a column for each value of `across`, and a row for each of the other keys' combinations."""
        down = [key for key in self.panels if key != across]
        rows = [group(items, [across]) for items in group(self.items, down).values()]
        names = list(group(self.items, [across]))
        step = -(-len(names) // -(-len(names) // most))
        grids = [
            [[row.get(name, []) for name in names[k : k + step]] for row in rows] for k in range(0, len(names), step)
        ]
        return [[row for row in grid if any(row)] for grid in grids]

    def _wrapped(self, most: int) -> list[list[list[list[Item[T]]]]]:
        """One grid, which the panels fill row by row."""
        panels = list(group(self.items, self.panels).values())
        count = len(panels)
        across = min(most, count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9, 15) else 4)
        panels += [[] for _ in range(-count % across)]
        return [[panels[start : start + across] for start in range(0, len(panels), across)]]

    def _panels(
        self, page: list[list[list[Item[T]]]], axes: Any, across: str | None, height: float
    ) -> Iterator[tuple[Axes, list[Item[T]]]]:
        down = [key for key in self.panels if key != across]
        for i, row in enumerate(page):
            for j, items in enumerate(row):
                ax: Axes = axes[i, j]
                if not items:
                    ax.remove()
                    continue
                if not (across and any(above[j] for above in page[:i])):
                    title = self.wording.phrase([across] if across else down, items[0].keys)
                    ax.set_title(_wrapped(title, int(_CHARACTERS * (self.panel_width + 0.2))))
                if across and not any(row[j + 1 :]):
                    side = _wrapped(self.wording.phrase(down, items[0].keys), int(_CHARACTERS * (height - 0.15)))
                    place: Any = {"xycoords": "axes fraction", "textcoords": "offset points"}
                    ax.annotate(side, (1, 0.5), (4, 0), rotation=270, ha="left", va="center", ma="center", **place)
                if i + 1 < len(page) and not page[i + 1][j]:
                    ax.tick_params(labelbottom=True)
                if j and not row[j - 1]:
                    ax.tick_params(labelleft=True)
                ax.set(**{f"{axis}scale": "log" for axis in "xy" if axis in self.plot.log})
                yield ax, items

    def _heading(self, title: str, width: float) -> str:
        """The title, then what is the same throughout, and whether the run is partial."""
        if self.plot.title == "":
            return ""
        shown = [key for key in self._constant if self.items[0].keys.get(key) is not None]
        design = self.wording.phrase(shown, self.items[0].keys, always=True)
        lines: list[Any] = [[self.plot.title or title], design, self._notices]
        return "\n".join(filter(None, (_wrapped(pieces, int(13.5 * width)) for pieces in lines)))

    def split(self, items: list[Item[T]]) -> Iterator[tuple[int, list[Item[T]]]]:
        """A panel's lines, each with the number of its style."""
        return ((self._styles[name], members) for name, members in group(items, self.lines).items())

    def legend(self, marker: bool = True, handles: Sequence[tuple[Any, str]] = (), **changes: Any) -> style.ShownFigure:
        """Complete each page with its title, the axes' labels and the legend, and return the first."""
        entries = [
            (
                Line2D([], [], **style.line(k, marker) | changes),
                style.text(*self.wording.phrase(self.lines, items[0].keys)),
            )
            for k, items in self.split(self.items)
            if len(self._styles) > 1
        ]
        for figure in self._pages:
            self._complete(figure, [*entries, *handles])
        for caution in dict.fromkeys(self.cautions):
            print(caution, file=sys.stderr)
        first = self._pages[0]
        first.pages, first.undrawn = self._pages, self._undrawn
        return first

    def _complete(self, figure: Any, entries: list[tuple[Any, str]]) -> None:
        panels = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
        for ax in panels:
            space_ticks(ax.xaxis)
            space_ticks(ax.yaxis)
        (x, y), below = self._labels, 0.0
        if entries:
            room = max(1, int(figure.get_figwidth() * _CHARACTERS / (max(len(label) for _, label in entries) + 9)))
            lines = -(-len(entries) // room)
            shape = {"ncols": -(-len(entries) // lines), "handlelength": 2.6, "columnspacing": 1.2, "borderpad": 0}
            legend = figure.legend([handle for handle, _ in entries], ["x"] * len(entries), loc="lower center", **shape)
            for placed, (_, label) in zip(legend.get_texts(), entries, strict=True):
                placed.set_text(label)  # Set afterwards, as a legend drops labels that start with an underscore.
            below = 0.07 + 0.17 * lines
        height = figure.get_figheight() + below + 0.16 * len(self._title.splitlines())
        figure.set_figheight(height)
        if self._title:
            figure.suptitle(self._title)
        if len(panels) == 1:
            panels[0].set(xlabel=x, ylabel=y)
        if x and len(panels) > 1:
            figure.supxlabel(x, y=(below + 0.03) / height).set_in_layout(False)
            below += 0.17
        if y and len(panels) > 1:
            figure.supylabel(y, y=(1 + below / height) / 2)
        figure.get_layout_engine().set(rect=(0, below / height, 1, 1 - below / height))


def group(items: Sequence[Item[T]], keys: Sequence[str]) -> dict[tuple[str, ...], list[Item[T]]]:
    groups: dict[tuple[str, ...], list[Item[T]]] = {}
    for item in items:
        groups.setdefault(tuple(v.text(item.keys.get(key)) for key in keys), []).append(item)
    return groups


def _wrapped(pieces: Sequence[Label], width: int) -> str:
    """Labels over several lines, broken after a comma if they can be, and never in mathematics."""
    lines = [""]
    used = 0
    for k, piece in enumerate(pieces):
        following = itertools.takewhile(lambda other: other != ", ", pieces[k + 1 :])
        if piece == ", " and used + 2 + (length := len(plain(*following))) > width >= length:
            lines[-1:], used = [lines[-1] + ",", ""], 0
            continue
        for word in re.split(r"( +)", piece) if isinstance(piece, str) else [piece]:
            length = len(word if isinstance(word, str) else word.text)
            if used + length > width and used and str(word).strip():
                lines.append("")
                used = 0
            lines[-1] += style.text(word)
            used += length
    return "\n".join(line.strip() for line in lines)
