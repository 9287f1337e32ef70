"""Lanes, traced programs and stages compute what NumPy does."""

import operator

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.arima_process import arma_pacf

from mcstudy.kernels import expressions as op
from mcstudy.kernels import jit, programs
from mcstudy.kernels.autoregression import from_partial, to_partial
from mcstudy.kernels.lanes import WIDTH, load, store, total
from mcstudy.kernels.newey_west import long_run_covariance
from mcstudy.kernels.stages import ACTIVE, BACKWARD, FORWARD, ONCE, REPEAT, Stages

RNG = np.random.default_rng(0)


@jit
def arithmetic(x, y, out):
    a, b = load(x), load(y)
    store(a + b, out[0])
    store(2 - a * b, out[1])
    store(abs(a / b) - 0.5, out[2])
    store(1.5 / a + b * 3, out[3])
    return total(a)


def test_lanes_are_numpys_arithmetic_at_any_alignment():
    for offset in range(3):
        x, y = (RNG.normal(size=WIDTH + offset)[offset:] for _ in range(2))
        found, expected = np.empty((2, 4, WIDTH))
        assert arithmetic(x, y, found) == pytest.approx(arithmetic.py_func(x, y, expected))
        assert_array_equal(found, expected)


@pytest.mark.parametrize("seed", range(5))
def test_folding_zeros_ones_and_signs_keeps_the_value(seed):
    rng, graph = np.random.default_rng(seed), op.Graph()
    inputs = rng.uniform(0.5, 2, 3)
    pairs = [(graph.node(op.SLOT, k), x) for k, x in enumerate(inputs)] + [(c, c) for c in (0.0, 1, -1.0, 2.5)]
    choices = [
        operator.add,
        operator.sub,
        operator.mul,
        lambda a, b: -a,
        lambda a, b: a / (b * b + 1),
        lambda a, b: np.tanh(a) ** 3,
    ]
    for _ in range(200):
        step, first, second = (items[rng.integers(len(items))] for items in (choices, pairs, pairs))
        pairs.append((step(first[0], second[0]), step(first[1], second[1])))
    traced, expected = zip(*pairs, strict=True)
    assert_allclose(graph.evaluate([graph.index(x) for x in traced], inputs), expected, atol=1e-12)


@pytest.mark.parametrize("longest", [0, 1000], ids=["tape", "machine code"])
def test_stages_filter_in_both_directions_and_iterate(longest, monkeypatch):
    monkeypatch.setattr(programs, "LONGEST_COMPILED", longest)
    stages = Stages()
    (root, last, before, ahead, fixed), (y, filtered, summed) = stages.slots(5), stages.columns(3)
    stage = stages.stage(FORWARD)
    value = stage.column(y) + stage.slot(root) * stage.slot(before)
    stage.store([last, before], [value, stage.slot(last)])
    stage.record(filtered, value)
    stage = stages.stage(BACKWARD)
    stage.add(ahead, abs(stage.column(filtered, 1)).sqrt())
    stage.record(summed, stage.slot(ahead))
    stages.stage(ONCE).store([ACTIVE, fixed], 1.0)
    stage = stages.stage(REPEAT)
    change = ((stage.slot(fixed) + stage.slot(root) / stage.slot(fixed)) / 2 - stage.slot(fixed)) * stage.slot(ACTIVE)
    stage.add(fixed, change)
    stage.store(ACTIVE, op.above(abs(change), 1e-3))
    pipeline, roots, data = stages.finish(), RNG.uniform(0, 1, (11, 1)) ** 4, RNG.normal(size=(11, 20, 1))

    def run(members):
        dated = [(np.array([y]), data), (np.zeros(0, int), np.zeros((1, 0, 0)))]
        return pipeline(
            np.array(members), (np.array([root]), roots), dated, 1, np.array([fixed]), np.array([filtered, summed])
        )

    results, columns = run(range(11))
    expected = np.array([signal.lfilter([1], [1, 0, -r[0]], x[:, 0]) for r, x in zip(roots, data, strict=True)])
    assert_allclose(columns[:, 0], expected)
    assert_allclose(columns[:, 1, :-2], np.sqrt(np.abs(expected))[:, ::-1].cumsum(axis=1)[:, ::-1][:, 2:])
    assert_allclose(results, np.sqrt(roots), atol=1e-3)
    assert_array_equal(run([9, 2])[0], results[[9, 2]])


def test_partial_autocorrelations_and_newey_west_are_statsmodels():
    partial = RNG.uniform(-0.9, 0.9, (2, 5))
    assert_allclose(arma_pacf([1, *-from_partial(partial)[1]], [1], 6)[1:], partial[1])
    assert_allclose(to_partial(from_partial(partial)), partial)
    x = RNG.normal(size=(30, 3)) + 4
    for lags in (0, 4, 29):
        assert_allclose(long_run_covariance(x.T, lags), S_hac_simple(x - x.mean(axis=0), lags) / 30)
