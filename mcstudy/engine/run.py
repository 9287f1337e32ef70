"""`mcstudy.run`: from an experiment and its settings to a cube."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mcstudy.engine.job import Job
from mcstudy.store.cube import open_dataset
from mcstudy.study.experiment import Experiment
from mcstudy.study.loading import stop_if_loading

_LOADED_BYTES = 256 << 20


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
) -> xr.Dataset:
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
    settings = dict(locals())
    stop_if_loading(experiment)
    path = Job(settings.pop("experiment"), **settings).execute()
    if path is None:
        return xr.Dataset()
    # Opened as xarray does by default, so that the user can open the file while a large cube is in use.
    cube = open_dataset(path, locking=True)
    if cube.nbytes > _LOADED_BYTES:
        return cube
    with cube:
        return cube.load().drop_encoding()
