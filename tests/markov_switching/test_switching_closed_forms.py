"""The appendix's closed forms against the numerical filters and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

from mcstudy.errors import InputError
from mcstudy.models import markov_switching as ms

LOADINGS, NOISE = np.array([1.0, -0.5, 0.8]), np.array([2.0, 1.0, 3.0])
MODEL = ms.Parameters(
    means=(1, -0.6), staying=(0.5, 0.5), factor_variance=0.7, loadings=LOADINGS, noise_variances=NOISE, intercepts=2
)


def linear_filter(y, root):
    return DynamicFactor(y, k_factors=1, factor_order=1).filter(np.r_[LOADINGS, NOISE, root])


@pytest.mark.parametrize("root", [0.0, 0.8, -0.5])
def test_steady_state_and_weights_are_those_of_the_kalman_filter(root):
    V, B = ms.steady_state(LOADINGS, NOISE, root)
    settled = linear_filter(np.zeros((100, 3)), root)
    assert settled.predicted_state_cov[0, 0, -1] == pytest.approx(V)
    assert settled.filtered_state_cov[0, 0, -1] == pytest.approx(B * V)
    for i, weights in enumerate(ms.filter_weights(LOADINGS, NOISE, root, 9).T):
        impulse = np.zeros((100, 3))
        impulse[90, i] = 1.0
        np.testing.assert_allclose(weights, linear_filter(impulse, root).filtered_state[0, 90:], atol=1e-9)


def test_conditional_factor_has_the_filters_mean_and_the_simulated_variance():
    sample = ms.simulate(np.random.default_rng(1), MODEL, 100_000)
    sample.data[1::2, 2] = np.nan
    means, variances = ms.conditional_factor(sample.data, MODEL)
    for regime in (0, 1):
        known = ms.filter(sample.data, replace(MODEL, means=MODEL.means[regime]))
        np.testing.assert_allclose(means[:, regime], known.factor, atol=1e-10)
    errors = sample.factor - np.choose(sample.regimes, means.T)
    np.testing.assert_allclose(errors.reshape(-1, 2).var(axis=0), variances[:2], rtol=4 * np.sqrt(2 / 50_000))


def test_information_gain_is_the_rise_in_the_filters_log_odds():
    sample = ms.simulate(np.random.default_rng(2), MODEL, 100_000)
    odds = [
        special.logit(ms.filter(np.where(np.arange(3) < n, sample.data, np.nan), MODEL).recession) for n in range(4)
    ]
    rises = np.diff(odds, axis=0) * (2 * sample.regimes - 1)
    assert (np.abs(rises.mean(axis=1) - ms.information_gain(MODEL)) < 4 * rises.std(axis=1) / np.sqrt(100_000)).all()


def test_a_model_that_they_do_not_describe_is_refused():
    with pytest.raises(InputError, match="without autoregression"):
        ms.information_gain(replace(MODEL, factor_ar=[0.3]))
    with pytest.raises(InputError, match="positive"):
        ms.steady_state(LOADINGS, 0, 0.5)
