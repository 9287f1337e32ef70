"""Shocks that a user brings reach the model unchanged, alone or in a block."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mcstudy import InputError, innovations
from mcstudy.innovations import custom
from mcstudy.kernels import make_streams, stream
from mcstudy.models import local_level

MODELS = local_level.models([4.0, 9.0])


class Signs:
    def draw(self, rng, length, shocks=1):
        return rng.choice([-1.0, 1.0], (length, shocks))


def signs(rng, T, p=0.5):
    return np.where(rng.random(T) < p, -1.0, 1.0)


ARRAY = Signs().draw(np.random.default_rng(0), 40, 2)


@pytest.mark.parametrize(
    "law",
    [
        stats.bernoulli(0.5, loc=7),
        Signs(),
        signs,
        lambda rng, T, k: Signs().draw(rng, T, k),
        ARRAY,
        ARRAY.tolist(),
        [custom(signs).on([1]), custom(stats.bernoulli(0.5)).on([0])],
        [custom(ARRAY[:, 0]).on([0]), innovations.normal_mixture([0.5, 0.5], [0, 1], 0).on([1])],
    ],
)
def test_any_form_gives_the_models_shocks(law):
    streams = make_streams(1, 3)
    drawn = local_level.simulate(stream(streams, 2), 40, 4.0, 9.0, innovations=law)
    assert_allclose(np.abs(drawn.shocks), 1)
    assert_allclose(drawn.data[:, 0], 2 * drawn.shocks[:, 0].cumsum() + 3 * drawn.shocks[:, 1])
    assert not np.array_equal(*drawn.shocks.T)
    assert_array_equal(MODELS.simulate(streams, 40, law, burn_in=1)[2], drawn.data)


def test_a_scipy_law_is_standardized_and_the_other_shocks_stay_normal():
    shocks = local_level.simulate(np.random.default_rng(1), 50_000, innovations=custom(stats.chi2(3)).on([1])).shocks
    assert stats.kstest(3 + 6**0.5 * shocks[:, 1], stats.chi2(3).cdf).pvalue > 0.01
    assert stats.kstest(shocks[:, 0], "norm").pvalue > 0.01


def test_a_block_takes_an_array_for_each_replication():
    shocks = np.random.default_rng(2).normal(size=(5, 30, 2))
    y = MODELS.simulate(make_streams(1, 5), 30, shocks, burn_in=1)
    assert_allclose(y[..., 0], 2 * shocks[..., 0].cumsum(axis=1) + 3 * shocks[..., 1])


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.t(2), "variance inf"),
        (stats.cauchy(), "variance nan"),
        (stats.t, "have its parameters"),
        (stats.multivariate_normal([0, 0]), "one variable"),
        (innovations.student_t, "must be called"),
        ("t", "must be a law"),
        (ARRAY[:, 0], r"shape \(40, 1\)"),
        (ARRAY * np.nan, "NaN"),
        (lambda rng, T, k: np.zeros((k, T)), "shape"),
        ([innovations.student_t(5), innovations.normal()], "give each its shocks"),
        ([innovations.student_t(5).on([0]), innovations.normal().on([0, 1])], "only one"),
    ],
)
def test_bad_input_gets_a_plain_message(law, message):
    with pytest.raises(InputError, match=message):
        local_level.simulate(np.random.default_rng(), 40, innovations=law)
