"""What a user waits for: the framework's overhead, its checks, start-up, and the main job."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np

import mcstudy
from benchmarks.harness import Measurement, best_time, elapsed, watch
from mcstudy.engine import driver
from mcstudy.engine.worker import audit, global_generators, setups

RUN = ("-m", "mcstudy", "run")


def run(quick: bool) -> Iterator[Measurement]:
    yield _overhead(20_000 if quick else 200_000)
    yield from _checks(quick)
    with tempfile.TemporaryDirectory() as folder:
        usual = {"folder": folder, "MCSTUDY_CACHE_DIR": f"{folder}/cache"}
        small = [*RUN, "local-level", "--replications", 200]
        note = "`run local-level --replications 200`, compiling."
        yield Measurement("First small table", elapsed(*small, "--out", "a", **usual), "s", 45, note)
        again = min(elapsed(*small, "--out", out, **usual) for out in "bcd")
        yield Measurement("The same again, in a new folder", again, "s", 5)
        yield Measurement("`--help`", min(elapsed("-m", "mcstudy", "--help") for _ in range(3)), "s", 0.5)

        job = ["-m", "mcstudy_experiments.normality", "--replications", 300 if quick else 10_000]
        cold = watch(*job, "--out", "cold", "--workers", 2, **usual)
        yield Measurement("Tables 1 to 5, compiling the other three models", cold.seconds, "s", 600)
        two = watch(*job, "--out", "warm", "--workers", 2, **usual)
        note = f"{job[-1]:,} replications with bootstrap in 49 cells, on two workers."
        yield Measurement("Tables 1 to 5, warm cache", two.seconds, "s", 120, note)
        yield Measurement("Its peak memory, all processes", two.memory, "MB", 1500, f"{cold.memory:,.0f} MB compiling.")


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
