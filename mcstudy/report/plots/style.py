"""How plots look. Lines differ in dash and marker as well as in colour, so that they read in grey."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from mcstudy.report.sheet import Label, plain
from mcstudy.study.table import Math

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
"""Okabe and Ito's palette for colour-blind readers, with grey in place of its yellow."""
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX"
GUIDE: dict[str, Any] = {"color": "0.45", "linewidth": 0.8, "zorder": 1}

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mcstudy",
}


class ShownFigure(Figure):
    """A figure that a notebook displays without pyplot."""

    def _repr_png_(self) -> bytes:
        return image(self, "png")


@contextlib.contextmanager
def styled() -> Iterator[None]:
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)
        yield


def image(figure: Figure, format: str) -> bytes:
    """The figure's file. It holds no date, so that the same figure gives the same bytes."""
    buffer = io.BytesIO()
    undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(format)
    with styled():
        figure.savefig(buffer, format=format, dpi=130, metadata=undated)
    return buffer.getvalue()


def line(k: int, marker: bool = True) -> dict[str, Any]:
    style = {"color": COLOURS[k % len(COLOURS)], "linestyle": _DASHES[k % len(_DASHES)]}
    return style | ({"marker": _MARKERS[k % len(_MARKERS)]} if marker else {})


def text(*pieces: Label) -> str:
    """Labels for matplotlib, which would read text between dollar signs as mathematics."""
    return "".join(_math(p) if isinstance(p, Math) else plain(p).replace("$", r"\$") for p in pieces)


def _math(label: Math) -> str:
    try:
        MathTextParser("path").parse(f"${label.tex}$")
    except ValueError:
        return text(label.text)
    return f"${label.tex}$"
