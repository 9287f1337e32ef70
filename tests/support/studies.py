"""Small studies, and ways to run the real command on them."""

import subprocess
import sys
import textwrap
import time

import psutil
import xarray as xr

import mcstudy

MCSTUDY = [sys.executable, "-m", "mcstudy"]

LOCATION = """\
import mcstudy
from scipy import stats

def sample(rng, n, shift):            # rng: numpy.random.Generator; the rest: factors, by name
    return rng.normal(shift, 1.0, n)

def t_test(x):                        # may also ask for rng or any factor, by name
    result = stats.ttest_1samp(x, 0.0)
    return {"statistic": abs(result.statistic), "pvalue": result.pvalue, "estimate": x.mean()}

experiment = mcstudy.Experiment(
    name="location",
    grid={"n": [20, 80], "shift": [0.0, 0.5]},
    dgp=sample,
    methods={"t": t_test},
    replications=2000,
    seed=1,
)
"""

# Its pace comes from the environment, so that an undisturbed reference run takes no time.
PACED = """\
import os
import time
import mcstudy

def mean(x, rng):
    time.sleep(float(os.getenv("PACE", 0)))
    return {"estimate": x.mean(), "noise": rng.random(3)}

experiment = mcstudy.Experiment("paced", {"n": [5, 9]}, lambda rng, n: rng.normal(size=n), {"mean": mean}, 500, 7)
"""


def draw(rng, n):
    return rng.normal(size=n)


def study(**changes):
    settings = {"name": "small", "grid": {"n": [5, 9]}, "dgp": draw, "methods": {"mean": lambda x: x.mean()}}
    return mcstudy.Experiment(**{**settings, "replications": 40, "seed": 3, **changes})


def run(experiment, out, **settings):
    where = {} if {"scheduler", "cluster"} & set(settings) else {"workers": 1}
    return mcstudy.run(experiment, out, **{**where, "progress": False, **settings})


def write(path, source):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(source), encoding="utf-8")
    return path


def command(*arguments, status=0, **options):
    ended = subprocess.run([*MCSTUDY, *map(str, arguments)], capture_output=True, text=True, timeout=600, **options)
    assert ended.returncode == status, ended.stdout + ended.stderr
    return ended


def start(*arguments, **options):
    """The command, left running."""
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return psutil.Popen([*MCSTUDY, *map(str, arguments)], **streams, **options)


def wait_for(condition, seconds=90, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return found


def stored_bytes(folder):
    return sum(part.stat().st_size for part in folder.glob("parts/*.part"))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


def assert_same(first, second):
    """Two cubes, or the cubes of two folders, hold the same bits."""
    first, second = (x if isinstance(x, xr.Dataset) else xr.load_dataset(x / "cube.nc") for x in (first, second))
    xr.testing.assert_equal(first, second)
    assert first.data_vars
    for name in first.data_vars:
        assert first[name].values.tobytes() == second[name].values.tobytes()
