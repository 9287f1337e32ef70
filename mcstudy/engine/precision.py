"""Running to a precision. Each round's size follows from the stored results alone, not from timing."""

import math
import tempfile
from pathlib import Path

from mcstudy.engine.driver import Driver
from mcstudy.engine.progress import say
from mcstudy.store.cube import open_cube
from mcstudy.store.merge import write_cube
from mcstudy.summary.entries import largest_errors

_MARGIN = 1.05
_LARGEST_STEP = 10


def run_to_precision(driver: Driver, target: float, cap: int) -> None:
    """Add replications to each cell until the main table's errors in it are below the target."""
    request = driver.manifest.request
    while True:
        driver.compute()
        with tempfile.TemporaryDirectory(dir=driver.folder.claims) as scratch:
            write_cube(Path(scratch, "cube.nc"), driver.manifest, driver.inventory)
            with open_cube(Path(scratch, "cube.nc")) as cube:
                errors = largest_errors(cube, request.tables)
        short = {cell: error for cell, error in errors.items() if error >= target}
        growing = [cell for cell in short if request.replications[cell] < cap]
        for cell in growing:
            factor = min(_MARGIN * (short[cell] / target) ** 2, _LARGEST_STEP)
            request.replications[cell] = min(cap, math.ceil(request.replications[cell] * factor))
        if not growing:
            break
        driver.folder.write(driver.manifest)
    if short:
        say(
            f"{len(short):,} of the cells reached the cap of {cap:,} replications with an error of up to "
            f"{max(short.values()):.3g}, above the target. Raise --max-replications to go on."
        )
