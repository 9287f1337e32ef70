"""One run of an experiment: its checked settings, its folder and its workers.

Dask and the cube's libraries take over a second to import, so that waits until the workers are starting.
"""

import contextlib
import importlib
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcstudy.base.checks import whole_number
from mcstudy.base.sources import is_installed
from mcstudy.engine.batch.profile import Profile, load_profile
from mcstudy.engine.batch.queue import Queue
from mcstudy.engine.driver import Driver, Settings
from mcstudy.engine.guard import Guard
from mcstudy.engine.pool import Pool, SerialPool
from mcstudy.engine.program import pack
from mcstudy.engine.progress import say
from mcstudy.engine.runner import Runner
from mcstudy.engine.shards import parse_shard
from mcstudy.errors import InputError
from mcstudy.store import provenance
from mcstudy.store.changes import check_policy
from mcstudy.store.claim import Claim
from mcstudy.store.folder import Manifest, RunFolder, default_folder
from mcstudy.store.schema import Schema
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment
from mcstudy.study.fingerprint import fingerprints
from mcstudy.study.loading import load
from mcstudy.study.request import adjust, check_cells, make_request

DEFAULT_CAP = 1_000_000
_FOR_THE_CUBE = ("mcstudy.engine.finish", "dask.array")
"""xarray imports the second when it first opens a file."""


@dataclass
class Job:
    """An experiment with the settings of one run, all checked. The arguments are those of `run`."""

    source: Experiment | str | os.PathLike[str]
    out: str | os.PathLike[str] | None = None
    replications: int | None = None
    seed: int | None = None
    factors: Mapping[str, Any] | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | Profile | None = None
    target_mcse: float | None = None
    max_replications: int | None = None
    timeout: float | None = None
    shard: str | None = None
    on_change: str = "stop"
    block_size: int | None = None
    progress: bool = True
    origin: str | None = None
    """The name or file that the experiment was loaded from, if `source` is not that."""
    experiment: Experiment = field(init=False)

    def __post_init__(self) -> None:
        self._check_settings()
        declared = self.source if isinstance(self.source, Experiment) else load(self.source)
        self.experiment = adjust(declared, self.replications, self.seed, self.factors)
        self.marks = fingerprints(self.experiment)
        request = make_request(self.experiment, declared)
        if self.max_replications:
            request.replications = [min(count, self.max_replications) for count in request.replications]
        Schema(request).check_size()
        request.to_json()  # What cannot be stored shows now, before the folder is made.
        check_cells(self.experiment)
        origin = self.origin if isinstance(self.source, Experiment) else os.fspath(self.source)
        if origin is None and os.path.isfile(script := getattr(sys.modules["__main__"], "__file__", "")):
            origin = None if is_installed(script) else script
        about = provenance.describe(self.experiment, origin) | {"shard": parse_shard(self.shard)}
        self.manifest = Manifest(request, dict(self.marks), {}, about)
        self.folder = RunFolder(default_folder(request.name) if self.out is None else self.out)

    def _check_settings(self) -> None:
        check_policy(self.on_change)
        for name in ("workers", "max_replications", "block_size"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        for name in ("target_mcse", "timeout"):
            value = getattr(self, name)
            if value is not None and not (v.is_number(value) and 0 < value < float("inf")):
                raise InputError(f"`{name}` must be a positive number; it is {value!r}.")
        if sum(where is not None for where in (self.workers, self.scheduler, self.cluster)) > 1:
            raise InputError("Give only one of --workers, --scheduler and --cluster.")
        if self.shard and self.cluster:
            raise InputError("A shard runs on the node that it starts on. Give only one of --shard and --cluster.")
        if self.shard and self.target_mcse:
            raise InputError("A shard sees too little to stop at a precision. Give --replications instead.")
        if self.max_replications and not self.target_mcse:
            raise InputError("--max-replications caps --target-mcse. Give both, or use --replications.")

    @contextlib.contextmanager
    def opened(self, deadline: float | None = None) -> Iterator[Driver]:
        """The run folder's driver, once the folder is claimed and its stored results are found to match."""
        start_pool, shard = self._pool_starter(), parse_shard(self.shard)
        settings = Settings(self.on_change, shard, self.block_size, self.progress, deadline)
        self.folder.create()
        with Claim(self.folder, shard) as claim:
            driver = Driver(self.folder, self.manifest, claim, settings, start_pool)
            with contextlib.closing(driver):
                yield driver

    def execute(self, deadline: float | None = None) -> Path | None:
        """Run, and return the cube's path. A shard writes no cube."""
        shard = self.shard
        with self.opened(deadline) as driver:
            if self.target_mcse:
                from mcstudy.engine.precision import run_to_precision

                run_to_precision(driver, self.target_mcse, self.max_replications or DEFAULT_CAP)
            else:
                driver.compute()
            driver.close()
            if shard is None:
                from mcstudy.engine.finish import finish

                finish(self.folder, self.manifest, driver.inventory)
        if self.progress:
            then = f"When every shard is done: mcstudy merge {self.folder.path}"
            say(f"{driver.summary()} {then if shard else f'The cube is {self.folder.cube}'}")
        return None if shard else self.folder.cube

    def local_workers(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return self.workers or cores or 1

    def _pool_starter(self) -> Callable[[], Pool]:
        if not (self.scheduler or self.cluster or self.timeout) and self.local_workers() == 1:
            return lambda: SerialPool(Runner(self.experiment))
        program = pack(self.experiment, self.marks)
        if self.cluster:
            from mcstudy.engine.batch.workers import BatchPool

            profile = load_profile(self.cluster)
            Queue(self.folder, profile.scheduler).check()
            return lambda: BatchPool(profile, self.folder, program, self.timeout)
        if not self.scheduler and self.local_workers() == 1:
            return lambda: SerialPool(Guard(program, self.timeout))

        def start() -> Pool:
            guards = [] if self.scheduler else [Guard(program, self.timeout) for _ in range(self.local_workers())]
            for guard in guards:
                guard.launch()
            from mcstudy.engine import dask_pool

            for module in () if self.shard else _FOR_THE_CUBE:
                importlib.import_module(module)
            if self.scheduler:
                return dask_pool.remote_pool(self.scheduler, program, self.timeout)
            return dask_pool.local_pool(guards, program, self.timeout)

        return start
