"""A Dask scheduler in the driver, with workers in batch jobs whose number follows the work that is left."""

import contextlib
import logging
import os
import socket
import tempfile
import threading
import warnings
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster, Security

from mcstudy.engine.backends import dask
from mcstudy.engine.backends.batch.fleet import Fleet
from mcstudy.engine.backends.batch.leftovers import KERNELS, remove_kernels, remove_keys
from mcstudy.engine.backends.batch.profile import Profile
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.engine.backends.batch.scripts import worker_script
from mcstudy.engine.progress import say
from mcstudy.engine.worker.messages import Block, Done
from mcstudy.engine.worker.shipping import Program
from mcstudy.errors import InputError
from mcstudy.store.folder import RunFolder

_TENDING_SECONDS = 0.25


class BatchPool(dask.DaskPool):
    """A thread tends the jobs, so that results are stored however slowly the scheduler's commands answer."""

    def __init__(self, profile: Profile, folder: RunFolder, program: Program, timeout: float | None) -> None:
        self._folder = folder
        self._work_left = 0.0
        self._failure: Exception | None = None
        self._closed = threading.Event()
        queue = Queue(folder, profile.scheduler)
        queue.open()
        with contextlib.ExitStack() as owned:
            dask.start(owned)
            dask.allow_many_connections()
            remove_keys(folder)
            owned.callback(remove_keys, folder)
            if not os.environ.get("MCSTUDY_DRIVER_JOB"):  # A driver's job leaves them for its successor.
                remove_kernels(folder)
                owned.callback(remove_kernels, folder)
                folder.last_error.unlink(missing_ok=True)
            (folder.jobs / KERNELS).mkdir(mode=0o700, exist_ok=True)  # Numba runs what it finds there.
            security, keys = self._make_keys() if profile.tls else (None, None)
            cluster = owned.enter_context(_scheduler(profile, security))
            client = owned.enter_context(Client(_own_door(cluster), set_as_default=False))
            script = worker_script(profile, folder, cluster.scheduler_address, keys).write(folder)
            self._fleet = Fleet(queue, profile, script)
            self._tender = threading.Thread(target=self._tend, daemon=True)
            owned.callback(self._dismiss)
            say(f"The scheduler listens at {cluster.scheduler_address}")
            super().__init__(client, program, timeout, owned.pop_all())
        self.seconds = dask.block_seconds(profile.workers.max_jobs * profile.workers.cores, 5.0)
        self._tender.start()

    def _make_keys(self) -> tuple[Security, str]:
        security = Security.temporary()
        keys = Path(tempfile.mkdtemp(prefix="tls-", dir=self._folder.jobs))
        for name, text in (("cert.pem", security.tls_worker_cert), ("key.pem", security.tls_worker_key)):
            (keys / name).touch(mode=0o600)
            (keys / name).write_text(str(text))
        return security, keys.name

    def wait(self, timeout: float) -> list[tuple[Block, Done]]:
        ended = super().wait(timeout)
        if any(done.records for _, done in ended):
            self._fleet.fruitless = 0
        return ended

    def maintain(self, work_left: float) -> None:
        super().maintain(work_left)
        self._work_left = work_left
        if self._failure:
            raise self._failure

    def trouble(self) -> str:
        return self._fleet.trouble or super().trouble()

    def _tend(self) -> None:
        try:
            while not self._closed.is_set():
                self._fleet.tend(self._work_left, self.workers())
                self._closed.wait(_TENDING_SECONDS)
        except Exception as error:
            self._failure = error

    def _dismiss(self) -> None:
        self._fleet.closing = True
        self._closed.set()
        if self._tender.is_alive():
            self._tender.join()
        self._fleet.close()


def _own_door(cluster: Any) -> str:
    """An address inside this process, so that the driver's traffic is not encrypted only to be decrypted again."""
    dask.name_this_host_loopback()
    cluster.sync(cluster.scheduler.listen, "inproc://")
    return str(cluster.scheduler.listeners[-1].contact_address)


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
