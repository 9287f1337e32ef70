"""The filters and smoothers against statsmodels, and against every path of regimes."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from mcstudy.errors import InputError
from mcstudy.models import markov_switching as ms
from mcstudy.models.markov_switching.filtering import first_order_pass, kim_pass

UNIVARIATE = ms.Parameters(means=(1, -1), staying=(0.9, 0.7), factor_variance=0.8)
WHITE = replace(
    UNIVARIATE, loadings=[1, 0.6, -0.8], noise_variances=[0.5, 1, 2], intercepts=[1, 0, -2], idiosyncratic_ar=[]
)
FIRST = replace(WHITE, factor_ar=[0.5], idiosyncratic_ar=[[0.3], [-0.4], [0.6]])
SECOND = replace(WHITE, factor_ar=[0.4, 0.2], idiosyncratic_ar=[[0.3, 0.2], [-0.4, 0.1], [0.9, -0.3]])


def draw(p, length, seed=0):
    return ms.simulate(np.random.default_rng(seed), p, length).data


def covariances(p, length):
    """Those of a, and of the data stacked date by date, given the regimes."""

    def toeplitz(coefficients, variance):
        return linalg.toeplitz(arma_acovf(np.r_[1, -coefficients], [1], length, variance))

    common = toeplitz(p.factor_ar, p.factor_variance)
    own = zip(p.idiosyncratic_ar, p.noise_variances, np.eye(p.loadings.size), strict=True)
    return common, np.kron(common, np.outer(p.loadings, p.loadings)) + sum(
        np.kron(toeplitz(coefficients, variance), np.diag(unit)) for coefficients, variance, unit in own
    )


def enumerate_paths(y, p):
    """The exact smoothed probabilities and factor, and the log-likelihood."""
    paths, seen = np.array(list(itertools.product([0, 1], repeat=len(y)))), np.isfinite(y).ravel()
    moves = np.array([[p.staying[0], 1 - p.staying[0]], [1 - p.staying[1], p.staying[1]]])
    prior = np.linalg.matrix_power(moves, 1000)[0, paths[:, 0]] * moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    common, joint = covariances(p, len(y))
    errors = (y - p.intercepts - p.means[paths][:, :, None] * p.loadings).reshape(len(paths), -1)[:, seen]
    joint = joint[np.ix_(seen, seen)]
    logs = np.log(prior) + stats.multivariate_normal(cov=joint).logpdf(errors)
    factors = p.means[paths] + errors @ np.linalg.solve(joint, np.kron(common, p.loadings)[:, seen].T)
    return special.softmax(logs) @ paths, special.softmax(logs) @ factors, special.logsumexp(logs)


def errors_against_enumeration(y, p):
    """The largest errors of the filtered probability and factor, the smoothed ones, and the log-likelihood."""
    exact = [enumerate_paths(y[:t], p) for t in range(1, len(y) + 1)]
    filtered, smoothed = ms.filter(y, p), ms.smooth(y, p)
    found = filtered.recession, filtered.factor, smoothed.recession, smoothed.factor, filtered.log_likelihood
    wanted = [step[0][-1] for step in exact], [step[1][-1] for step in exact], *exact[-1]
    return np.array([np.abs(np.subtract(a, b)).max() for a, b in zip(found, wanted, strict=True)])


def with_holes(y):
    y = y.copy()
    y[:2, 0] = y[-2:, 1] = y[3] = y[5, 2] = np.nan
    return y


def test_univariate_filter_and_smoother_are_those_of_statsmodels():
    y = draw(UNIVARIATE, 300)
    peer = MarkovRegression(y, 2).smooth([0.9, 0.3, 1, -1, 0.8])
    np.testing.assert_allclose(
        ms.filter(y, UNIVARIATE).recession, peer.filtered_marginal_probabilities[:, 1], atol=1e-12
    )
    np.testing.assert_allclose(
        ms.smooth(y, UNIVARIATE).recession, peer.smoothed_marginal_probabilities[:, 1], atol=1e-12
    )
    assert ms.filter(y, UNIVARIATE).log_likelihood == pytest.approx(peer.llf, abs=1e-9)


@pytest.mark.parametrize("prepare", [np.asarray, with_holes])
def test_without_dynamics_all_is_exact(prepare):
    assert errors_against_enumeration(prepare(draw(WHITE, 8)), WHITE).max() < 1e-11


@pytest.mark.parametrize(
    "p",
    [
        replace(UNIVARIATE, factor_ar=[0.6]),
        replace(UNIVARIATE, factor_ar=[0.5, -0.3, 0.2]),
        replace(SECOND, factor_variance=0),
        replace(SECOND, noise_variances=[0.5, 0, 2]),
    ],
)
def test_all_is_exact_where_the_last_regimes_fix_the_state(p):
    assert errors_against_enumeration(draw(p, 8), p).max() < 1e-9


@pytest.mark.filterwarnings("ignore::pytest.PytestUnknownMarkWarning")
def test_hamiltons_gnp_example_has_the_probabilities_that_ship_with_statsmodels():
    """Its reference values condition on the first four quarters. Here those count too, which fades within years."""
    from statsmodels.tsa.regime_switching.tests import test_markov_autoregression as shipped

    stay, enter, low, high, variance, *roots = (
        0.754673, 0.095915, -0.358811, 1.163516, np.exp(-0.262658) ** 2, 0.013486, -0.057521, -0.246983, -0.212923,
    )  # fmt: skip
    p = ms.Parameters(means=(high, low), staying=(1 - enter, stay), factor_variance=variance, factor_ar=roots)
    for infer, reference in ((ms.filter, shipped.hamilton_ar4_filtered), (ms.smooth, shipped.hamilton_ar4_smoothed)):
        errors = np.abs(infer(shipped.rgnp, p).recession[4:] - (1 - np.array(reference)))
        assert errors.max() < 0.1 and errors[20:].max() < 2e-5


@pytest.mark.parametrize("p", [FIRST, SECOND])
def test_with_equal_means_the_collapse_loses_nothing(p):
    linear = replace(p, means=0.3)
    assert errors_against_enumeration(with_holes(draw(linear, 8)), linear).max() < 1e-11


@pytest.mark.parametrize(
    ("p", "prepare", "documented"),
    [(FIRST, np.asarray, [7e-6, 4e-5, 5e-5, 2e-5, 2e-5]), (SECOND, with_holes, [0.0025, 0.0017, 0.0009, 0.001, 0.008])],
)
def test_the_approximations_have_the_documented_errors(p, prepare, documented):
    errors = np.array([errors_against_enumeration(prepare(draw(p, 12, seed)), p) for seed in range(10)])
    np.testing.assert_allclose(errors.max(axis=0), documented, rtol=0.2)


@pytest.mark.parametrize("p", [WHITE, FIRST])
def test_the_two_filters_agree_on_ragged_edges(p):
    y = draw(p, 100)
    y[:7, 0] = y[-3:, 1] = y[-1] = np.nan
    for fast, general in zip(first_order_pass(y, p), kim_pass(y, p), strict=True):
        np.testing.assert_allclose(fast, general, atol=1e-10)


def test_simulation_has_the_stationary_moments_from_its_first_date():
    rng, count = np.random.default_rng(1), 6000
    samples = [ms.simulate(rng, SECOND, 4) for _ in range(count)]
    regimes = np.array([s.regimes for s in samples])
    rest = [(s.data - SECOND.intercepts - np.outer(SECOND.means[s.regimes], SECOND.loadings)).ravel() for s in samples]
    white = np.linalg.solve(np.linalg.cholesky(covariances(SECOND, 4)[1]), np.transpose(rest))
    np.testing.assert_allclose(white @ white.T / count, np.eye(12), atol=4 * np.sqrt(2 / count))
    np.testing.assert_allclose(regimes.mean(axis=0), 0.25, atol=0.02)
    assert regimes[:, 1:][regimes[:, :-1] == 1].mean() == pytest.approx(0.7, abs=0.025)


def assert_sound(y, p):
    for found in (ms.filter(y, p), ms.smooth(y, p)):
        assert np.isfinite(found.log_likelihood) and np.isfinite(found.factor).all()
        assert ((found.recession >= 0) & (found.recession <= 1)).all()
    return found


@pytest.mark.parametrize("p", [UNIVARIATE, WHITE, FIRST, SECOND])
class TestExtremes:
    @pytest.mark.parametrize("size", [50, 5000])
    def test_outliers(self, p, size):
        y = draw(p, 100)
        shift = size * y.std(axis=0) * np.sign(p.loadings)
        y[20] -= shift
        y[60] += shift
        y[80, 0] += shift[0]
        assert_sound(y, p)
        np.testing.assert_allclose(ms.filter(y, p).recession[[20, 60]], [1, 0], atol=1e-9)

    def test_a_regime_that_cannot_be_visited(self, p):
        never = replace(p, staying=(1, 0.7))
        y = draw(never, 100)
        y[50] -= 50 * y.std(axis=0) * np.sign(p.loadings)
        found = assert_sound(y, never)
        assert not found.recession.any()
        assert found.log_likelihood == pytest.approx(ms.filter(y, replace(p, means=1)).log_likelihood)

    def test_a_long_sample(self, p):
        sample = ms.simulate(np.random.default_rng(2), p, 100_000)
        recession = assert_sound(sample.data, p).recession
        assert recession.mean() == pytest.approx(sample.regimes.mean(), abs=0.01)


def test_pandas_keeps_its_dates():
    data = pd.DataFrame(draw(WHITE, 20), pd.period_range("2000-01", periods=20, freq="M"))
    assert ms.filter(data, WHITE).recession.index.equals(data.index)
    assert ms.smooth(data, WHITE).factor.index.equals(data.index)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"staying": (1, 1)}, "not both 1"),
        ({"means": (1, 0, -1)}, "two numbers"),
        ({"noise_variances": [1, 1]}, "one for each loading"),
        ({"factor_variance": -1}, "zero or more"),
        ({"factor_ar": [0.5, 0.6]}, "not stationary"),
        ({"noise_variances": 0, "factor_variance": 0}, "no density"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        ms.filter(draw(WHITE, 10), replace(WHITE, **change))
