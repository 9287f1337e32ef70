"""What a user waits for: the framework's overhead, its checks and start-up."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import mcstudy
from benchmarks.harness import Comparison, Measurement, best_time, elapsed
from mcstudy.engine import driver
from mcstudy.engine.worker import audit, global_generators, setups

_STUDY = """
from scipy import stats
def sample(rng, n, shift):
    return rng.normal(shift, 1.0, n)
def t_test(x):
    return {"pvalue": stats.ttest_1samp(x, 0.0).pvalue}
"""
_WITH_MCSTUDY = """
import mcstudy
experiment = mcstudy.Experiment("t", {"n": [20, 80], "shift": [0.0, 0.5]}, sample, {"t": t_test}, COUNT)
"""
_WITH_JOBLIB = """
import joblib, numpy as np
def replicate(seed, n, shift):
    return t_test(sample(np.random.default_rng(seed), n, shift))["pvalue"]
with joblib.Parallel(2) as parallel:
    for cell in [(20, 0.0), (20, 0.5), (80, 0.0), (80, 0.5)]:
        found = parallel(joblib.delayed(replicate)(seed, *cell) for seed in np.random.SeedSequence().spawn(COUNT))
        print(cell, np.mean(np.array(found) <= 0.05))
"""


def run(quick: bool) -> Iterator[Comparison | Measurement]:
    yield _overhead(20_000 if quick else 200_000)
    yield from _checks(quick)
    yield _against_joblib(500 if quick else 5000)
    yield Measurement("`--help`", min(elapsed("-m", "mcstudy", "--help") for _ in range(3)), "s", 0.5)


def _against_joblib(count: int) -> Comparison:
    with tempfile.TemporaryDirectory() as folder:
        for name, tail in {"ours.py": _WITH_MCSTUDY, "peer.py": _WITH_JOBLIB}.items():
            Path(folder, name).write_text(f"COUNT = {count}\n{_STUDY}{tail}")
        ours = elapsed("-m", "mcstudy", "run", "ours.py", "--workers", 2, folder=folder)
        peer = elapsed("peer.py", folder=folder)
    note = "Whole commands on two workers. The peer has a task for each replication, and stores nothing."
    return Comparison(f"A t test by SciPy, {4 * count:,} replications", ours, peer, "joblib", note=note)


def _overhead(count: int) -> Measurement:
    def draw(rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.normal(size=n)

    def method(x: np.ndarray) -> dict[str, float]:
        return {"estimate": x.sum()}

    def bare() -> object:
        rng = np.random.default_rng(1)
        return [method(draw(rng, 10)) for _ in range(count)]

    def whole() -> None:
        with tempfile.TemporaryDirectory() as folder:
            experiment = mcstudy.Experiment("trivial", {"n": [10]}, draw, {"sum": method}, count)
            mcstudy.table(mcstudy.run(experiment, folder, workers=1, progress=False))

    ours, loop = (1e6 * best_time(work) / count for work in (whole, bare))
    note = f"Streams, parts, cube and table included. The bare loop takes {loop:.1f} µs."
    return Measurement("A trivial Python replication, above a bare loop", ours - loop, "µs", 25, note)


def _checks(quick: bool) -> Iterator[Measurement]:
    """The seconds spent inside the checks, which a difference between two runs would lose in its noise."""

    def setup(rng: np.random.Generator, n: int) -> np.ndarray:
        return rng.normal(size=(n, 20))

    def draw(rng: np.random.Generator, setup: np.ndarray, beta: float) -> np.ndarray:
        return beta * setup[:, 0] + rng.normal(size=len(setup))

    def ols(y: np.ndarray, setup: np.ndarray) -> float:
        return float(np.linalg.lstsq(setup, y)[0][0])

    betas = [0.1 * k for k in range(10)]
    studies = {
        "a short run": ({"n": [50, 100], "beta": betas}, 100),
        "a longer run": ({"n": [500, 1000, 2000], "beta": betas}, 200 if quick else 3000),
    }
    for name, (grid, count) in studies.items():
        experiment = mcstudy.Experiment("checks", grid, draw, {"ols": ols}, count, setup=setup, share_setup=True)
        with tempfile.TemporaryDirectory() as folder:
            for what, replications in ((name, count), (f"doubling {name}", 2 * count)):
                with _timing_checks() as spent:
                    began = time.perf_counter()
                    mcstudy.run(experiment, folder, replications=replications, workers=1, progress=False)
                    whole = time.perf_counter() - began
                note = f"{100 * sum(spent) / whole:.1f}% of {whole:.1f} s. The limit is 2% or 0.5 s, whichever is more."
                yield Measurement(f"The checks, in {what}", sum(spent), "s", max(0.5, 0.02 * whole), note)


@contextlib.contextmanager
def _timing_checks() -> Iterator[list[float]]:
    """The duration of each call of a check, other than one made inside another."""
    spent: list[float] = []
    inside: list[None] = []

    def timed(check: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            inside.append(None)
            try:
                return check(*arguments)
            finally:
                inside.pop()
                spent.extend([] if inside else [time.perf_counter() - began])

        return call

    checks = [(driver, "find_changes"), (driver, "resume"), (audit.Auditor, "audit"), (setups.Setup, "spoilt")]
    with contextlib.ExitStack() as stack:
        for owner, name in [*checks, (global_generators.GlobalGenerators, "after")]:
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield spent
