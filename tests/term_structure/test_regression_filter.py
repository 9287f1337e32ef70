import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize

from mcstudy.data import read_series
from mcstudy.errors import InputError
from mcstudy.models import term_structure as ts
from tests.support.term_structure import TRUTH, draw, loadings

MODEL = ts.nelson_siegel()


def bond_prices(parameters, factors, maturities):
    return 100 * np.exp(-np.sum(loadings(parameters[0], maturities) * factors, axis=1) * maturities / 1200)


PRICES = ts.Model(MODEL.factors, {"decay": 0.06}, price=bond_prices, guess=[5, 0, 0])


def test_fama_bliss_factors_agree_with_lstsq(real_data):
    yields = read_series(real_data / "fama-bliss-yields.txt", start="1985", end="2000").drop(columns="1")
    found = ts.filter(yields, MODEL, {"decay": 0.0609})
    Z = loadings(0.0609, yields.columns.to_numpy(float))
    expected = np.array([np.linalg.lstsq(Z, y, rcond=None)[0] for y in yields.to_numpy()])
    assert expected.shape == (192, 3) and found.factors.index.equals(yields.index)
    np.testing.assert_allclose(found.factors[["level", "slope", "curvature"]], expected, atol=1e-11)
    np.testing.assert_allclose(found.fitted, expected @ Z.T, atol=1e-11)


@pytest.mark.parametrize("robust", [False, True])
def test_a_ragged_weighted_panel_agrees_with_statsmodels(robust):
    yields, maturities, _ = draw(1, 12, 15, missing=0.4)
    maturities = maturities + np.linspace(0, 0.5, 15)
    variances = maturities / 60
    found = ts.filter(ts.Panel(yields, maturities, variances), MODEL, {"decay": 0.07}, robust=robust)
    fits = [
        sm.WLS(y[s], loadings(0.07, tau[s]), 1 / v[s]).fit()
        for y, tau, v, s in zip(yields, maturities, variances, ~np.isnan(yields), strict=True)
    ]
    variance = sum(f.ssr for f in fits) / sum(f.df_resid for f in fits)
    np.testing.assert_allclose(found.factors, [f.params for f in fits], atol=1e-9)
    expected = [f.cov_HC0 if robust else variance * f.normalized_cov_params for f in fits]
    np.testing.assert_allclose(found.covariances, expected, rtol=1e-7)
    assert np.array_equal(np.isnan(found.fitted), np.isnan(yields))


def test_the_non_linear_filter_agrees_with_scipy():
    _, maturities, factors = draw(2, 15, 14, missing=0.3)
    panel = ts.simulate(np.random.default_rng(2), PRICES, {"decay": 0.077, "noise": 0.2}, maturities, factors).data
    found = ts.filter(panel, PRICES, {"decay": 0.077, "noise": 0.2})
    assert found.status.ok
    for t, (y, tau) in enumerate(zip(panel.yields, maturities, strict=True)):
        y, tau = y[~np.isnan(y)], tau[~np.isnan(y)]
        peer = optimize.least_squares(
            lambda x, y=y, tau=tau: bond_prices([0.077], x, tau) - y, [5, 0, 0], "3-point", xtol=1e-14, ftol=1e-14
        )
        np.testing.assert_allclose(found.factors[t], peer.x, atol=1e-5)
        np.testing.assert_allclose(found.covariances[t], 0.04 * np.linalg.inv(peer.jac.T @ peer.jac), rtol=1e-4)


def test_a_non_linear_fit_agrees_with_joint_least_squares():
    _, maturities, factors = draw(3, 12, 20)
    panel = ts.simulate(np.random.default_rng(3), PRICES, {"decay": 0.077, "noise": 0.02}, maturities, factors).data
    found = ts.fit(panel, PRICES)

    def errors(point):
        x = np.repeat(point[1:].reshape(-1, 3), 20, axis=0)
        return bond_prices(point, x, maturities.ravel()) - panel.yields.ravel()

    peer = optimize.least_squares(errors, [0.077, *factors.ravel()], x_scale="jac", xtol=1e-14, ftol=1e-14)
    assert found.status.ok and found.pricing["decay"] == pytest.approx(peer.x[0], abs=1e-6)
    joint = np.diag(np.linalg.inv(peer.jac.T @ peer.jac))[1:] * found.filtered.noise**2
    np.testing.assert_allclose(found.factor_covariances.diagonal(axis1=1, axis2=2).ravel(), joint, rtol=0.25)


def test_steps_that_overshoot_are_shortened():
    model = ts.Model(["x"], {}, price=lambda _, x, tau: np.arctan(x[:, 0] * tau), guess=5.0)
    truth, maturities = np.array([[0.3], [-0.2]]), np.array([1.0, 2.0, 3.0])
    found = ts.filter(ts.Panel(np.arctan(truth * maturities), maturities), model, {})
    np.testing.assert_allclose(found.factors, truth, atol=1e-9)


def test_dates_that_do_not_identify_the_factors_are_named():
    yields, maturities, _ = draw(4, 30, 6)
    frame = pd.DataFrame(yields, index=pd.period_range("2001-01", periods=30, freq="M"))
    short = frame.copy()
    short.iloc[[4, 9], 2:] = np.nan
    with pytest.raises(InputError, match=r"fewer bonds \(2\) than factors \(3\) at date 2001-05 \(the first of 2"):
        ts.fit(ts.Panel(short, maturities), MODEL)
    maturities[7] = [12, 12, 12, 60, 60, 60]
    with pytest.raises(InputError, match=r"maturities at date 2001-08 cannot identify 3 factors.* 12, 60\."):
        ts.filter(ts.Panel(frame, maturities), MODEL, TRUTH)
    with pytest.raises(InputError, match="maturities at row 7 cannot identify"):
        ts.filter(ts.Panel(yields, maturities), PRICES, TRUTH)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, tau: ts.fit(y, MODEL), "maturities are missing"),
        (lambda y, tau: ts.Panel(y, tau[:, :2]), "have shape"),
        (lambda y, tau: ts.Panel(y, tau - 50), "must be positive"),
        (lambda y, tau: ts.Panel(pd.DataFrame(y, columns=list("abcdef"))), "must be numbers"),
        (lambda y, tau: ts.filter(ts.Panel(y, tau), MODEL, {"decai": 0.1}), "Did you mean 'decay'"),
        (lambda y, tau: ts.filter(ts.Panel(y, tau), MODEL, {"decay": 0.0}), "not finite at row 0"),
        (lambda y, tau: ts.smooth(ts.Panel(y, tau), MODEL, {"decay": 0.1}), "have none: noise"),
        (lambda y, tau: ts.smooth(ts.Panel(y, tau), MODEL, TRUTH | {"h": 1.01 * np.eye(3)}), "unit circle"),
        (lambda y, tau: ts.maximum_likelihood(ts.Panel(y, tau), PRICES), "needs a model with `loadings`"),
        (lambda y, tau: ts.fit(ts.Panel(y[:, :3], [3, 24, 120]), MODEL), "more than 3 bonds"),
        (lambda y, tau: ts.fit(ts.Panel(y[:4], tau[:4]), MODEL), "8 or more dates"),
        (lambda y, tau: ts.Model(["x"], {}), "either `loadings`"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(*draw(5, 30, 6)[:2])
