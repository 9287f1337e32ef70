"""A pass of the score-driven filter beside the tests' NumPy recursion, and compile times beside the last release."""

import numpy as np

from benchmarks import release
from benchmarks.harness import Comparison, best_time
from mcstudy.models import score_driven
from tests.support.score_driven import moving_loading, reference_filter

_FIRST_CALLS = """
import time, numpy as np
from mcstudy.models import score_driven as sd
model = sd.{}
y, start = np.random.default_rng(1).normal(size=(100, model.series)), time.process_time()
sd.filter(y, model, model.guess(y))
result = [time.process_time() - start]
sd.fit(y, model)
result.append(time.process_time() - start)
"""


def compile_times(model: str) -> list[Comparison]:
    ours, peer = (release.evaluate(released, _FIRST_CALLS.format(model), cold=True) for released in (False, True))
    return [
        Comparison(f"First `{call}` of `{model}`, empty cache", ours[k], peer[k], release.NAME, target)
        for k, (call, target) in enumerate([("filter", 2), ("fit", None)])
    ]


def run(quick: bool) -> list[Comparison]:
    length, calls = 500, 20 if quick else 200
    model = score_driven.one_factor("loading")
    parameters = score_driven.Parameters(
        np.ones(1),
        loading=0.05,
        static=[0.8, 1.0, 1.0],
        state=np.zeros(1),
        state_variance=np.eye(1),
        information=np.eye(1),
    )
    y = score_driven.simulate(np.random.default_rng(1), model, parameters, length).data
    ours = best_time(lambda: [score_driven.filter(y, model, parameters) for _ in range(calls)]) / calls
    peer = best_time(lambda: reference_filter(y, moving_loading, parameters))
    paths = (
        score_driven.filter(y, model, parameters).moving,
        reference_filter(y, moving_loading, parameters)[1],
    )
    gap = np.abs(paths[0] - paths[1]).max()
    return [
        Comparison(
            f"Score-driven filter, moving loading, T = {length}",
            ours,
            peer,
            "NumPy",
            target=100,
            note="The peer is the paper's formulas, Kronecker products and all, with analytic Jacobians. Our "
            f"time includes input checks and every recorded path. The paths differ by {gap:.0e}.",
        ),
        *compile_times('one_factor("loading")'),
        *compile_times("local_level()"),
        release.first_run("score-driven", "--set", "law=sine", "--replications", 2, "--workers", 1),
    ]
