"""Saving plots as files."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.report.output import writing
from mcstudy.report.plots import draw, pick_plot, plots_of
from mcstudy.report.plots.style import image, page_path
from mcstudy.store.cube import open_cube
from mcstudy.store.folder import file_name

FORMATS = ("pdf", "svg", "png")


def save_plots(
    folder: Path, plot: str | None, out: Path | None, format: str, changes: dict[str, Any]
) -> Iterator[Path]:
    """Save one plot, or all of the run's, and yield their paths. `out` is a file, or a folder for them."""
    single = out is not None and bool(out.suffix) and not out.is_dir()
    format = out.suffix[1:].lower() if out and single else format
    if format not in FORMATS:
        raise unknown("format of a plot", format, FORMATS)
    with open_cube(folder) as cube:
        chosen = [plot] if plot or single else plots_of(cube)
        for one in (pick_plot(cube, item, changes, strict=len(chosen) == 1) for item in chosen):
            try:
                figure = draw(cube, one)
            except InputError as error:
                if len(chosen) == 1:
                    raise
                print(f"The plot {one.id!r} was skipped: {error}", file=sys.stderr)
                continue
            path = out if out and single else (out or folder / "plots") / f"{file_name(one.id)}.{format}"
            for number, page in enumerate([figure] if format == "pdf" else figure.pages, 1):
                with writing(page_path(path, number)) as temporary:
                    temporary.write_bytes(image(page, format))
                yield page_path(path, number)
