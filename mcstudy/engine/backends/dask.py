"""Blocks as tasks on Dask workers. Each worker thread hands its blocks to a guarded child process."""

import contextlib
import logging
import queue
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Sequence
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, Worker, WorkerPlugin, get_worker

from mcstudy.engine.progress import say
from mcstudy.engine.worker.isolation import Closing, Guard
from mcstudy.engine.worker.messages import Block, Done, Refused
from mcstudy.engine.worker.shipping import Program
from mcstudy.errors import InputError, RunError

SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    # By default each server wakes 50 times a second to watch itself, on cores that the replications need.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.low-level-log-length": 10,
    "distributed.admin.log-length": 100,
    # When hundreds of workers arrive at once, the driver answers late. That must not cut off those it has.
    "distributed.comm.timeouts.connect": "120s",
    "distributed.comm.timeouts.tcp": "120s",
    "distributed.diagnostics.computations.max-history": 0,
    "distributed.scheduler.dashboard.tasks.task-stream-length": 10,
}
BLOCKS_A_SECOND = 50
_LOOPBACK = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_launched: dict[str, list[Guard]] = {}
"""By plugin, the guards started ahead for workers in this process. Dask pickles a plugin, so it cannot hold them."""


class _LocalWorker(Worker):
    """A worker always starts an HTTP server, and without a dashboard address it does so on every interface."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        options |= _LOOPBACK
        super().__init__(*arguments, **options)


class _Guards(WorkerPlugin):
    """Carries the program to every worker, present or future, and keeps the worker's children."""

    def __init__(self, name: str, program: Program, timeout: float | None) -> None:
        self.name, self.program, self.timeout = name, program, timeout
        self.guards: dict[int, Guard] = {}

    def run(self, block: Block) -> Done:
        thread = threading.get_ident()
        if thread not in self.guards:
            launched = _launched.get(self.name)
            self.guards[thread] = launched.pop() if launched else Guard(self.program, self.timeout)
        return self.guards[thread].run(block)

    def teardown(self, worker: Any) -> None:
        for guard in list(self.guards.values()):
            guard.close()


def compute(plugin: str, block: tuple[Any, ...]) -> Done | tuple[str, Exception]:
    """The task. An error is returned with the worker's address, since Dask would log one that is raised."""
    worker = get_worker()
    guards: Any = worker.plugins[plugin]
    try:
        return guards.run(block[0].afresh())
    except (InputError, RunError, Refused) as error:
        return worker.address, error


def block_seconds(cores: int, least: float) -> float:
    """How long blocks should last, so that the driver gets no more of them than it can handle."""
    return max(least, cores / BLOCKS_A_SECOND)


