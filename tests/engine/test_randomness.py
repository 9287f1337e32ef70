"""Global generators, shared state and fixed seeds: the right results, or a warning that names the function."""

import collections
import dataclasses
import functools
import json
import random
import re
import time
import types

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from sklearn.linear_model import Lasso
from support.studies import assert_same, run, study

import mcstudy

LAW = stats.t(5)


@numba.njit
def compiled():
    return np.random.random(), random.random()


def warnings_of(cube):
    return " ".join(json.loads(cube.run_warnings))


def every_global():
    return np.array([np.random.random(), random.random(), *compiled()])


GLOBAL = {
    "every generator": {"dgp": every_global},
    "a law": {"dgp": lambda n: LAW.rvs(n)},
    "a law in the set-up": {"setup": lambda: stats.norm(), "dgp": lambda setup, n: setup.rvs(n)},
    "a law as the sample": {"dgp": lambda setup: setup, "setup": lambda: LAW, "methods": {"m": lambda law: law.rvs()}},
    "a rare branch": {"dgp": lambda rng: np.array([np.random.random() if rng.random() < 0.1 else rng.random()])},
    "a block": {"dgp": mcstudy.batched(lambda streams: np.random.random((len(streams.seeds), 2)))},
    "scikit-learn": {"methods": {"m": lambda x: Lasso(1e-3, selection="random").fit(x[1:, None], x[:-1]).intercept_}},
}


@pytest.mark.parametrize("name", GLOBAL)
def test_global_generators_follow_the_replications_stream(name, tmp_path):
    experiment = study(**GLOBAL[name])
    whole = run(experiment, tmp_path / "whole")
    np.random.seed(1), random.seed(1)
    run(experiment, tmp_path / "grown", replications=17, block_size=3)
    assert_same(run(experiment, tmp_path / "grown"), whole)
    assert len(np.unique(whole.estimate)) == 80 and not warnings_of(whole)
    assert (np.random.random(), random.random()) == (np.random.RandomState(1).random(), random.Random(1).random())


def test_global_generators_are_independent_and_the_same_on_workers(tmp_path):
    law = stats.uniform()
    methods = {name: lambda x: np.append(x, law.rvs()) for name in "ab"}
    experiment = study(grid={"n": [1]}, dgp=every_global, methods=methods, replications=1500)
    numba.njit(lambda: np.random.seed(4))()
    cube = run(experiment, tmp_path / "here")
    assert compiled()[0] == np.random.RandomState(4).random()
    draws = np.hstack([cube.estimate.values[0, 0], cube.estimate.values[0, 1, :, -1:]]).T
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(draws) - np.eye(6)).max() < 4.5 / 1500**0.5
    assert_same(run(experiment, tmp_path / "there", workers=2), cube)


@dataclasses.dataclass(slots=True)
class Slots:
    y: np.ndarray


def closure(y):
    return lambda: y


Pair = collections.namedtuple("Pair", "y")
CONTAINERS = {
    "array": (lambda y: y, lambda held: held),
    "view": (lambda y: (y, y[:]), lambda held: held[1]),
    "dict": (lambda y: {"y": y, "lock": (x for x in ())}, lambda held: held["y"]),
    "named tuple": (Pair, lambda held: held.y),
    "slots": (Slots, lambda held: held.y),
    "namespace": (lambda y: types.SimpleNamespace(y=y), lambda held: held.y),
    "dataset": (lambda y: xr.Dataset({"y": ("t", y)}), lambda held: held.y.values),
    "closure": (closure, lambda held: held()),
}


