"""The battery against textbook statistics, dense formulas and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from statsmodels.datasets import nile
from statsmodels.stats.sandwich_covariance import S_hac_simple

from mcstudy import diagnostics, innovations
from mcstudy.errors import InputError
from mcstudy.kernels import make_streams
from mcstudy.models import common_trend, local_level, static_factor
from mcstudy.statespace import StateSpace

TREND = common_trend.models(common_trend.parameters(0.5, [0.2, 0.8], 1, [0.64, 0.96]))
LEVEL = local_level.models(local_level.parameters(2, 1))


def sample(models, length=200, law=None):
    return models.simulate(make_streams(7, 1), length, law or innovations.asymmetric_t(8, -1), 1)[0]


def test_the_nile():
    flow = nile.load().data["volume"]
    found = diagnostics.normality(local_level.fit(flow).model, flow).table["statistic"].unstack()
    expected = [[0.93, 1.48], [0.32, 0.09], [0.26, 0.10]]
    assert_allclose(found.loc[["H_Sf", "H_Sv", "H_J"], ["Kt", "Sk"]], expected, atol=0.07)


def test_on_observed_white_noise_the_tests_are_jarque_and_beras():
    y = stats.zscore(np.random.default_rng(1).standard_t(7, 300))
    table = diagnostics.normality(StateSpace(1, 0, 1), y).table
    for test in ("H_J", "Red", "HK", "H_I"):
        assert table.loc[(test, "GH"), "statistic"] == pytest.approx(stats.jarque_bera(y).statistic)
    assert table.loc[("HK", "GH"), "pvalue"] == pytest.approx(stats.jarque_bera(y).pvalue)


def test_in_a_static_model_the_joint_test_is_the_reduced_form_one():
    y = sample(static_factor.models(static_factor.parameters([1, 1, 1], 0.5)))
    table = diagnostics.normality(static_factor.fit(y).model, y).table
    assert_allclose(table.loc["H_J"], table.loc["Red"], rtol=1e-7)


def test_influence_functions_are_the_expected_scores_of_the_unobserved_shocks():
    """Gauss-Hermite quadrature is exact for these polynomials."""
    y, model = sample(TREND), TREND[0]
    battery, smoothed = diagnostics.normality(model, y), model.smooth_shocks(y)
    nodes, weights = np.polynomial.hermite_e.hermegauss(3)
    grid = np.indices((3, 3, 3)).reshape(3, -1).T
    weight = weights[grid].prod(axis=1) / weights.sum() ** 3
    for t in (1, 100, 199):
        values, vectors = linalg.eigh(smoothed.covariances[t])
        every = smoothed.shocks[t] + nodes[grid] * np.sqrt(values.clip(0)) @ vectors.T
        for test, e in (("H_J", every), ("H_Sf", every[:, :1]), ("H_Sv", every[:, 1:])):
            size, R = (e**2).sum(axis=1), e.shape[1]
            kurtosis = (size**2 - 2 * (R + 2) * size + R * (R + 2)) / 4
            assert_allclose(battery.kurtosis[test][t], weight @ kurtosis, atol=1e-9)
            assert_allclose(battery.skewness[test][t], weight * (size - R - 2) @ e, atol=1e-9)


@pytest.mark.parametrize("models", [LEVEL, TREND])
def test_closed_form_variances_match_long_simulations(models):
    """At the true parameters a squared standardized mean averages 1, whatever its law."""
    y = models.simulate(make_streams(8, 6000), 600, burn_in=1)
    tests = diagnostics.standard_tests(models.shock_count)
    found, series = diagnostics.normality_block(models, y, tests), y.shape[2]
    ranks = {"H_J": series + 1, "H_Sf": 1, "H_Sv": series, "Red": series, "H_I": series + 1}
    for name, rank in ranks.items():
        column = list(tests).index(name)
        assert found.statistic[:, column, 1].mean() == pytest.approx(rank, rel=0.06)
        if name != "H_I":
            assert np.mean(stats.norm.isf(found.pvalue[:, column, 0].clip(1e-300)) ** 2) == pytest.approx(1, rel=0.08)


def test_variances_are_exact_in_a_sample_with_gaps():
    y = LEVEL.simulate(make_streams(9, 20_000), 40, burn_in=1)
    y[:, ::3] = np.nan
    found = diagnostics.normality_block(LEVEL, y)
    assert_allclose(found.statistic[:, :4, 1].mean(axis=0), [2, 1, 1, 1], rtol=0.06)


def test_pvalues_follow_their_laws():
    table = diagnostics.normality(TREND[0], sample(TREND, law=innovations.student_t(14))).table
    for test, rank in (("H_J", 3), ("H_Sf", 1), ("H_Sv", 2), ("Red", 2)):
        Kt, Sk, GH = table.loc[test, "statistic"]
        expected = [stats.norm.sf(Kt**0.5), stats.chi2.sf(Sk, rank), stats.chi2.sf(GH, [rank, rank + 1]).mean()]
        assert_allclose(table.loc[test, "pvalue"].iloc[int(Kt == 0) :], expected[int(Kt == 0) :], rtol=1e-10)


def test_for_independent_observed_shocks_the_clipped_statistic_has_a_binomial_mixture_law():
    y = np.random.default_rng(2).standard_t(30, (300, 3))
    table = diagnostics.normality(StateSpace(np.eye(3), np.zeros((3, 3)), np.eye(3)), y).table.loc["H_I"]
    weights, (Kt, _, GH) = stats.binom.pmf(range(4), 3, 0.5), table["statistic"]
    assert table["pvalue"]["Kt"] == pytest.approx(weights[1:] @ stats.chi2.sf(Kt, [1, 2, 3]), rel=0.02)
    assert table["pvalue"]["GH"] == pytest.approx(weights @ stats.chi2.sf(GH, [3, 4, 5, 6]), rel=0.02)


@pytest.mark.parametrize("lags", [0, 7, 199])
def test_hac_statistics_agree_with_statsmodels(lags):
    battery = diagnostics.normality(TREND[0], sample(TREND), hac_lags=lags)
    scores = battery.skewness["H_J"]
    total = scores.sum(axis=0)
    expected = total @ linalg.solve(S_hac_simple(scores - scores.mean(axis=0), lags), total)
    assert battery.table.loc[("H_J", "Sk"), "hac_statistic"] == pytest.approx(expected)


def test_a_block_is_its_samples_one_by_one():
    y = TREND.simulate(make_streams(10, 9), 100, innovations.student_t(8), 1)
    y[3, 40:45] = np.nan
    models = common_trend.models(common_trend.fit_block(np.nan_to_num(y)).parameters)
    together = diagnostics.normality_block(models, y).statistic
    for i in range(9):
        assert_array_equal(together[i].ravel(), diagnostics.normality(models[i], y[i]).table["statistic"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: diagnostics.normality(LEVEL[0], y, {"a": diagnostics.joint([2])}), "0 to 1"),
        (lambda y: diagnostics.normality(LEVEL[0], y, hac_lags=-1), "hac_lags"),
        (lambda y: diagnostics.normality(StateSpace(1, 1, 0, 1), y), "'H_Sf' is undefined"),
        (lambda y: diagnostics.normality("local-level", y), "must be a StateSpace"),
        (lambda y: diagnostics.joint([0, 0]), "once each"),
    ],
)
def test_bad_input_gets_a_plain_message(call, message):
    with pytest.raises(InputError, match=message):
        call(sample(LEVEL))
