"""How plots look. Lines differ in dash and marker as well as in colour, so that they read in grey."""

import base64
import contextlib
import functools
import io
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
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
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "figure.labelsize": 8,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "mcstudy",
}


class ShownFigure(Figure):
    """A figure that a notebook displays without pyplot. A plot with many panels is the first of its `pages`."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.pages: list[ShownFigure] = [self]
        self.undrawn = 0
        """How many further pages were not asked for."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save every page: in the one file if it is a PDF, and otherwise as NAME, NAME-2 and so on."""
        named = isinstance(fname, str | os.PathLike)
        format = options.get("format") or (Path(fname).suffix[1:].lower() if named else "")
        with styled():
            if len(self.pages) > 1 and format == "pdf":
                from matplotlib.backends.backend_pdf import PdfPages

                with PdfPages(fname, metadata=options.pop("metadata", None)) as file:
                    options["format"] = "pdf"
                    for page in self.pages:
                        Figure.savefig(page, file, **options)
                return
            for number, page in enumerate(self.pages if named else [self], 1):
                Figure.savefig(page, page_path(Path(fname), number) if named else fname, **options)
        if len(self.pages) > 1 and not named and type(fname).__name__ != "PdfPages":
            warnings.warn(f"Only the first of {len(self.pages)} pages was saved. Save each of `pages`.", stacklevel=2)
        elif not named:
            for page in self.pages[1:]:
                page.savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        return image(self, "png", dpi=130)

    def _repr_html_(self) -> str | None:
        pictures = (base64.b64encode(page._repr_png_()).decode() for page in self.pages)
        return "".join(f'<img src="data:image/png;base64,{x}">' for x in pictures) if self.pages[1:] else None


def page_path(path: Path, number: int) -> Path:
    return path if number == 1 else path.with_stem(f"{path.stem}-{number}")


@contextlib.contextmanager
def styled() -> Iterator[None]:
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty", RuntimeWarning)
        yield


def image(figure: Figure, format: str, dpi: int = 300) -> bytes:
    """The figure's file: one page, or in PDF all. It holds no date, so that the same figure gives the same bytes."""
    buffer = io.BytesIO()
    undated: Any = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(format)
    with styled():
        save: Any = figure.savefig if format == "pdf" else functools.partial(Figure.savefig, figure)
        save(buffer, format=format, dpi=dpi, metadata=undated)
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