@pytest.mark.parametrize(("name", "size"), [*((name, 5) for name in CONTAINERS), ("dict", 20_000), ("view", 20_000)])
def test_a_write_to_the_setup_stays_in_its_replication(name, size, tmp_path):
    wrap, unwrap = CONTAINERS[name]

    def draw(rng, setup):
        unwrap(setup)[:5] += rng.normal(size=5)
        return closure(setup().copy()) if name == "closure" else setup

    def spoil(sample, setup):
        unwrap(setup)[:] = unwrap(sample)[:] = 0
        return 0.0

    methods = {
        "spoil": spoil,
        "mean": lambda x: unwrap(x)[:5].mean(),
        "left": lambda x, setup: unwrap(setup)[:5].mean(),
    }
    methods |= {"spoil": lambda x, setup: unwrap(setup).fill(0) or 0.0} if name == "closure" else {}
    cube = run(study(grid={"n": [5]}, setup=lambda: wrap(np.zeros(size)), dgp=draw, methods=methods), tmp_path / "a")
    right = run(study(grid={"n": [5]}), tmp_path / "b").estimate.values[0, 0]
    np.testing.assert_array_equal(cube.estimate.values[0, 1:], [right, right])


def test_a_rare_write_to_a_frame_is_found(tmp_path):
    def draw(rng, setup):
        if (u := rng.random()) < 0.03:
            setup.loc[0, "a"] += 1
        return u, setup.a[0]

    methods = {"m": lambda x: {"u": x[0], "a": x[1]}}
    cube = run(study(setup=lambda: pd.DataFrame({"a": [0.0]}), dgp=draw, methods=methods, replications=150), tmp_path)
    assert cube.a.sum() > 0 and (cube.a == (cube.u < 0.03)).all()


@pytest.mark.parametrize("name", ["named tuple", "slots", "namespace", "dataset"])
def test_a_buffer_that_is_refilled_gives_distinct_samples(name, tmp_path):
    wrap, unwrap = CONTAINERS[name]
    held = wrap(np.empty(5))
    draw = lambda rng: (rng.standard_normal(out=unwrap(held)), held)[1]  # noqa: E731
    cube = run(study(grid={"n": [5]}, dgp=draw, methods={"mean": lambda x: unwrap(x).mean()}), tmp_path / "a")
    assert_same(cube, run(study(grid={"n": [5]}), tmp_path / "b"))


class Model:
    def __init__(self):
        self.rng, self.last = np.random.default_rng(0), 0.0

    def draw(self, n):
        return self.rng.normal(size=n)

    def smooth(self, x):
        self.last = 0.5 * self.last + x.mean()
        return self.last


def pvalue(x):
    return {"pvalue": stats.norm.sf(x.mean())}


