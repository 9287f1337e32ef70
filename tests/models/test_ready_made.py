"""The ready-made families against statsmodels, and `diagnose` on them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import mcstudy
from mcstudy import InputError
from mcstudy.kernels import make_streams
from mcstudy.models import common_trend, families, multivariate_local_level

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
X = np.random.default_rng(0).normal(size=(160, 2))


def components(y, level, **options):
    return sm.tsa.UnobservedComponents(y, level, use_exact_diffuse=True, **options)


def sample(family, truth, count=1):
    return family.models(truth).simulate(make_streams(2, count), 160, burn_in=1)


# The family, its truth, statsmodels' model, and the positions of statsmodels' parameters among ours.
PEERS = {
    "trend and seasonal": (
        families.structural(slope=True, seasonal=4),
        [1, 0.04, 0.25, 1],
        lambda y: components(y, "lltrend", seasonal=4),
        [3, 0, 1, 2],
    ),
    "smooth trend and waves": (
        families.structural(level="fixed", slope=True, seasonal=7.5, harmonics=2),
        [0.1, 0.05, 1],
        lambda y: components(y, "strend", freq_seasonal=[{"period": 7.5, "harmonics": 2}]),
        [2, 0, 1],
    ),
    "drift, autoregression and regressors": (
        families.structural(slope="fixed", ar=2, regressors=X, noise=False),
        [0.4, 0.5, 1.4, -0.6, 3, -2],
        lambda y: components(y, "rwdrift", autoregressive=2, exog=X),
        [0, 1, 2, 3, 4, 5],
    ),
    "ARMA": (
        families.arima((2, 0, 1)),
        [1.1, -0.4, 0.4, 1, 50],
        lambda y: sm.tsa.SARIMAX(y, np.ones(160), order=(2, 0, 1)),
        [4, 0, 1, 2, 3],
    ),
    "ARIMA with noise": (
        families.arima((1, 2, 1), noise=True, regressors=X),
        [0.6, 0.3, 1, 2, 3, -2],
        lambda y: sm.tsa.SARIMAX(y, X, order=(1, 2, 1), measurement_error=True, use_exact_diffuse=True),
        [4, 5, 0, 1, 3, 2],
    ),
    "factor": (
        families.dynamic_factor(3, factor_order=2, means=False),
        [1, -0.8, 2, 0.9, -0.3, 0.3, -0.2, 0.5, 0.5, 0.6, 1],
        lambda y: sm.tsa.DynamicFactor(y, 1, 2, error_order=1),
        [0, 1, 2, 8, 9, 10, 3, 4, 5, 6, 7],
    ),
}


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_likelihood_and_its_maximum_are_statsmodels(name):
    family, truth, peer, order = PEERS[name]
    y = sample(family, truth)[0]
    y[[20, 21, 90], 0] = np.nan
    fit, peer = family.fit(y), peer(y)
    point = family.parameters(**fit.parameters)[order]
    assert fit.status.ok and fit.log_likelihood == pytest.approx(peer.loglike(point), abs=1e-5)
    assert (
        peer.fit(np.array(truth, float)[order], disp=False, cov_type="none", maxiter=15).llf < fit.log_likelihood + 1e-5
    )
    errors = np.concatenate([np.ravel(value) for value in fit.standard_errors.values()])[order]
    if np.isfinite(errors).all():
        assert_allclose(errors, peer.smooth(point, cov_type="approx").bse, rtol=0.01)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        (families.structural(cycle=True), [0.3, 0.5, 0.9, 0.5, 0.5]),
        (families.structural(seasonal=4, harmonics=2), [0.3, 0.05, 1]),
        (families.arima((0, 1, 2), constant=True), [0.5, -0.3, 2, 0.7]),
        (
            families.dynamic_factor(5, factors=2, error_order=0),
            [1, 0.5, 1, -1, 1, 0.3, -1, 1, 0.5, 0.8, -0.3, *[0.5] * 5, *range(5)],
        ),
        (families.cointegrated(3, trends=2, growth_order=1), [0.5, 2, -1, 1, 2, 0.5, -0.3, 1, 0.5, 1, 7, 0.3, -0.2]),
    ],
)
def test_a_long_sample_recovers_the_truth(family, truth):
    fit = family.fit(family.models(truth).simulate(make_streams(3, 1), 6000, burn_in=1)[0])
    errors = np.concatenate([np.ravel(value) for value in fit.standard_errors.values()])
    assert (np.abs(family.parameters(**fit.parameters) - truth) < 3.5 * errors).all() and errors.max() < 0.3


def test_cointegrated_series_nest_the_bundled_models():
    y = sample(multivariate_local_level, multivariate_local_level.parameters([1, 0.5, -2], 1, 0.7, [0, 40, -1]), 10)
    expected = multivariate_local_level.fit_block(y).log_likelihood
    assert_allclose(families.cointegrated(3, drift=False).fit_block(y).log_likelihood, expected, atol=1e-6)
    y = sample(common_trend, common_trend.parameters(0.5, [0.2, 0.8], 1, [0.64, 0.96], 0.7, 0.3))[0]
    own = families.cointegrated(2, growth_order=1, error_order=1).models([1, 1, 0.5, 0.2, 0.8, 0.64, 0.96, -0.3, 0.7])
    theirs = common_trend.models(common_trend.parameters(0.5, [0.2, 0.8], 1, [0.64, 0.96], 0.7, 0.3))
    assert own[0].log_likelihood(y) == pytest.approx(theirs[0].log_likelihood(y))


def test_diagnose_takes_a_name_with_options_or_a_family_and_fits_again():
    family, truth = PEERS["drift, autoregression and regressors"][:2]
    frame = pd.DataFrame(np.column_stack([sample(family, truth)[0], X]), columns=["y", "a", "b"])
    options = {"slope": "fixed", "ar": 2, "noise": False}
    named = mcstudy.diagnose(frame, "structural", regressors=["a", "b"], bootstrap=39, **options)
    assert named.shocks.columns.tolist() == ["level", "ar"] and not named.warnings
    assert named.estimates.loc["coefficients[1]", "estimate"] == pytest.approx(-2, abs=0.2)
    assert_allclose(mcstudy.diagnose(frame["y"], family, bootstrap=39).tests, named.tests)
    held = mcstudy.diagnose(frame["y"], named.model, bootstrap=39)
    assert "parameters fixed" in held.warnings[0] and not np.allclose(held.tests, named.tests)


@pytest.mark.parametrize(
    ("make", "name", "options"),
    [
        (lambda y: components(y[:, 0].cumsum() + y[:, 1], "llevel"), "structural", {}),
        (
            lambda y: sm.tsa.SARIMAX(y[:, 0].cumsum(), order=(1, 1, 0), simple_differencing=True),
            "arima",
            {"constant": False},
        ),
        (lambda y: sm.tsa.DynamicFactor(y, 1, 1), "dynamic-factor", {"error_order": 0, "means": False}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_bootstrap_of_a_statsmodels_fit_is_that_of_the_same_family(make, name, options):
    y = sample(families.dynamic_factor(3, error_order=0, means=False), [1, 1, 1, 0.5, 1, 1, 1])[0, :80]
    model = make(y)
    results = model.fit(np.abs(model.start_params), disp=False)  # The factor gets the sign that ours has.
    found, own = (
        mcstudy.diagnose(results, bootstrap=9),
        mcstudy.diagnose(results.model.endog, name, bootstrap=9, **options),
    )
    assert not any("fixed" in warning for warning in found.warnings)
    assert_allclose(found.tests, own.tests, atol=0.101)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: families.structural(level=False, slope=True), "needs a level"),
        (lambda: families.structural(seasonal=4, harmonics=3), "from 1 to 2"),
        (lambda: families.structural(regressors=[1, np.nan]), "missing at row 1"),
        (lambda: families.arima((1, 1)), "three whole numbers"),
        (
            lambda: families.arima((0, 0, 1), noise=True).fit(X[:, 0]),
            r"cannot identify ma\[0\], variance, noise_variance",
        ),
        (lambda: families.structural(regressors=np.ones(160)).fit(X[:, 0]), r"cannot identify coefficients\[0\]"),
        (lambda: families.dynamic_factor(2, factors=2), "`factors`"),
        (lambda: mcstudy.diagnose(X, "structural"), "takes one series"),
        (lambda: mcstudy.diagnose(X[:, 0], "structural", season=4), "Did you mean 'seasonal'"),
        (lambda: mcstudy.diagnose(X[:, 0], "local-level", seasonal=4), "takes no options"),
    ],
)
def test_bad_input_gets_a_plain_message(call, message):
    with pytest.raises(InputError, match=message):
        call()
