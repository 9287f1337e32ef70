"""The real driver and its Dask scheduler, with 1,000 stand-in workers on loopback, for a bounded time."""

import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.harness import Measurement
from benchmarks.stand_ins import SECONDS
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder

STUDY = """
import mcstudy
experiment = mcstudy.Experiment("many", {"k": range(100)}, lambda rng, k: k, {"m": lambda k: k}, 100_000)
"""
PROFILE = """
scheduler = "slurm"
host = "127.0.0.1"
poll_seconds = 5
[workers]
min_jobs = {count}
max_jobs = {count}
"""
COMMANDS = {
    "sbatch": 'echo "$$ $(sed -n \'s/^#SBATCH -J //p\' "$1") RUNNING None" >>{jobs}; echo "Submitted batch job $$"',
    "squeue": "[ ! -f {jobs} ] || cat {jobs}",
    "scancel": "",
}
_PROCESSES = 4
_LONGEST_START = 300
_USUAL_OPEN_FILES = 1024


def run(quick: bool) -> Iterator[Measurement]:
    count, window = (50, 10) if quick else (1000, 60)
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder, began = Path(name), time.monotonic()
        driver = _start(stack, folder, count)
        while (joined := _workers(folder)) < count and time.monotonic() - began < _LONGEST_START:
            if driver.poll() is not None:
                raise RuntimeError((folder / "log").read_text())
            time.sleep(0.5)
        note = f"Started in {time.monotonic() - began:.0f} s, each as a job of a stand-in Slurm, over TLS."
        yield Measurement("Workers connected", joined, f"of {count:,}", note=note)
        time.sleep(window / 3)
        before, used, began = _stored(folder), sum(driver.cpu_times()[:2]), time.monotonic()
        time.sleep(window)
        load = (sum(driver.cpu_times()[:2]) - used) / (seconds := time.monotonic() - began)
        busy = (_stored(folder) - before) * SECONDS / seconds / count
        yield Measurement("The driver's load, scheduler included", 100 * load, "% of a core", 50, f"Over {window} s.")
        yield Measurement("The driver's memory", driver.memory_info().rss / 1e6, "MB", 2000)
        yield Measurement("The driver's open files", driver.num_fds(), "files")
        note = "Stored work over the workers' time. Blocks that span the window's ends blur it."
        yield Measurement("Workers' time in use", 100 * busy, "%", note=note)


def _start(stack: contextlib.ExitStack, folder: Path, count: int) -> psutil.Popen:
    (folder / "study.py").write_text(STUDY)
    (folder / "site.toml").write_text(PROFILE.format(count=count))
    for command, text in COMMANDS.items():
        (folder / command).write_text(f"#!/bin/sh\n{text.format(jobs=folder / 'jobs')}\n")
        (folder / command).chmod(0o755)
    for k in range(_PROCESSES):
        herd = psutil.Popen([sys.executable, "-m", "benchmarks.stand_ins", folder, str(k), str(_PROCESSES)])
        stack.callback(_end, herd)
    limits = (_USUAL_OPEN_FILES, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
    driver = psutil.Popen(
        [sys.executable, "-m", "mcstudy", "run", "study.py", "--cluster", "site.toml", "--out", "out"],
        cwd=folder,
        env=os.environ | {"PATH": f"{folder}:{os.environ['PATH']}"},
        stdout=subprocess.DEVNULL,
        stderr=stack.enter_context((folder / "log").open("w")),
        start_new_session=True,  # Linux shares the cores by session, and a real driver has one to itself.
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, limits),
    )
    stack.callback(_end, driver)
    return driver


def _end(process: psutil.Popen) -> None:
    with contextlib.suppress(psutil.NoSuchProcess):
        process.kill()
    process.wait()


def _workers(folder: Path) -> int:
    return sum(json.loads(file.read_bytes()).get("workers", 0) for file in folder.glob("out/claims/[!.]*.json"))


def _stored(folder: Path) -> int:
    return sum(record.stop - record.start for record in scan(RunFolder(folder / "out"), verify=False).records)
