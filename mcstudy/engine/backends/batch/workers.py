"""A Dask scheduler in the driver, with workers in batch jobs whose number follows the work that is left."""

import contextlib
import logging
import math
import os
import shutil
import socket
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, Security

from mcstudy.engine.backends import dask
from mcstudy.engine.backends.batch.profile import Profile
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.engine.backends.batch.scripts import worker_script
from mcstudy.engine.progress import say
from mcstudy.engine.worker.messages import Block, Done
from mcstudy.engine.worker.shipping import Program
from mcstudy.errors import InputError, RunError
from mcstudy.store.folder import RunFolder

_WORTH_A_JOB = 60.0
"""Seconds of work per core for which another job is submitted."""
_WORTH_KEEPING = 3.0
_FRUITLESS_JOBS = 5


class BatchPool(dask.DaskPool):
    def __init__(self, profile: Profile, folder: RunFolder, program: Program, timeout: float | None) -> None:
        self._profile, self._folder = profile, folder
        self._queue = Queue(folder, profile.scheduler)
        self._script = folder.jobs / f"worker-{os.getpid()}.sh"
        self._polled = -math.inf
        self._submitted: set[str] = set()
        self._fruitless = 0
        self._accepted = False
        self._queue.open()
        with contextlib.ExitStack() as owned:
            dask.start(owned)
            self._cancel_leftovers()
            security, keys = self._make_keys(owned) if profile.tls else (None, None)
            cluster = owned.enter_context(_scheduler(profile, security))
            client = owned.enter_context(Client(cluster, security=security, set_as_default=False))
            self._script.write_text(worker_script(profile, folder, cluster.scheduler_address, keys))
            owned.callback(self._script.unlink)
            owned.callback(lambda: self._queue.cancel(sorted(self._submitted)))
            say(f"The scheduler listens at {cluster.scheduler_address}")
            super().__init__(client, program, timeout, owned.pop_all())
        self.seconds = dask.block_seconds(profile.workers.max_jobs * profile.workers.cores, 5.0)

    def _cancel_leftovers(self) -> None:
        """Remove the worker jobs and keys of a driver that died."""
        self._queue.cancel([job.id for job in self._queue.jobs() or () if job.role == "worker"])
        for keys in self._folder.jobs.glob("tls-*"):
            shutil.rmtree(keys, ignore_errors=True)

    def _make_keys(self, owned: contextlib.ExitStack) -> tuple[Security, str]:
        security = Security.temporary()
        keys = Path(owned.enter_context(tempfile.TemporaryDirectory(prefix="tls-", dir=self._folder.jobs)))
        for name, text in (("cert.pem", security.tls_worker_cert), ("key.pem", security.tls_worker_key)):
            (keys / name).touch(mode=0o600)
            (keys / name).write_text(str(text))
        return security, keys.name

    def wait(self, timeout: float) -> list[tuple[Block, Done]]:
        ended = super().wait(timeout)
        if any(done.records for _, done in ended):
            self._fruitless = 0
        return ended

    def maintain(self, work_left: float) -> None:
        super().maintain(work_left)
        if time.monotonic() - self._polled < self._profile.poll_seconds:
            return
        self._polled = time.monotonic()
        if (listed := self._queue.jobs()) is None:
            return
        jobs = sorted((job for job in listed if job.id in self._submitted), key=lambda job: job.waiting)
        self._fruitless += len(self._submitted) - len(jobs)
        self._submitted = {job.id for job in jobs}
        wanted, kept = (self._jobs_for(work_left, seconds) for seconds in (_WORTH_A_JOB, _WORTH_KEEPING))
        if self._fruitless >= _FRUITLESS_JOBS + 2 * wanted and not self.workers():
            raise RunError(
                f"{self._fruitless} worker jobs ended without finishing a block. Their logs are in "
                f"{self._folder.jobs / 'logs'}. Check the profile's prologue, interface and limits."
            )
        surplus = [job.id for k, job in enumerate(jobs) if k >= (wanted if job.waiting else kept)]
        self._queue.cancel(surplus)
        self._submitted.difference_update(surplus)
        self._submit(min(wanted - len(jobs), 50))

    def _jobs_for(self, work_left: float, seconds: float) -> int:
        workers = self._profile.workers
        return max(workers.min_jobs, min(workers.max_jobs, math.ceil(work_left / workers.cores / seconds)))

    def _submit(self, count: int) -> None:
        for _ in range(count):
            try:
                self._submitted.add(self._queue.submit(self._script))
            except RunError as error:
                # A site's cap on queued jobs, or a controller that is restarting, is no reason to stop.
                if not self._accepted:
                    raise
                say(str(error))
                return
            self._accepted = True


def _scheduler(profile: Profile, security: Security | None) -> Any:
    where = {"interface": profile.interface} if profile.interface else {"host": profile.host or socket.gethostname()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return LocalCluster(
                n_workers=0,
                protocol="tls://" if security else "tcp://",
                security=security,
                scheduler_port=0,
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": False},
                **where,
            )
    except (RuntimeError, ValueError, OSError) as error:
        cause = getattr(error.__cause__, "__cause__", None) or error
        raise InputError(f"The scheduler cannot listen at {where}: {cause}. Set `interface` in the profile.") from None
