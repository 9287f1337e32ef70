"""One run of an experiment, from its settings to its cube.

Dask and the cube's libraries take over a second to import, so that waits until the workers are starting.
"""

import contextlib
import datetime
import os
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.base.sources import is_installed
from mcstudy.engine.backends.choice import Backends
from mcstudy.engine.driver import Driver
from mcstudy.engine.progress import say
from mcstudy.engine.settings import Settings
from mcstudy.store import provenance
from mcstudy.store.claim import Claim
from mcstudy.store.folder import Manifest, RunFolder, default_folder
from mcstudy.store.schema import Schema
from mcstudy.study.experiment import Experiment
from mcstudy.study.fingerprint import survey
from mcstudy.study.loading import load, stop_if_loading
from mcstudy.study.request import adjust, check_cells, make_request

if TYPE_CHECKING:
    import xarray as xr

_LOADED_BYTES = 256 << 20
DEFAULT_CAP = 1_000_000
_REMEMBERED = 20
recent_experiments: dict[str, Experiment] = {}
"""The last few that `run` was handed in this process, by their runs' ids, so that `replay` finds their functions."""


def run(
    experiment: Experiment | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    replications: int | None = None,
    seed: int | None = None,
    factors: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    target_mcse: float | None = None,
    max_replications: int | None = None,
    timeout: float | None = None,
    shard: str | None = None,
    on_change: str = "stop",
    block_size: int | None = None,
    progress: bool = True,
    retry_failed: bool = False,
    max_time: float | str | datetime.timedelta | None = None,
) -> "xr.Dataset":
    """Run or resume an experiment, and return its cube. A large cube is read from disk as it is used.

    Args:
        experiment: An `Experiment`, a registered name, or a file's path.
        out: The run folder; by default ``results/runs/NAME``.
        replications: Replications per cell; with `target_mcse`, those of the first round.
        seed: In place of the experiment's.
        factors: New values for factors, as ``--set`` gives. On a list of cells, picks those that match.
        workers: Local workers; by default one per core. With 1, the run stays in this process.
        scheduler: The address of a running Dask scheduler.
        cluster: A batch cluster's profile: a file, or a bundled one's name.
        target_mcse: Add replications to each cell until the main table's errors there are below this.
        max_replications: The cap per cell for `target_mcse`; by default a million.
        timeout: Seconds after which a function's call, even of `setup`, is ended and recorded as failed.
        shard: "I/N" runs the I-th of N shares, and returns an empty Dataset; `merge` writes the cube.
        on_change: If code, seed or data differ from the stored results': "stop"; "recompute" what that affects;
            "recheck", which keeps the cells whose recomputed replications are the same; or "keep".
        block_size: Replications per block, in place of blocks of a few seconds. Results do not depend on it.
        progress: Whether to show progress on standard error.
        retry_failed: Compute the failed replications again, from their own streams. Those that ran out of time or
            memory, or crashed, are tried again in any case.
        max_time: Stop in time, with an even share of each cell, and return the partial cube. Give seconds, or text
            such as "30m" or "1h30m".

    Returns:
        Each result over the factors, ``method``, ``replication`` and its own axes, with NaN where a replication failed.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> experiment = mcstudy.Experiment("mean", {"n": [10, 40]}, draw, {"mean": lambda x: x.mean()}, 2000)
        >>> cube = mcstudy.run(experiment, "mean", workers=1)
        >>> dict(cube.estimate.sizes)
        {'n': 2, 'method': 1, 'replication': 2000}
    """
    stop_if_loading(experiment)
    settings = Settings(
        out=out,
        replications=replications,
        seed=seed,
        factors=factors,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        target_mcse=target_mcse,
        max_replications=max_replications,
        timeout=timeout,
        shard=shard,
        on_change=on_change,
        block_size=block_size,
        progress=progress,
        retry_failed=retry_failed,
        max_time=max_time,
    )
    return returned_cube(Session(experiment, settings).execute())