class DaskPool:
    def __init__(
        self,
        client: Client,
        program: Program,
        timeout: float | None,
        owned: contextlib.ExitStack,
        launched: Sequence[Guard] = (),
    ) -> None:
        self._client = client
        self._owned = owned
        self._name = f"mcstudy-{uuid.uuid4().hex}"
        self._ended: queue.SimpleQueue[tuple[Block, Any]] = queue.SimpleQueue()
        self._futures: dict[int, Future] = {}
        self._refused: dict[str, str] = {}
        self._threads: dict[str, int] = {}
        self._announced = False
        self._idle_since = time.monotonic()
        _launched[self._name] = list(launched)
        owned.callback(_launched.pop, self._name, None)
        try:
            client.register_plugin(_Guards(self._name, program, timeout))
        except Exception as error:
            self.close()
            raise InputError(
                f"The workers cannot load mcstudy ({type(error).__name__}: {error}). Start them from the same "
                "environment as this command."
            ) from None
        self._count_workers()
        self.seconds = block_seconds(self.workers(), 2.0)

    def workers(self) -> int:
        return self._cores

    def slots(self) -> int:
        return 2 * max(1, self.workers())

    def submit(self, block: Block) -> None:
        allowed = list(self._threads) if self._refused else None
        key = f"block-{uuid.uuid4().hex}"
        future = self._client.submit(
            compute, self._name, (block,), key=key, workers=allowed, allow_other_workers=bool(allowed)
        )
        self._futures[id(block)] = future
        assert self._client.loop
        self._client.loop.add_callback(self._fetch, block, future)

    async def _fetch(self, block: Block, future: Future) -> None:
        try:
            self._ended.put((block, await future))
        except BaseException as error:
            self._ended.put((block, error))

    def wait(self, timeout: float) -> list[tuple[Block, Done]]:
        ended = []
        with contextlib.suppress(queue.Empty):
            ended.append(self._ended.get(timeout=timeout))
            ended += [self._ended.get_nowait() for _ in range(self._ended.qsize())]
        return [(block, self._accept(block, reply)) for block, reply in ended]

    def _accept(self, block: Block, reply: Any) -> Done:
        self._futures.pop(id(block)).release()
        if isinstance(reply, tuple):
            address, reply = reply
            if isinstance(reply, Refused):
                self._refuse(address, str(reply))
            elif not isinstance(reply, Closing):
                raise reply
        elif isinstance(reply, BaseException) and not isinstance(reply, KilledWorker):
            raise RunError(f"The cluster failed ({type(reply).__name__}: {reply}). Run again to resume.")
        return reply if isinstance(reply, Done) else Done(rest=block.stretches)

    def _refuse(self, address: str, reason: str) -> None:
        known = address in self._refused
        self._refused[address] = reason
        self._count_workers()
        if not self._threads:
            raise InputError(f"The worker at {address} was refused, and there is no other: {reason}.")
        if not known:
            say(f"The worker at {address} was refused: {reason}.")

    def maintain(self, work_left: float) -> None:
        self._count_workers()

    def _count_workers(self) -> None:
        try:
            threads = self._client.nthreads()
        except Exception as error:
            raise RunError(f"The scheduler is out of reach ({error}). Run again to resume.") from None
        self._threads = {address: count for address, count in threads.items() if address not in self._refused}
        self._cores = sum(self._threads.values())
        if self._threads:
            self._idle_since, self._announced = time.monotonic(), False
        elif not self._announced and time.monotonic() - self._idle_since > 10:
            self._announced = True
            say(f"Waiting for workers. {self.trouble()}")

    def trouble(self) -> str:
        return "" if self._threads else "No worker has joined the Dask scheduler."

    def close(self) -> None:
        with self._owned, contextlib.suppress(Exception):
            self._client.cancel(list(self._futures.values()))
            self._client.unregister_worker_plugin(self._name)


def start(owned: contextlib.ExitStack) -> None:
    """Apply our Dask settings, and keep its chatter off the terminal, until `owned` closes."""
    owned.enter_context(dask.config.set(SETTINGS))
    logger = logging.getLogger("distributed")
    owned.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL)


def allow_many_connections() -> None:
    """A scheduler keeps some files open for each worker, and the usual limit of 1,024 would do for 300."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def name_this_host_loopback() -> None:
    """In-process addresses contain an IP address, which Dask finds by asking the system for a route outside.

    This is the one use of a private part of Dask. If it is gone, Dask asks; that sends nothing.
    """
    manager = getattr(sys.modules.get("distributed.comm.inproc"), "global_manager", None)
    if manager is not None and getattr(manager, "_ip", "") is None:
        manager._ip = "127.0.0.1"


def local_pool(guards: list[Guard], program: Program, timeout: float | None) -> DaskPool:
    """A cluster inside this process. Its workers only wait on their children, and it opens no task port."""
    with contextlib.ExitStack() as owned, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start(owned)
        for guard in guards:
            owned.callback(guard.close)
        name_this_host_loopback()
        cluster = LocalCluster(
            n_workers=len(guards),
            threads_per_worker=1,
            processes=False,
            protocol="inproc://",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            dashboard_address="127.0.0.1:0",
            worker_class=_LocalWorker,
            scheduler_kwargs=_LOOPBACK,
        )
        client = owned.enter_context(Client(owned.enter_context(cluster), set_as_default=False))
        return DaskPool(client, program, timeout, owned.pop_all(), guards)


def remote_pool(address: str, program: Program, timeout: float | None) -> DaskPool:
    with contextlib.ExitStack() as owned:
        start(owned)
        try:
            client = owned.enter_context(Client(address, timeout=10, set_as_default=False))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, as in tcp://HOST:8786."
            ) from None
        return DaskPool(client, program, timeout, owned.pop_all())
