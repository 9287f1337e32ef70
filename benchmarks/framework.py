"""What a user waits for: the framework's overhead, start-up, and the main job."""

import tempfile
from collections.abc import Iterator

import numpy as np

import mcstudy
from benchmarks.harness import Measurement, best_time, elapsed, watch

RUN = ("-m", "mcstudy", "run")


def run(quick: bool) -> Iterator[Measurement]:
    yield _overhead(20_000 if quick else 200_000)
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
