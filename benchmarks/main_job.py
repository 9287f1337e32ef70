"""The normality study beside the last release: Tables 1 to 5, first runs, and one call of the tests."""

import tempfile
from collections.abc import Iterator

from benchmarks import release
from benchmarks.harness import Comparison, Measurement, Usage, watch

EXPERIMENTS = ("local-level", "static-factor", "multivariate-local-level", "common-trend")
_ONE_CALL = """
import timeit, numpy as np
from mcstudy import diagnostics
from mcstudy.models import local_level
y = local_level.simulate(np.random.default_rng(1), 250, 2.0, 1.0).data
model = local_level.fit(y).model
result = min(timeit.repeat(lambda: diagnostics.normality(model, y), number=20, repeat=5)) / 20
"""


def run(quick: bool) -> Iterator[Comparison | Measurement]:
    for name in EXPERIMENTS:
        yield release.first_run(name, "--replications", 200, target=2, rounds=1 if quick else 3)
    count = 300 if quick else 10_000
    for released in (False, True):
        _tables(released, 8)  # Compiles.
    ours, peer = (_tables(released, count) for released in (False, True))
    note = f"{count:,} replications with bootstrap in 49 cells, on two workers."
    yield Comparison("Tables 1 to 5, compiled", ours.seconds, peer.seconds, release.NAME, 1.7, note)
    yield Measurement(
        "Its peak memory, all processes", ours.memory, "MB", round(peer.memory), "The limit is the peer's."
    )
    single, before = (release.evaluate(released, _ONE_CALL) for released in (False, True))
    yield Comparison("One call of `normality()`, local level", single, before, release.NAME)


def _tables(released: bool, replications: int) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        job = ["-m", "mcstudy_experiments.normality", "--replications", replications, "--workers", 2]
        return watch(*job, folder=folder, **release.environment(released))
