"""Time and the driver's memory as a study grows, and what a block costs the driver."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Measurement, Usage, watch

STUDY = """
import numpy as np
import mcstudy

def method(x):
    return {{"estimate": x, **{wide}}}

experiment = mcstudy.Experiment(
    "scale", {{"cell": range({cells})}}, lambda rng: rng.random(), {{"m": method}}, {count},
    tables=[mcstudy.Table("t", [mcstudy.Measure("mean", "{shown}")])],
)
"""


def run(quick: bool) -> Iterator[Measurement]:
    tenth = 10 if quick else 1
    for cells, count in ((100, 10_000), (100, 30_000), (100, 100_000), (1000, 100), (3000, 100), (10_000, 100)):
        with tempfile.TemporaryDirectory() as folder:
            used = _study(folder, cells // tenth, count)
        work = f"{cells // tenth * count:,} replications in {cells // tenth:,} cells"
        yield Measurement(work, used.seconds, "s", note=f"The driver's peak is {used.driver_memory:.0f} MB.")

    with tempfile.TemporaryDirectory() as folder:
        made = _study(folder, 200 // tenth, 20_000, wide=True)
        shown = watch("-m", "mcstudy", "table", "out", folder=folder)
        size = Path(folder, "out/cube.nc").stat().st_size / 1e6
        note = f"It reads every value, in {shown.seconds:.0f} s. The driver wrote it in {made.driver_memory:.0f} MB."
        yield Measurement(f"Peak memory of a table from a cube of {size:,.0f} MB", shown.memory, "MB", note=note)

    costs, counts = [], (200, 4200 // tenth)
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            costs.append(_study(folder, 1, count, "--block-size", 1).driver_seconds)
    cost = (costs[1] - costs[0]) / (counts[1] - counts[0])
    note = "Client, scheduler, store and merge, and here Dask's workers too."
    yield Measurement("The driver's processor time per block", 1e3 * cost, "ms", note=note)


def _study(folder: str, cells: int, count: int, *options: object, wide: bool = False) -> Usage:
    extra, shown = ("{'wide': np.full(64, x)}", "wide") if wide else ("{}", "estimate")
    Path(folder, "study.py").write_text(STUDY.format(cells=cells, count=count, wide=extra, shown=shown))
    return watch("-m", "mcstudy", "run", "study.py", "--out", "out", "--workers", 2, *options, folder=folder)