DOUBTFUL = {
    "fixed seed": (lambda: {"dgp": lambda n: np.random.default_rng(42).normal(size=n)}, "The DGP.*fixed seed 42"),
    "fixed in part": (lambda: {"dgp": lambda rng, n: rng.random() + np.random.default_rng(7).random(n)}, "seed 7"),
    "old generator": (lambda: {"dgp": lambda n: np.random.RandomState(1).normal(size=n)}, "The DGP.*same sample"),
    "global seed": (lambda: {"methods": {"m": lambda x: np.random.seed(1) or np.random.choice(x)}}, "'m'.*fixed seed"),
    "fixed resample": (
        lambda: {"methods": {"m": mcstudy.Bootstrapped(pvalue, lambda x: stats.norm.rvs(size=5, random_state=3))}},
        "resampling for 'm'.*same sample",
    ),
    "unseeded": (lambda: {"dgp": lambda n: np.random.default_rng().normal(size=n)}, "The DGP.*reproduced"),
    "unseeded set-up": (lambda: {"setup": lambda: np.random.default_rng().random()}, "The set-up.*reproduced"),
    "object": (lambda: {"dgp": Model().draw}, "The DGP.*kept between"),
    "partial": (lambda: {"dgp": functools.partial(Model.draw, Model())}, "The DGP.*kept between"),
    "in the set-up": (lambda: {"setup": Model, "dgp": lambda setup, n: setup.draw(n)}, "The DGP.*`setup`"),
    "carried state": (lambda: {"methods": {"m": Model().smooth}}, "Method 'm'.*carries state"),
    "seconds alone": (lambda: {"methods": {"m": lambda x: {"seconds": time.perf_counter()}}}, "'seconds' when"),
    "timing": (lambda: {"methods": {"m": lambda x: {"a": x[0], "t": time.perf_counter()}}}, "values of 't' when"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_doubtful_function_runs_with_a_warning_that_outlasts_resuming(name, tmp_path, capsys):
    changes, words = DOUBTFUL[name]
    for count in (20, 20, 30):
        (sentence,) = json.loads(run(study(**changes()), tmp_path, replications=count).run_warnings)
        assert re.search(f"{words}.*`rng`", sentence) and sentence in capsys.readouterr().err
    assert not warnings_of(run(study(), tmp_path, on_change="recompute"))


SOUND = {
    "a named timing": {"methods": {"m": lambda x: {"a": x[0], "fit_seconds": time.perf_counter()}}},
    "a rare event": {"dgp": lambda rng: np.array([rng.random() < 1e-9])},
    "a placeholder": {"dgp": lambda n: n, "methods": {"m": lambda n, rng: rng.normal(size=n).mean()}},
    "fixed data": {
        "setup": lambda: np.arange(9) / 7,
        "dgp": lambda setup: setup,
        "methods": {"m": lambda x, rng: rng.choice(x)},
    },
    "seeded by number": {"dgp": lambda replication, n: np.random.default_rng(replication).normal(size=n)},
    "seeded from rng": {"dgp": lambda rng, n: np.random.seed(rng.integers(2**32)) or np.random.normal(size=n)},
    "a fixed design": {
        "setup": lambda n: np.random.default_rng(1).random(n),
        "dgp": lambda rng, setup: rng.normal(setup),
    },
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_function_gets_no_warning(name, tmp_path):
    assert not warnings_of(run(study(**SOUND[name]), tmp_path))


def test_the_checks_do_not_move_a_generator_that_is_held(tmp_path):
    cube = run(study(grid={"n": [1]}, dgp=Model().draw), tmp_path)
    np.testing.assert_array_equal(cube.estimate.values.ravel(), np.random.default_rng(0).normal(size=40))


@pytest.mark.parametrize("setup", [lambda rng, n: rng.random(), lambda n: np.random.random()], ids=["rng", "global"])
def test_a_random_setup_is_shared_in_one_word(setup, tmp_path):
    design = {"grid": {"n": [5, 9], "beta": [0, 1]}, "setup": setup, "methods": {"m": lambda x, setup: setup}}
    for share, distinct, factors in ((None, 4, ["n", "beta"]), (False, 4, ["n", "beta"]), (True, 2, ["n"])):
        cube = run(study(**design, share_setup=share), tmp_path / str(share))
        assert len(np.unique(cube.estimate)) == distinct and json.loads(cube.setup_factors) == factors
        assert ("'beta'" in warnings_of(cube) and "share_setup=True" in warnings_of(cube)) == (share is None)
    with pytest.raises(mcstudy.InputError, match="share_setup"):
        run(study(**design, share_setup=True), tmp_path / "None")
    idle = run(study(**design | {"setup": lambda rng: 1.0}), tmp_path / "idle")
    assert json.loads(idle.setup_factors) == [] and not warnings_of(idle)


def test_a_tuning_factor_that_redraws_the_data_is_pointed_out(tmp_path, capsys):
    design = {"grid": {"n": [5], "lags": [1, 4]}, "methods": {"m": lambda x, lags: x.mean()}}
    run(study(**design), tmp_path / "a")
    assert "common_random_numbers=['lags']" in capsys.readouterr().err
    cube = run(study(**design, common_random_numbers=["lags"]), tmp_path / "b")
    assert not capsys.readouterr().err and (cube.estimate.diff("lags") == 0).all()
