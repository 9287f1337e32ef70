import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.studies import assert_same, run, study

import mcstudy
from mcstudy.base.streams import make_streams
from mcstudy.kernels import stream

METHODS = {"mean": lambda x: {"value": x.mean()}, "jitter": lambda x, rng: {"value": x.mean() + rng.random()}}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return run(study(methods=METHODS), tmp_path_factory.mktemp("plain"))


@pytest.mark.parametrize("how", [{"block_size": 1}, {"block_size": 7}, {"workers": 2}, {"timeout": 60}], ids=str)
def test_workers_and_blocks_do_not_matter(plain, how, tmp_path):
    assert_same(run(study(methods=METHODS), tmp_path, **how), plain)


def test_the_rest_of_the_design_does_not_matter(plain, tmp_path):
    other = study(grid={"n": [7, 9]}, methods={"jitter": METHODS["jitter"]}, replications=10)
    wanted = plain.sel({"n": [9], "method": ["jitter"], "replication": range(10)})
    assert_same(run(other, tmp_path).sel(n=[9]), wanted)


def test_the_order_of_factors_does_not_matter(tmp_path):
    first = run(study(grid={"n": [5], "k": [1, 2]}), tmp_path / "a")
    second = run(study(grid={"k": [2, 1], "n": [5]}), tmp_path / "b")
    assert_same(second.sel(k=[1, 2]).transpose(*first.estimate.dims), first)


def test_streams_of_cells_methods_and_seeds_are_independent_and_uniform(tmp_path):
    methods = {name: lambda x, rng: {"own": rng.random(), "sample": x} for name in "ab"}
    experiment = study(dgp=lambda rng: rng.random(), methods=methods, replications=4000)
    cubes = [run(experiment, tmp_path / str(seed), seed=seed) for seed in (1, 2)]
    draws = np.vstack([x.values.reshape(-1, 4000) for c in cubes for x in (c.own, c["sample"].sel({"method": "a"}))])
    assert len(np.unique(draws)) == draws.size
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    correlations = np.corrcoef(np.vstack([draws[:, 1:], draws[:, :-1]]))
    assert np.abs(correlations - np.eye(len(correlations))).max() < 4.5 / 4000**0.5


@settings(deadline=None, derandomize=True, max_examples=30)
@given(st.integers(0, 2**128 - 1), st.integers(0, 10**9), st.integers(0, 20))
def test_a_replication_has_the_same_stream_in_any_block(key, first, offset):
    block, alone = make_streams(key, 21, first), make_streams(key, 1, first + offset)
    stream(block, 3).integers(10, dtype=np.uint32)  # Leaves half a word in the generator's buffer.
    draws = [stream(*at).integers(2**32, size=3, dtype=np.uint32).tolist() for at in ((block, offset), (alone, 0))]
    assert draws[0] == draws[1]


def test_a_batched_function_draws_what_a_plain_one_does(plain, tmp_path):
    @mcstudy.batched
    def draw(streams, n):
        return np.array([stream(streams, i).normal(size=n) for i in range(len(streams.seeds))])

    assert_same(run(study(dgp=draw, methods=METHODS), tmp_path), plain)


def test_every_nan_is_stored_with_the_same_bits(tmp_path):
    cube = run(study(methods={"m": lambda x: np.copysign(np.nan, x[0])}), tmp_path)
    assert len(np.unique(cube.estimate.values.view(np.uint64))) == 1
