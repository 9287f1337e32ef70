"""`mcstudy.export`: the replications and the summaries as tidy files, written a piece at a time."""

import itertools
import math
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.errors import InputError, option, unknown
from mcstudy.report.formats.tidy import csv_field
from mcstudy.report.output import beside, writing
from mcstudy.report.tables import show
from mcstudy.store.cube import Cube, Source, open_cube
from mcstudy.store.folder import file_name
from mcstudy.store.merge import FIRST_OUTCOME, NOT_RUN, coordinate
from mcstudy.study import values as v
from mcstudy.summary.defaults import tables_of
from mcstudy.summary.entries import compute_entries

_ROWS_AT_A_TIME = 100_000


def export(
    source: Source, out: str | os.PathLike[str] | None = None, *, format: str = "csv", count_column: str = "n"
) -> list[Path]:
    """Write a run's replications and tables as tidy files, for R, Stata or a spreadsheet.

    ``replications`` has a row for each cell, method and replication, with a column for each result and
    the failure or warning, if any. Results with axes go to ``replications-AXIS``, with a column for each
    axis. Each table goes to ``table-ID``, and its cautions to standard error.

    Args:
        source: A run folder, a cube's file, or what `run` returned.
        out: The folder to write in; by default ``export`` in the run folder, or in this folder for a Dataset.
        format: "csv" or "parquet".
        count_column: As in `table`.

    Returns:
        The paths of the files.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> experiment = mcstudy.Experiment("mean", {"n": [10, 40]}, draw, {"mean": lambda x: x.mean()}, 2000)
        >>> cube = mcstudy.run(experiment, "mean", workers=1)
        >>> [path.name for path in mcstudy.export("mean")]
        ['replications.csv', 'table-performance.csv', 'table-means.csv']
    """
    writers = {"csv": _write_csv, "parquet": _write_parquet}
    if format not in writers:
        raise unknown("format of an export", format, writers)
    folder, paths = beside(source, out, "export"), []
    with open_cube(source) as cube:
        shapes = dict.fromkeys([(), *(tuple(cube.axes(result)) for result in cube.results)])
        files = {"-".join(["replications", *axes]): _replications(cube, axes) for axes in shapes}
        for table in tables_of(cube):
            files[f"table-{table.id}"] = _summaries(cube, table, count_column)
        for name, frames in files.items():
            paths.append(folder / f"{file_name(name)}.{format}")
            with writing(paths[-1]) as temporary:
                writers[format](temporary, frames)
    return paths


def _summaries(cube: Cube, table: Any, count_column: str) -> Iterator[pd.DataFrame]:
    frame = show(cube, compute_entries(cube, table), count_column=count_column).to_pandas()
    for caution in frame.attrs.pop("cautions", ()):
        print(f"Table {table.id}: {caution}", file=sys.stderr)
    mixed = [name for name in frame if frame[name].dtype == object]
    yield frame.assign(**{name: frame[name].map(v.text, na_action="ignore").astype("string") for name in mixed})


def _replications(cube: Cube, axes: tuple[str, ...]) -> Iterator[pd.DataFrame]:
    results = [name for name in cube.results if tuple(cube.axes(name)) == axes]
    labels = [coordinate(cube.labels(axis)) for axis in axes]
    width = math.prod(map(len, labels))
    factors = {name: dict(zip(map(v.text, x), coordinate(x), strict=True)) for name, x in cube.request.factors.items()}
    notes = {
        "failure": [None] * FIRST_OUTCOME + [outcome["failure"] for outcome in cube.outcomes],
        "warning": [None] * FIRST_OUTCOME + ["; ".join(outcome["warnings"]) or None for outcome in cube.outcomes],
    }
    step = max(1, _ROWS_AT_A_TIME // width)
    for (index, cell), method in itertools.product(cube.cells.items(), cube.methods):
        for start in range(0, cube.request.replications[index], step):
            rows = slice(start, start + step)
            status = cube.read("run_status", index, method, rows)
            done = np.flatnonzero(status != NOT_RUN)
            grid = np.indices((len(done), *map(len, labels))).reshape(1 + len(axes), -1)
            columns = {name: np.full(grid.shape[1], factors[name][v.text(x)]) for name, x in cell.items()}
            columns |= {"method": np.full(grid.shape[1], method), "replication": start + done[grid[0]]}
            columns |= {axis: values[at] for axis, values, at in zip(axes, labels, grid[1:], strict=True)}
            columns |= {name: cube.read(name, index, method, rows)[done].ravel() for name in results}
            for name, messages in notes.items() if not axes else ():
                columns[f"run_{name}" if name in columns else name] = np.array(messages, object)[status[done]]
            yield pd.DataFrame({k: pd.array(x, "string") if x.dtype.kind in "OU" else x for k, x in columns.items()})


def _write_csv(path: Path, frames: Iterable[pd.DataFrame]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for k, frame in enumerate(frames):
            for name in [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]:
                frame[name] = frame[name].map({word: csv_field(word) for word in frame[name].dropna().unique()})
            frame.to_csv(file, header=k == 0 and list(map(csv_field, frame.columns)), index=False, lineterminator="\n")


def _write_parquet(path: Path, frames: Iterable[pd.DataFrame]) -> None:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            f"Parquet needs pyarrow. Install mcstudy's `parquet` extra, or use {option('format', 'csv')}."
        ) from None
    tables = (pyarrow.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)
