"""One run of an experiment, from its settings to its cube.

Dask and the cube's libraries take over a second to import, so that waits until the workers are starting.
"""

import contextlib
import importlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcstudy.base.sources import is_installed
from mcstudy.engine.backends import Pool
from mcstudy.engine.backends.batch.profile import load_profile
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.engine.backends.local import SerialPool
from mcstudy.engine.driver import Driver
from mcstudy.engine.progress import say
from mcstudy.engine.settings import Settings
from mcstudy.engine.worker.isolation import Guard
from mcstudy.engine.worker.replications import Runner
from mcstudy.engine.worker.shipping import pack
from mcstudy.store import provenance
from mcstudy.store.claim import Claim
from mcstudy.store.folder import Manifest, RunFolder, default_folder
from mcstudy.store.schema import Schema
from mcstudy.study.experiment import Experiment
from mcstudy.study.fingerprint import fingerprints
from mcstudy.study.loading import load, stop_if_loading
from mcstudy.study.request import adjust, check_cells, make_request

if TYPE_CHECKING:
    import xarray as xr

_LOADED_BYTES = 256 << 20
DEFAULT_CAP = 1_000_000
_FOR_THE_CUBE = ("mcstudy.engine.finishing", "dask.array")
"""xarray imports the second when it first opens a file."""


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
        timeout: Seconds after which a function's call is ended, and its replication recorded as failed.
        shard: "I/N" runs the I-th of N shares, and returns an empty Dataset; `merge` writes the cube.
        on_change: If code, seed or data differ from the stored results': "stop", "recompute" or "keep".
        block_size: Replications per block, in place of blocks of a few seconds. Results do not depend on it.
        progress: Whether to show progress on standard error.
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
    )
    path = Session(experiment, settings).execute()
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

    `origin` is the name or file that the experiment was loaded from, if `source` is not that.
    """

    def __init__(
        self, source: Experiment | str | os.PathLike[str], settings: Settings, origin: str | None = None
    ) -> None:
        self.settings = settings
        declared = source if isinstance(source, Experiment) else load(source)
        self.experiment = adjust(declared, settings.replications, settings.seed, settings.factors)
        self.marks = fingerprints(self.experiment)
        request = make_request(self.experiment, declared)
        if settings.max_replications:
            request.replications = [min(count, settings.max_replications) for count in request.replications]
        Schema(request).check_size()
        request.to_json()  # What cannot be stored shows now, before the folder is made.
        check_cells(self.experiment)
        origin = origin if isinstance(source, Experiment) else os.fspath(source)
        if origin is None and os.path.isfile(script := getattr(sys.modules["__main__"], "__file__", "")):
            origin = None if is_installed(script) else script
        about = provenance.describe(self.experiment, origin) | {"shard": settings.share}
        self.manifest = Manifest(request, dict(self.marks), {}, about)
        self.folder = RunFolder(default_folder(request.name) if settings.out is None else settings.out)

    @contextlib.contextmanager
    def opened(self, deadline: float | None = None) -> Iterator[Driver]:
        """The run folder's driver, once the folder is claimed and its stored results are found to match."""
        start_pool = self._pool_starter()
        self.folder.create()
        with Claim(self.folder, self.settings.share) as claim:
            driver = Driver(self.folder, self.manifest, claim, self.settings, start_pool, deadline)
            with contextlib.closing(driver):
                yield driver

    def execute(self, deadline: float | None = None) -> Path | None:
        """Run, and return the cube's path. A shard writes no cube."""
        settings, shard = self.settings, self.settings.share
        with self.opened(deadline) as driver:
            if settings.target_mcse:
                driver.compute_to_precision(settings.target_mcse, settings.max_replications or DEFAULT_CAP)
            else:
                driver.compute()
            driver.close()
            if shard is None:
                from mcstudy.engine.finishing import finish

                finish(self.folder, self.manifest, driver.inventory)
        if settings.progress:
            then = f"When every shard is done: mcstudy merge {self.folder.path}"
            say(f"{driver.summary()} {then if shard else f'The cube is {self.folder.cube}'}")
        return None if shard else self.folder.cube

    def _pool_starter(self) -> Callable[[], Pool]:
        settings = self.settings
        if not (settings.scheduler or settings.cluster or settings.timeout) and settings.local_workers == 1:
            return lambda: SerialPool(Runner(self.experiment))
        program = pack(self.experiment, self.marks)
        if settings.cluster:
            from mcstudy.engine.backends.batch.workers import BatchPool

            profile = load_profile(settings.cluster)
            Queue(self.folder, profile.scheduler).check()
            return lambda: BatchPool(profile, self.folder, program, settings.timeout)
        if not settings.scheduler and settings.local_workers == 1:
            return lambda: SerialPool(Guard(program, settings.timeout))

        def start() -> Pool:
            guards = (
                [] if settings.scheduler else [Guard(program, settings.timeout) for _ in range(settings.local_workers)]
            )
            for guard in guards:
                guard.launch()
            from mcstudy.engine.backends import dask

            for module in () if settings.shard else _FOR_THE_CUBE:
                importlib.import_module(module)
            if settings.scheduler:
                return dask.remote_pool(settings.scheduler, program, settings.timeout)
            return dask.local_pool(guards, program, settings.timeout)

        return start