def returned_cube(path: Path | None) -> "xr.Dataset":
    import xarray as xr

    from mcstudy.store.cube import open_dataset

    if path is None:
        return xr.Dataset()
    # Opened as xarray does by default, so that the user can open the file while a large cube is in use.
    cube = open_dataset(path, locking=True)
    if cube.nbytes > _LOADED_BYTES:
        return cube
    with cube:
        return cube.load().drop_encoding()


class Session:
    """An experiment with the settings of one run, all checked.

    `origin` is the name or file that the experiment was loaded from, if `source` is not that, and `began` the time
    before it was, from which `max_time` counts.
    """

    def __init__(
        self,
        source: Experiment | str | os.PathLike[str],
        settings: Settings,
        origin: str | None = None,
        began: float | None = None,
    ) -> None:
        self.settings, self._began = settings, began or time.time()
        declared = source if isinstance(source, Experiment) else load(source)
        self.experiment = adjust(declared, settings.replications, settings.seed, settings.factors)
        self.survey = survey(self.experiment)
        request = make_request(self.experiment, declared)
        if settings.max_replications:
            request.replications = [min(count, settings.max_replications) for count in request.replications]
        Schema(request).check_size()
        request.to_json()  # What cannot be stored shows now, before the folder is made.
        check_cells(self.experiment)
        declared_here = isinstance(source, Experiment) and origin is None
        origin = origin if isinstance(source, Experiment) else os.fspath(source)
        if origin is None and os.path.isfile(script := getattr(sys.modules["__main__"], "__file__", "")):
            origin = None if is_installed(script) else script
        about: dict[str, Any] = provenance.describe(self.experiment, origin, self.survey.files) | {
            "shard": settings.share
        }
        if declared_here:
            recent_experiments[about["run"]] = self.experiment
            for run_id in list(recent_experiments)[:-_REMEMBERED]:
                del recent_experiments[run_id]
        self.manifest = Manifest(request, dict(self.survey.marks), {}, about)
        self.folder = RunFolder(default_folder(request.name) if settings.out is None else settings.out)

    @contextlib.contextmanager
    def opened(self, deadline: float | None = None, will_compute: bool = True) -> Iterator[Driver]:
        """The run folder's driver, once the folder is claimed and its stored results are found to match."""
        backends = Backends(self.experiment, self.survey, self.settings, self.folder)
        stop_at = None
        if allowed := self.settings.seconds_allowed:
            stop_at = self._began + allowed - min(0.25 * allowed, 2.5 + 0.01 * allowed)  # The rest is for the table.
        self.folder.create()
        with Claim(self.folder, self.settings.share) as claim:
            driver = Driver(self.folder, self.manifest, claim, backends, deadline, stop_at)
            try:
                with contextlib.closing(driver):
                    driver.open(will_compute)
                    yield driver
            finally:
                driver.found.close()

    def execute(self, deadline: float | None = None) -> Path | None:
        """Run, and return the cube's path, or that of the partial cube if the time is up. A shard writes no cube."""
        settings, cube = self.settings, None
        with self.opened(deadline) as driver:
            if settings.target_mcse:
                driver.compute_to_precision(settings.target_mcse, settings.max_replications or DEFAULT_CAP)
            else:
                driver.compute()
            driver.close()
            missing = driver.inventory.count_missing() if driver.out_of_time else 0
            if settings.share is None:
                from mcstudy.engine.finishing import finish

                cube = finish(self.folder, self.manifest, driver.inventory, driver.found, partial=bool(missing))
        if driver.out_of_time:
            left = f", with {missing:,} replications to go" if missing else ""
            say(f"{driver.summary()} The time is up{left}. Run again to go on.")
        elif settings.progress:
            then = f"When every shard is done: mcstudy merge {self.folder.path}"
            say(f"{driver.summary()} {f'The cube is {cube}' if cube else then}")
        return cube
