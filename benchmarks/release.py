"""The last release as a peer: its source comes from git, and it runs in a process of its own."""

import atexit
import compileall
import functools
import io
import json
import shutil
import subprocess
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.harness import Comparison, elapsed

COMMIT = "5498b91"
NAME = f"release {COMMIT}"
_ROOT = Path(__file__).parents[1]
_WHOLE_RUN = """
import dataclasses, time, mcstudy
study = mcstudy.load({name!r})
if {without!r} in study.methods:
    def others(by_method):
        return {{name: value for name, value in by_method.items() if name != {without!r}}}
    tables = [table for table in study.tables if {without!r} not in repr(table.measures)]
    study = dataclasses.replace(study, methods=others(study.methods), only=others(study.only), tables=tables)
bare = dataclasses.replace(study, tables=(), plots=())
def run(study, folder, replications):
    start = time.process_time()
    mcstudy.run(study, folder, replications=replications, workers=1, progress=False).close()
    return time.process_time() - start
run(bare, "warm-up", 1)
each = (run(bare, "many", {replications}) - run(bare, "few", 1)) / ({replications} - 1)
result = run(study, "tables", 2) + (study.replications - 2) * each
"""


@functools.cache
def _tree(released: bool) -> Path:
    """A temporary folder from which Python imports the release's packages, or the working tree's."""
    folder = Path(tempfile.mkdtemp(prefix="mcstudy-benchmark-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    source = folder / "source" if released else _ROOT
    if released:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            raise RuntimeError(f"This benchmark needs a full clone with the commit {COMMIT}: {archive.stderr.decode()}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(source, filter="data")
    for package, name in {"mcstudy": "mcstudy", "mcstudy_experiments": "experiments"}.items():
        shutil.copytree(source / name, folder / package)
        compileall.compile_dir(folder / package, quiet=1)  # As an installation does.
    return folder


def environment(released: bool) -> dict[str, str]:
    """What makes a Python process use the release or the working tree, each with a kernel cache of its own.

    Start the process outside the checkout, since Python looks in its working folder first.
    """
    return {"PYTHONPATH": str(_tree(released)), "MCSTUDY_CACHE_DIR": str(_tree(released) / "kernels")}


def seconds(released: bool, *arguments: object, cold: bool = False) -> float:
    """The elapsed time of Python with these arguments, in an empty folder and, if `cold`, with an empty cache.

    Later calls that are not cold find the kernels that this one compiled.
    """
    settings = environment(released)
    if cold:
        shutil.rmtree(settings["MCSTUDY_CACHE_DIR"], ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        return elapsed(*arguments, folder=folder, **settings)


def evaluate(released: bool, script: str, cold: bool = False) -> Any:
    """What a script leaves in its variable `result`, which must fit in JSON."""
    path = _tree(released) / "result.json"
    seconds(released, "-c", f"{script}\nimport json\njson.dump(result, open({str(path)!r}, 'w'))", cold=cold)
    return json.loads(path.read_text())


def first_run(name: str, *options: object, target: float | None = None, rounds: int = 1) -> Comparison:
    """The least elapsed time of `mcstudy run NAME` with these options and an empty kernel cache. The two take turns."""
    words = ["run", name, *map(str, options)]
    times = [seconds(released, "-m", "mcstudy", *words, cold=True) for released in (False, True) * rounds]
    ours, peer = min(times[::2]), min(times[1::2])
    return Comparison(f"`mcstudy {' '.join(words)}`, empty cache", ours, peer, NAME, target)


def whole_run(name: str, replications: int, added: str = "") -> list[Comparison]:
    """The processor time of a whole experiment, once compiled. A short run alone would show mostly its fixed costs.

    If a method was `added` since the release, we are timed both without it and with it.
    """

    def timed(released: bool, without: str = "") -> float:
        return float(evaluate(released, _WHOLE_RUN.format(name=name, replications=replications, without=without)))

    note = (
        f"Extrapolated from a run of 2 replications a cell, with its tables, and the time of {replications - 1} more."
    )
    ours, peer = timed(False, added), timed(True)
    rows = [Comparison(f"`{name}`, whole, with the release's methods", ours, peer, NAME, 3, note)]
    if added:
        rows.append(Comparison(f"The same with `{added}` too, which the release lacks", timed(False), peer, NAME, 3))
    return rows
