"""What every benchmark shares: how work is timed and how a result is stated."""

import contextlib
import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Comparison:
    """Our time and the peer's for the same work, in seconds."""

    work: str
    ours: float
    peer: float
    peer_name: str
    target: float | None = None
    """The least acceptable ratio of the peer's time to ours."""
    note: str = ""
    """What must be read beside the ratio: agreement of the results, the peer's settings."""


@dataclass(frozen=True)
class Measurement:
    """A figure that has no peer."""

    work: str
    value: float
    unit: str
    limit: float | None = None
    note: str = ""


@dataclass(frozen=True)
class Usage:
    """What a command took: elapsed and processor seconds, and peak resident megabytes."""

    seconds: float
    driver_seconds: float
    driver_memory: float
    memory: float
    """That of all its processes together."""


def elapsed(*arguments: object, folder: str = ".", **environment: str) -> float:
    """The seconds that Python takes with these arguments. Unlike `watch`, it leaves every core to them."""
    start = time.perf_counter()
    with running(*arguments, folder=folder, **environment):
        pass
    return time.perf_counter() - start


def watch(*arguments: object, folder: str = ".", **environment: str) -> Usage:
    """Run Python with these arguments, and sample its processes."""
    own = total = used = 0.0
    start = time.perf_counter()
    with running(*arguments, folder=folder, **environment) as process:
        children: list[psutil.Process] = []
        for tick in itertools.takewhile(lambda _: process.poll() is None, itertools.count()):
            with contextlib.suppress(psutil.Error):
                children = children if tick % 10 else process.children(recursive=True)
                sizes = [member.memory_info().rss / 1e6 for member in (process, *children)]
                own, total, used = max(own, sizes[0]), max(total, sum(sizes)), sum(process.cpu_times()[:2])
            time.sleep(0.1)
    return Usage(time.perf_counter() - start, used, own, total)


@contextlib.contextmanager
def running(*arguments: object, folder: str = ".", **environment: str) -> Iterator[psutil.Popen]:
    """A Python process, which must have succeeded by the block's end."""
    words = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(words, cwd=folder, env=os.environ | environment, stdout=subprocess.DEVNULL, stderr=log)
        try:
            yield process
        except BaseException:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
            raise
        if process.wait():
            log.seek(0)
            raise RuntimeError(f"{words} failed:\n{log.read()}")


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of a few calls, after one call that compiles and warms caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
