"""The exact diffuse start against dense least squares, in the general filter and in the compiled one."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg
from support.dense import dense_diffuse

import mcstudy
from mcstudy import diagnostics, statespace
from mcstudy.kernels import make_streams
from mcstudy.models import families
from mcstudy.statespace import StateSpace, Variance, family

MACRO = sm.datasets.macrodata.load_pandas().data
CONSUMPTION = 100 * np.log(MACRO.realcons.to_numpy())
RNG, DATES = np.random.default_rng(0), np.arange(90)
WALK = RNG.normal(size=90).cumsum() * 0.3 + RNG.normal(size=90)


def regression(x, y=WALK, level=0.3, noise=1.0):
    X = np.column_stack([np.ones(len(x)), x])
    return X[:, None], np.eye(X.shape[1]), level * np.eye(X.shape[1])[:, :1], noise, y


def seasonal(period):
    T = linalg.block_diag([[1, 1], [0, 1]], np.vstack([-np.ones(period - 1), np.eye(period - 1)[:-1]]))
    y = np.where(np.random.default_rng(period).random(90) < 0.15, np.nan, WALK)
    return np.eye(period + 1)[[0]] + np.eye(period + 1)[[2]], T, np.eye(period + 1)[:, :3] * 0.2, 1.0, y


def yields(months):
    a = 0.0609 * np.array(months)
    Z = np.column_stack([a * 0 + 1, (1 - np.exp(-a)) / a, (1 - np.exp(-a)) / a - np.exp(-a)])
    return (
        Z,
        np.eye(3),
        0.3 * np.eye(3),
        0.01,
        RNG.normal(size=(30, 3)).cumsum(0) @ Z.T + RNG.normal(0, 0.1, (30, len(a))),
    )


TREND = np.array([[1.0, 0]]), np.array([[1.0, 1], [0, 1]]), np.diag([0.3, 0.05]), 1.0
CASES = {
    "log GDP": regression(np.log(5000) + (0.006 + 0.005 * RNG.normal(size=90)).cumsum()),
    "year": regression(1900.0 + DATES),
    "GDP in millions": regression(5e6 * 1.006**DATES),
    "tiny units": regression(1e-9 * RNG.normal(size=90)),
    "a late dummy": regression(np.column_stack([DATES >= 70, DATES == 40])),
    "equal at first": regression(np.r_[np.full(5, 0.3), 0.3 + 1e-9, RNG.normal(size=84)]),
    "CPI": regression(MACRO.cpi, CONSUMPTION, 0.6, 0.1),
    "two logs": regression(np.log(MACRO[["realdpi", "cpi"]]), CONSUMPTION, 0.6, 0.1),
    "leading gaps": (*TREND, np.r_[np.full(150, np.nan), WALK]),
    "quarters": seasonal(4),
    "months": seasonal(12),
    "long yields first": yields([120, 108, 96, 84, 60, 24, 3]),
}


@pytest.mark.parametrize("case", CASES)
def test_everything_smoothed_equals_dense_least_squares(case):
    Z, T, R, noise, y = CASES[case]
    model, dense, own = StateSpace(Z, T, R, noise), dense_diffuse(*CASES[case]), R.shape[1]
    smoothed, shocks = model.smooth(y), model.smooth_shocks(y)
    assert smoothed.log_likelihood == pytest.approx(dense.log_likelihood, abs=1e-7)
    assert np.abs((smoothed.states - dense.states) / np.sqrt(dense.variances)).max() < 1e-6
    assert_allclose(np.diagonal(smoothed.covariances, 0, 1, 2), dense.variances, rtol=1e-5)
    assert_allclose(shocks.shocks[:, :own], dense.shocks, atol=1e-6)
    assert_allclose(np.diagonal(shocks.covariances, 0, 1, 2)[:, :own], dense.shock_variances, atol=1e-7)
    filtered = model.filter(y)
    assert_allclose(filtered.states[-1], smoothed.states[-1], rtol=1e-6)
    assert_allclose(np.diag(filtered.covariances[-1]), dense.variances[-1], rtol=1e-5)
    assert np.isfinite(filtered.standardized_errors).sum() == np.isfinite(y).sum() - len(T)


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_likelihood_is_the_dense_one(case):
    Z, T, R, _, y = CASES[case]
    fit = family(shock=Variance(), noise=Variance())(
        lambda shock, noise: StateSpace(Z, T, R * np.sqrt(shock), noise)
    ).fit(y)
    assert fit.status.ok
    assert fit.log_likelihood == pytest.approx(
        dense_diffuse(Z, T, R * fit.shock**0.5, fit.noise, y).log_likelihood, abs=1e-6
    )


@pytest.mark.parametrize(("shift", "scale", "unit"), [(1e5, 1, 1), (0, 1e-8, 1), (-3e9, 1e7, 1e-6), (40, 0.1, 1e8)])
@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_shifting_or_scaling_a_regressor_or_the_data_changes_nothing_else(shift, scale, unit, noise):
    x = np.random.default_rng(1).normal(size=90).cumsum()
    *plain, y = regression(x, noise=noise)
    *moved, z = regression(shift + scale * x, (y + 1e4 + 3 * x) * unit, 0.3 * unit, noise * unit**2)
    first, second = StateSpace(*plain), StateSpace(*moved)
    assert second.log_likelihood(z) + np.log(scale) + 88 * np.log(unit) == pytest.approx(
        first.log_likelihood(y), abs=1e-6
    )
    assert_allclose(second.smooth(z).states[:, 1] * scale / unit - 3, first.smooth(y).states[:, 1], atol=1e-6)
    tests = {"level": diagnostics.joint([0]), "errors": diagnostics.reduced_form()}
    assert_allclose(
        diagnostics.normality(second, z, tests).table,
        diagnostics.normality(first, y, tests).table,
        rtol=1e-4,
        atol=1e-6,
    )


def test_a_state_that_the_data_do_not_determine_stays_infinite():
    """Two walks seen only as their sum are one walk, whose diffuse variance is twice as large."""
    both, one = StateSpace([1, 1], np.eye(2), np.diag([0.6, 0.8]), 1), StateSpace(1, 1, 1, 1)
    assert both.log_likelihood(WALK) == pytest.approx(one.log_likelihood(WALK) - np.log(2) / 2)
    filtered = both.filter(WALK)
    assert np.isinf(filtered.covariances[-1]).all()
    assert_allclose(filtered.states.sum(axis=1), one.filter(WALK).states[:, 0])


def test_the_batterys_variances_are_exact_with_regressors():
    """At the true parameters a squared standardized mean averages 1, even where few dates determine a coefficient."""
    Z, T, R, noise, _ = regression(np.column_stack([DATES[:24] >= 20, np.log(100 + DATES[:24])]), level=1.0)
    model, rng = StateSpace(Z, T, R, noise), np.random.default_rng(2)
    y = rng.normal(size=(20_000, 24, 1)).cumsum(axis=1) + rng.normal(size=(20_000, 24, 1))
    assert_allclose(diagnostics.normality_block(model, y).statistic[:, :4, 1].mean(axis=0), [2, 1, 1, 1], rtol=0.07)


@pytest.mark.filterwarnings("ignore")
def test_fit_and_diagnose_do_not_depend_on_centring_a_regressor():
    fits, tests = [], []
    for x in (MACRO.cpi.to_numpy(), MACRO.cpi.to_numpy() - MACRO.cpi[0]):
        fits.append(
            statespace.fit(
                CONSUMPTION, lambda p, x=x: StateSpace(*regression(x, None, p[0], p[1] ** 2)[:4]), [1, 0.5], 0
            )
        )
        peer = sm.tsa.UnobservedComponents(CONSUMPTION, "llevel", exog=x, mle_regression=False, use_exact_diffuse=True)
        tests.append(mcstudy.diagnose(peer.smooth([0.1, 0.8])).tests)
    assert fits[0].log_likelihood == pytest.approx(fits[1].log_likelihood, abs=1e-7)
    assert_allclose(*tests, rtol=1e-6)
    assert StateSpace(*CASES["CPI"][:4]).log_likelihood(CONSUMPTION) == pytest.approx(-340.94, abs=0.005)


@pytest.mark.parametrize("waves", [None, 6])
def test_any_pattern_of_gaps_among_the_first_dates(waves):
    own = families.structural(slope=True, seasonal=12, harmonics=waves)
    y = own.models([1, 0.04, 0.1, 1]).simulate(make_streams(1, 25), 70, burn_in=1)
    y[:, :30][np.random.default_rng(3).random((25, 30, 1)) < 0.4] = np.nan
    fits = own.fit_block(y)
    assert not any(fits.failure)
    for model, sample, value in zip(own.models(fits.parameters), y, fits.log_likelihood, strict=True):
        _, Z, noise, _, T, R = (matrix[0] for matrix in model._system[:6])
        assert_allclose(
            [value, model.log_likelihood(sample)], dense_diffuse(Z, T, R, noise, sample)[0], atol=1e-6, rtol=0
        )
        assert np.isfinite(model.filter(sample).standardized_errors).sum() == np.isfinite(sample).sum() - 13
