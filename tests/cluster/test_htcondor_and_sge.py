"""A real one-node HTCondor and Grid Engine, which `make test-schedulers` installs. Commands run as nobody."""

import json
import os
import re
import shutil
import site
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
import xarray as xr
from support.studies import PACED, assert_same, run, stored_bytes, wait_for, write

COMPILED = """
import os
import time
import mcstudy
from mcstudy.kernels import jit

@jit
def total(x):
    return x.sum()

def mean(x):
    time.sleep(0.02)
    return {"estimate": total(x), "pid": os.getpid(), "compiled": sum(total.stats.cache_misses.values())}

experiment = mcstudy.Experiment("s", {"n": [5, 9]}, lambda rng, n: rng.normal(size=n), {"mean": mean}, 700)
"""


class Site:
    def __init__(self, name, home):
        self.name, self.home, self.profile = name, home, home / "profile.toml"
        self.python = sys.executable
        if subprocess.run([home / "as", self.python, "-V"], capture_output=True, cwd="/").returncode:
            # This interpreter is private to root, so the system's takes its packages.
            version = f"python{sys.version_info.major}.{sys.version_info.minor}"
            subprocess.run([f"/usr/bin/{version}", "-m", "venv", "--without-pip", home / "venv"], check=True)
            path_file = home / f"venv/lib/{version}/site-packages/tested.pth"
            path_file.write_text(f"import site; site.addsitedir({site.getsitepackages()[0]!r})\n")
            self.python = home / "venv/bin/python"

    def call(self, *words):
        ended = subprocess.run([self.home / "as", *map(str, words)], capture_output=True, text=True, timeout=120)
        assert ended.returncode == 0, ended.stdout + ended.stderr
        return ended.stdout

    def mcstudy(self, *words, pace=0):
        return self.call(f"PACE={pace}", self.python, "-m", "mcstudy", *words)

    def status_shows(self, pattern):
        return wait_for(lambda: re.search(pattern, self.mcstudy("status", "out")), 120, 2)

    def queue(self):
        return self.call(*(["qstat"] if self.name == "sge" else ["condor_q", "-af:j", "JobBatchName"]))

    def finish(self, out):
        wait_for(lambda: not self.queue(), 300, 1)
        assert (out / "cube.nc").exists(), [log.read_text() for log in out.glob("jobs/logs/*")]


@pytest.fixture(scope="module", params=["htcondor", "sge"])
def cluster(request):
    if not (installed := os.environ.get("MCSTUDY_TEST_SCHEDULERS")):
        pytest.skip("`make test-schedulers` runs these")
    script, home = Path(__file__).parents[2] / f"cluster/test-{request.param}.sh", Path(installed, request.param)
    subprocess.run([script, "start", home], check=True, stdout=subprocess.DEVNULL)
    try:
        yield Site(request.param, home)
    finally:
        subprocess.run([script, "stop", home], check=True)


@pytest.fixture
def out(cluster, monkeypatch):
    with tempfile.TemporaryDirectory(prefix="it's ") as folder:
        shutil.chown(folder, "nobody")
        monkeypatch.chdir(folder)
        write(Path("paced.py"), PACED)
        yield Path(folder, "out")
        if cluster.queue():
            cluster.mcstudy("cancel", "out")


def test_a_run_survives_a_killed_driver_and_equals_the_local_one(cluster, out):
    cluster.mcstudy("submit", "paced.py", "--cluster", cluster.profile, "--out", "out", pace=0.02)
    wait_for(lambda: stored_bytes(out) > 5000, 120)
    assert "driver: running" in cluster.mcstudy("status", "out")
    (claim,) = out.glob("claims/[!.]*.json")
    psutil.Process(json.loads(claim.read_text())["pid"]).kill()
    cluster.finish(out)
    cube = run("paced.py", "plain")
    assert_same(out, cube)
    assert "complete" in cluster.mcstudy("status", "out") and not list(out.glob("jobs/tls-*"))


def test_a_held_worker_is_replaced_and_cancel_leaves_nothing(cluster, out):
    cluster.mcstudy("submit", "paced.py", "--cluster", cluster.profile, "--out", "out", pace=1)
    held = cluster.status_shows(r"(\d+) worker: running")[1]
    if cluster.name == "htcondor":
        cluster.call("condor_hold", held)
    else:  # A running job takes no notice of a hold, until it is queued again.
        cluster.call("qalter", "-h", "u", held)
        cluster.call("qmod", "-f", "-rj", held)
    wait_for(lambda: any(f"Job {held} was held" in log.read_text() for log in out.glob("jobs/logs/*")), pause=0.5)
    assert held not in cluster.status_shows(r"(\d+) worker: running\n.* (\d+) worker: running").groups()
    assert "Cancelled 1 driver" in cluster.mcstudy("cancel", "out")
    assert not list(out.glob("claims/*.json")) and not list(out.glob("jobs/tls-*"))
    wait_for(lambda: not cluster.queue(), 60, 1)
    assert "It was cancelled" in cluster.mcstudy("status", "out")


def test_a_stuck_driver_is_explained_and_cancelled(cluster, out):
    directive = {"sge": "-o /no/such/folder/log", "htcondor": "hold = True"}[cluster.name]
    workers, _, driver = cluster.profile.read_text().partition("[driver]")
    driver = driver.replace("directives = [", f"directives = [{directive!r}, ")
    broken = write(Path("site.toml"), f"{workers}[driver]{driver}")
    cluster.mcstudy("submit", "paced.py", "--cluster", broken, "--out", "out")
    reason = {"sge": "Eqw.*/no/such/folder.*qmod -cj", "htcondor": "held.*on hold.*condor_release"}[cluster.name]
    cluster.status_shows(f"(?s)paced: stuck.*why .*{reason}")
    assert "1 job" in cluster.mcstudy("cancel", "out")
    wait_for(lambda: not cluster.queue(), 60, 1)


def test_workers_compile_once_between_them(cluster, out):
    cluster.mcstudy("submit", write(Path("s.py"), COMPILED), "--cluster", cluster.profile, "--out", "out")
    cluster.finish(out)
    processes = xr.load_dataset(out / "cube.nc").to_dataframe().groupby("pid").compiled.max()
    assert sorted(processes) == [0, 1] and not (out / "jobs/kernels").exists()
