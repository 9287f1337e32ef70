"""Sorting what is drawn into panels and lines, and making the figure that holds them."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mcstudy.errors import InputError, unknown
from mcstudy.report.layout import Wording
from mcstudy.report.notes import partial_notice
from mcstudy.report.plots import style
from mcstudy.report.sheet import Label
from mcstudy.store.cube import Cube
from mcstudy.study import values as v
from mcstudy.study.plot import Plot

T = TypeVar("T")
_MOST_PANELS = 12
_MOST_LINES = 8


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
            raise InputError(f"The plot {plot.id!r} has nothing to draw in this run. Check `where` and the result.")
        self.plot, self.wording, self._notices = plot, wording, partial_notice(cube)
        self._keys = [key for key in dict.fromkeys(key for item in items for key in item.keys) if key != "table"]
        for key in (*inner, *plot.lines):
            if key not in self._keys:
                raise unknown("key", key, self._keys)
        self.items = items
        free = [key for key in self._keys if key not in (*inner, *plot.lines) and self._count([key]) > 1]
        self.lines = list(plot.lines)
        if lines and not self.lines:
            ranked = sorted(free, key=lambda key: (key != "method", -free.index(key)))
            self.lines = [k for k in ranked if k != "measure" and self._count([k]) <= _MOST_LINES][:1]
        self.panels = [key for key in free if key not in self.lines]
        for key in self.panels:
            if self._count(self.panels) > _MOST_PANELS:
                self._narrow(key)
        self.panels = [key for key in self.panels if self._count([key]) > 1]
        self._constant = [key for key in self._keys if self._count([key]) == 1 and key not in (*inner, "measure")]
        self._styles = {name: k for k, name in enumerate(group(self.items, self.lines))}

    def _count(self, keys: Sequence[str]) -> int:
        return len(group(self.items, keys))

    def _narrow(self, key: str) -> None:
        """Keep only as many of a key's first values as leave a readable number of panels."""
        groups = list(group(self.items, [key]).values())
        keep = max(1, _MOST_PANELS * len(groups) // self._count(self.panels))
        kept = {id(item) for items in groups[:keep] for item in items}
        self.items = [item for item in self.items if id(item) in kept]
        if not any("Not every" in notice for notice in self._notices):
            self._notices.append("Not every panel is shown; choose others with `where`.")

    def grid(
        self, title: str, x: Label, y: Label, height: float = 2.5, share: bool = True
    ) -> Iterator[tuple[Axes, list[Item[T]]]]:
        """Each panel's axes and items. `figure` is complete when the last has been drawn."""
        panels = list(group(self.items, self.panels).values())
        across = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 4 if len(panels) == 8 else 3
        down = math.ceil(len(panels) / across)
        width = 5.2 if across == 1 else 7.2
        self.figure: Figure = style.ShownFigure(
            (width, 0.9 + down * height * (1.2 if across == 1 else 1)), layout="constrained"
        )
        share = share and self.plot.shared and "measure" not in self.panels
        axes = self.figure.subplots(down, across, squeeze=False, sharey=share).ravel()
        for unused in axes[len(panels) :]:
            unused.remove()
        for k, (ax, items) in enumerate(zip(axes, panels, strict=False)):
            ax.set_title(_wrapped(self.wording.phrase(self.panels, items[0].keys), int(13 * width / across)))
            ax.set_xlabel(style.text(x) if k >= len(panels) - across else "")
            ax.set_ylabel(style.text(y) if k % across == 0 else "")
            if "x" in self.plot.log:
                ax.set_xscale("log")
            if "y" in self.plot.log:
                ax.set_yscale("log")
            yield ax, items
        shown = [key for key in self._constant if self.items[0].keys.get(key) is not None]
        lines: list[Any] = [
            [self.plot.title or title],
            self.wording.phrase(shown, self.items[0].keys, always=True),
            [" ".join(self._notices)],
        ]
        self.figure.suptitle(
            "\n".join(filter(None, (_wrapped(pieces, int(13 * width)) for pieces in lines))), fontsize=9.5
        )

    def split(self, items: list[Item[T]]) -> Iterator[tuple[int, list[Item[T]]]]:
        """A panel's lines, each with the number of its style."""
        return ((self._styles[name], members) for name, members in group(items, self.lines).items())

    def legend(self, marker: bool = True, handles: Sequence[tuple[Any, str]] = (), **changes: Any) -> Figure:
        entries = [
            (
                Line2D([], [], **style.line(k, marker) | changes),
                style.text(*self.wording.phrase(self.lines, items[0].keys)),
            )
            for k, items in self.split(self.items)
            if len(self._styles) > 1
        ]
        if entries := [*entries, *handles]:
            room = int(self.figure.get_figwidth() * 13 / (max(len(label) for _, label in entries) + 8))
            legend = self.figure.legend(
                [handle for handle, _ in entries],
                ["x"] * len(entries),
                loc="outside lower center",
                ncols=max(1, room),
                handlelength=3,
            )
            for placed, (_, label) in zip(legend.get_texts(), entries, strict=True):
                placed.set_text(label)  # Set afterwards, as a legend drops labels that start with an underscore.
        return self.figure


def group(items: Sequence[Item[T]], keys: Sequence[str]) -> dict[tuple[str, ...], list[Item[T]]]:
    groups: dict[tuple[str, ...], list[Item[T]]] = {}
    for item in items:
        groups.setdefault(tuple(v.text(item.keys.get(key)) for key in keys), []).append(item)
    return groups


def _wrapped(pieces: Sequence[Label], width: int) -> str:
    """Labels over several lines, broken only in plain text."""
    lines = [""]
    used = 0
    for piece in pieces:
        for word in re.split(r"( +)", piece) if isinstance(piece, str) else [piece]:
            length = len(word if isinstance(word, str) else word.text)
            if used + length > width and used and str(word).strip():
                lines.append("")
                used = 0
            lines[-1] += style.text(word)
            used += length
    return "\n".join(line.strip() for line in lines)
