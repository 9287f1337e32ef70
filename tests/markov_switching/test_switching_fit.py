"""Estimation in one step and in two."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.statespace.dynamic_factor import DynamicFactor

from mcstudy.errors import InputError
from mcstudy.models import markov_switching as ms
from mcstudy.models.markov_switching import first_order
from mcstudy.models.markov_switching.hamilton import hamilton

UNIVARIATE = ms.Parameters(means=(1, -1), staying=(0.9, 0.7), factor_variance=0.5)
TRUTH = ms.Parameters(
    means=(1, -1.5),
    staying=(0.9, 0.7),
    factor_variance=0.5,
    factor_ar=[0.3],
    loadings=[1, 1, -1],
    noise_variances=[0.5, 1, 0.7],
    idiosyncratic_ar=[[0.3], [-0.2], [0.5]],
    intercepts=[2, -1, 1],
)
ORDERS = {"factor_order": 1, "idiosyncratic_order": 1}
NAMES = list(vars(TRUTH))


def draw(p, length, seed=0):
    return ms.simulate(np.random.default_rng(seed), p, length).data


@pytest.mark.parametrize("regimes", [1, 2])
def test_the_gradient_is_that_of_the_likelihood(regimes):
    y, theta, gradient = draw(TRUTH, 25).T, np.random.default_rng(1).uniform(-0.7, 0.7, 18), np.zeros(18)
    y[0, :3] = y[1, 10] = y[2, -2:] = np.nan
    tape = first_order.new_tape(25)
    numerical = optimize.approx_fprime(theta, lambda point: first_order.forward(y, point, regimes, tape))
    first_order.forward(y, theta, regimes, tape)
    first_order.backward(y, theta, regimes, tape, gradient)
    used = np.ones(18, bool)
    used[1:4] = regimes == 2
    np.testing.assert_allclose(gradient[used], numerical[used], atol=1e-4)


def test_hamiltons_likelihood_and_score_are_those_of_statsmodels():
    y, gradient = draw(UNIVARIATE, 2000)[:, 0], np.zeros(6)
    value = hamilton(
        y, np.array([0.8, -1.2, np.log(4), np.log(1.5), np.log(0.7), 0]), first_order.new_tape(2000), gradient
    )
    peer, point = MarkovRegression(y, 2), np.array([0.8, 0.4, 0.8, -1.2, 0.7])
    assert value == pytest.approx(peer.loglike(point), abs=1e-8)
    np.testing.assert_allclose(gradient[[2, 3, 0, 1, 4]], peer.score(point) * [0.16, -0.24, 1, 1, 0.7], rtol=1e-6)


def test_univariate_fit_is_that_of_statsmodels():
    y = 3 + 2 * draw(UNIVARIATE, 300)
    fit, peer = ms.fit(y), MarkovRegression(y, 2).fit([0.9, 0.3, 5, 1, 2], gtol=1e-8)
    p = fit.parameters
    np.testing.assert_allclose([p.staying[0], 1 - p.staying[1], *p.means, p.factor_variance], peer.params, atol=1e-4)
    np.testing.assert_allclose(fit.smoothed, peer.smoothed_marginal_probabilities[:, 1], atol=1e-4)
    assert fit.log_likelihood == pytest.approx(peer.llf, abs=1e-6)


def test_a_sample_of_100_000_gives_back_the_parameters():
    fit = ms.fit(draw(TRUTH, 100_000), **ORDERS, starts=1)
    assert fit.status.ok
    for name in NAMES:
        np.testing.assert_allclose(getattr(fit.parameters, name), getattr(TRUTH, name), atol=0.03, err_msg=name)


@pytest.mark.parametrize(("order", "hole"), [(1, -1), (1, slice(5, None, 7)), (2, -1)])
def test_no_small_move_raises_the_likelihood(order, hole):
    y = draw(TRUTH, 150)
    y[hole, 0] = np.nan
    fit = ms.fit(y, factor_order=order, idiosyncratic_order=order)
    assert fit.status.ok and fit.parameters.idiosyncratic_ar.shape == (3, order)
    assert fit.log_likelihood > ms.filter(y, TRUTH).log_likelihood
    for name in NAMES:
        value = getattr(fit.parameters, name)
        for step in np.kron([[1e-3], [-1e-3]], np.eye(np.size(value))):
            moved = replace(fit.parameters, **{name: value + step.reshape(np.shape(value))})
            assert ms.filter(y, moved).log_likelihood < fit.log_likelihood + 1e-6


@pytest.mark.parametrize("method", [ms.fit, ms.two_step])
def test_units_and_order_do_not_matter_and_a_change_of_sign_swaps_the_regimes(method):
    y = draw(TRUTH, 300)
    fit = method(y)
    assert fit.parameters.means[0] > fit.parameters.means[1]
    np.testing.assert_allclose(method((y * [1e6, 1, 1e-6] + 100)[:, ::-1]).filtered, fit.filtered, atol=1e-3)
    np.testing.assert_allclose(method(-y).filtered, 1 - fit.filtered, atol=1e-3)


def test_two_steps_are_statsmodels_factor_model_and_then_its_switching_model():
    y = draw(TRUTH, 300)
    fit = ms.two_step(y, idiosyncratic_order=1)
    p, scale = fit.linear, np.sqrt(fit.linear.factor_variance)
    peer = DynamicFactor(y - p.intercepts - p.means[0] * p.loadings, k_factors=1, factor_order=1, error_order=1)
    point = np.r_[scale * p.loadings, p.noise_variances, p.factor_ar, p.idiosyncratic_ar[:, 0]]
    assert np.abs(peer.score(point)).max() < 0.02
    factor = p.means[0] + scale * peer.filter(point).filtered_state[0]
    second = MarkovRegression(factor, 2).fit([0.9, 0.3, 1, -1, 0.5], gtol=1e-8)
    np.testing.assert_allclose(fit.filtered, second.filtered_marginal_probabilities[:, 1], atol=1e-3)


@pytest.mark.parametrize("method", [ms.fit, ms.two_step])
@pytest.mark.parametrize("p", [UNIVARIATE, TRUTH])
@pytest.mark.parametrize("trouble", ["outlier", "one regime"])
def test_awkward_samples_give_finite_fits(method, p, trouble):
    y = draw(p if trouble == "outlier" else replace(p, staying=(1, 0.7)), 200)
    y[100] -= 50 * y.std(axis=0) * (trouble == "outlier")
    fit = method(y, idiosyncratic_order=p.idiosyncratic_ar.shape[1])
    assert fit.status.ok and np.isfinite([*fit.filtered, *fit.smoothed, *fit.factor, fit.log_likelihood]).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones(50), {}, "constant"),
        (np.eye(3, 50), {}, "time down the rows"),
        (np.arange(50), {"starts": 0}, "`starts` must be"),
        (np.arange(50), {"factor_order": 0.5}, "whole number"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        ms.fit(data, **options)
