"""`--scheduler`, on a Dask scheduler and workers in processes of their own."""

import json
import os
import subprocess
import sys

import psutil
import pytest
from support.studies import PACED, assert_same, is_gone, run, start, stored_bytes, wait_for, write

from mcstudy import InputError

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def dask(in_tmp):
    """The scheduler's address, and a function that starts a worker in a folder without the experiment's file."""
    processes = []

    def launch(module, *arguments, **environment):
        words = [sys.executable, "-m", f"distributed.cli.{module}", *arguments, *LOOPBACK]
        processes.append(psutil.Popen(words, stderr=subprocess.DEVNULL, cwd="/", env=os.environ | environment))
        return processes[-1]

    file = in_tmp / "scheduler.json"
    launch("dask_scheduler", "--port", "0", "--scheduler-file", str(file))
    address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
    write(in_tmp / "paced.py", PACED)
    yield address, lambda **environment: launch("dask_worker", address, "--nthreads=1", "--no-nanny", **environment)
    for process in processes:
        if process.poll() is None:
            process.kill()
        process.wait()


def test_the_run_goes_on_when_a_worker_is_killed(dask, in_tmp):
    address, worker = dask
    doomed = worker(PACE="0.05")
    driver = start("run", "paced.py", "--out", "out", "--scheduler", address, "--block-size", 10)
    wait_for(lambda: stored_bytes(in_tmp / "out") > 3000)
    children = doomed.children()
    doomed.kill()
    worker()
    message = driver.communicate(timeout=120)[1]
    assert driver.returncode == 0, message
    assert children and all(map(is_gone, children))
    assert_same(in_tmp / "out", run("paced.py", "plain"))


def test_a_worker_with_other_versions_is_refused(dask, in_tmp):
    address, worker = dask
    write(in_tmp / "other/mcstudy-0.0.1.dist-info/METADATA", "Metadata-Version: 2.1\nName: mcstudy\nVersion: 0.0.1\n")
    worker(PYTHONPATH=str(in_tmp / "other"))
    with pytest.raises(InputError, match=r"refused.*the version of mcstudy.*0\.0\.1"):
        run("paced.py", "out", scheduler=address)
    assert not (in_tmp / "out/cube.nc").exists()
