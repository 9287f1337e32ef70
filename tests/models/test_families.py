"""Each family's fast fit against the general likelihood, statsmodels and scikit-learn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.decomposition import FactorAnalysis
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.structural import UnobservedComponents
from support.state_space import statsmodels_smoother

from mcstudy import innovations
from mcstudy.errors import InputError
from mcstudy.kernels import Status, make_streams
from mcstudy.models import common_trend, local_level, multivariate_local_level, static_factor

TRUTHS = {
    local_level: local_level.parameters(2, 1),
    static_factor: static_factor.parameters([1, 0.7, -1, 2], [0.5, 1, 0.5, 2], means=3),
    multivariate_local_level: multivariate_local_level.parameters([1, 0.5, -2], [0.5, 1, 2], 0.7, [0, 4, -1]),
    common_trend: common_trend.parameters(0.5, [0.2, 0.8], 1, [0.64, 0.96], drift=0.7, discrepancy=0.3),
}
each_family = pytest.mark.parametrize("family", TRUTHS, ids=lambda family: family.__name__.split(".")[-1])


def samples(family, count, length=120):
    return family.models(TRUTHS[family]).simulate(make_streams(3, count), length, innovations.student_t(8), 1)


@each_family
def test_the_fast_likelihood_is_the_general_one_and_that_of_statsmodels(family):
    y = samples(family, 20)
    fits = family.fit_block(y)
    assert not any(fits.failure)
    for sample, model, fast in zip(y, family.models(fits.parameters), fits.log_likelihood, strict=True):
        peer, own = statsmodels_smoother(model, sample), model._system.shock_loadings.shape[2]
        assert_allclose([fast, model.log_likelihood(sample)], peer.llf, atol=1e-8, rtol=0)
        shocks = model.smooth_shocks(sample).shocks
        assert_allclose(shocks[1:, :own], peer.smoothed_state_disturbance.T[:-1], atol=1e-8)


@each_family
def test_another_optimizer_finds_nothing_higher(family):
    y, truth = samples(family, 2), TRUTHS[family]
    free = np.ones(truth.size, bool)
    if family is multivariate_local_level:
        free[[0, 3]] = False  # The first series' intercept and loading are normalized.

    def objective(values, sample):
        point = truth.copy()
        point[free] = values
        with np.errstate(invalid="ignore"):
            value = -family.models(point)[0].log_likelihood(sample)
        return value if np.isfinite(value) else 1e6

    for sample, ours in zip(y, family.fit_block(y).log_likelihood, strict=True):
        assert -optimize.minimize(objective, truth[free], sample).fun == pytest.approx(ours, abs=1e-5)


@each_family
def test_a_fit_does_not_depend_on_its_neighbours(family):
    y = samples(family, 19)
    y[4] = y[7, 3:9, 0] = y[11, 50] = np.nan
    together, backwards = family.fit_block(y), family.fit_block(y[::-1])
    assert_array_equal(together.parameters, backwards.parameters[::-1])
    assert_array_equal(together.parameters, [family.fit_block(sample[None]).parameters[0] for sample in y])
    assert np.flatnonzero(together.failure).tolist() == [4]


@each_family
def test_a_long_sample_recovers_the_truth(family):
    assert_allclose(family.fit_block(samples(family, 1, 40_000)).parameters[0], TRUTHS[family], rtol=0.06, atol=0.04)


@each_family
def test_a_sample_with_gaps_is_fitted_on_the_general_likelihood(family):
    y = samples(family, 1)[0]
    complete = family.fit(y)
    y[[0, 30, 31, 77], 0] = y[50] = np.nan
    fit = family.fit(y)
    assert fit.status is Status.CONVERGED
    assert fit.log_likelihood == pytest.approx(statsmodels_smoother(fit.model, y).llf, abs=1e-8)
    assert 0 < fit.log_likelihood - complete.model.log_likelihood(y) < 2


def test_the_nile():
    flow = nile.load().data["volume"]
    fit = local_level.fit(flow)
    assert_allclose([fit.level_variance, fit.noise_variance], [1469.2, 15098.5], atol=0.05)
    peer = UnobservedComponents(flow, "llevel", use_exact_diffuse=True)
    errors = peer.smooth([fit.noise_variance, fit.level_variance], cov_type="approx").bse
    assert_allclose([fit.standard_errors[name] for name in ("noise_variance", "level_variance")], errors, rtol=1e-3)


def test_the_static_factor_agrees_with_scikit_learn():
    y = samples(static_factor, 1, 300)[0]
    fit, peer = static_factor.fit(y), FactorAnalysis(1, tol=1e-10, max_iter=10_000, svd_method="lapack").fit(y)
    assert_allclose(fit.log_likelihood, peer.score(y) * len(y), atol=1e-6)
    assert_allclose(fit.noise_variances, peer.noise_variance_, rtol=1e-3)


def test_a_zero_variance_is_an_ordinary_outcome():
    """With a constant level, the estimate piles up at zero about two times in three (Shephard and Harvey, 1990)."""
    fits = local_level.fit_block(np.random.default_rng(4).normal(size=(2000, 200, 1)))
    assert not any(fits.failure)
    assert np.mean(fits.status == Status.BOUNDARY) == pytest.approx(0.65, abs=0.04)
    assert fits.parameters[fits.status == Status.BOUNDARY, 0].max() < 1e-9


def test_weakly_identified_common_trends_converge():
    white = common_trend.models(common_trend.parameters(0.5, 0, 1, [2 / 3, 8 / 3]))
    assert not any(common_trend.fit_block(white.simulate(make_streams(5, 10_000), 100)).failure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: local_level.fit(np.ones(30)), "constant"),
        (lambda: local_level.fit(np.arange(30)), "straight line"),
        (lambda: local_level.fit([1, 3, 2]), "at least 10"),
        (lambda: local_level.parameters(-1), "negative"),
        (lambda: static_factor.fit(np.eye(30, 2)), "at least 3 series"),
        (lambda: common_trend.fit(np.eye(30, 1) * [1, 2]), "move exactly together"),
        (lambda: common_trend.parameters(1.0), "between -1 and 1"),
    ],
)
def test_bad_input_gets_a_plain_message(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("family", TRUTHS)
def test_a_fits_parameters_simulate_its_model(family):
    fit = family.fit(family.models(TRUTHS[family])[0].simulate(np.random.default_rng(1), 100).data)
    drawn = family.simulate(np.random.default_rng(2), 30, **fit.parameters)
    np.testing.assert_allclose(drawn.data, fit.model.simulate(np.random.default_rng(2), 30, burn_in=1).data)


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("noise", [0.5, 1e-10])
def test_a_static_block_smooths_as_the_general_smoother_does(gap, noise):
    block = static_factor.models(np.array([static_factor.parameters([1, k, -1], [noise, 1, 2], 5) for k in (1, 3)]))
    y = block.simulate(make_streams(4, 2), 40)
    y[1, 7, 1] = np.nan if gap else 0.0
    log_likelihoods, shocks = block.smooth_shocks(y)
    for k in range(2):
        general = block[k].smooth_shocks(y[k])
        assert log_likelihoods[k] == pytest.approx(general.log_likelihood, abs=1e-8)
        np.testing.assert_allclose(shocks[k], general.shocks, atol=1e-8)
    alone = static_factor.models(static_factor.parameters([1, 1, -1], [noise, 1, 2], 5)).smooth_shocks(y[:1])
    assert alone[0][0] == log_likelihoods[0] and (alone[1][0] == shocks[0]).all()
