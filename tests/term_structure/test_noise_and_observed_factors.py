"""The variance function, observed factors and autocorrelated noise, each on a small simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from mcstudy.errors import InputError
from mcstudy.models import term_structure as ts
from mcstudy.models.term_structure.model import loading_table
from mcstudy.models.term_structure.normal_equations import solve_normal_equations, with_residuals
from mcstudy.models.term_structure.projection import project
from tests.support.term_structure import TRUTH, draw, loadings

MODEL = ts.nelson_siegel()


def test_the_normal_equations_agree_with_gram_schmidt_or_give_up():
    panel = ts.Panel(*draw(1, 50, 9, missing=0.3)[:2])
    table = loading_table(MODEL, np.array([0.07]), panel._distinct) + [[0], [0], [0], [0.5]]
    quick, careful = solve_normal_equations(panel, table), project(panel, table)
    for name in ("roots", "collapsed", "factors", "squares"):
        np.testing.assert_allclose(getattr(quick, name), getattr(careful, name), rtol=1e-7, atol=1e-8)
    refined = with_residuals(panel, table, quick)
    for name in ("factors", "residuals", "squares"):
        np.testing.assert_allclose(getattr(refined, name), getattr(careful, name), rtol=1e-11, atol=1e-11)
    assert solve_normal_equations(ts.Panel(panel.yields + 1e4, panel.maturities), table) is None
    assert solve_normal_equations(panel, table[[0, 1, 1, 3]]) is None


def test_the_variance_function_is_recovered_and_sharpens_the_factors():
    exact, maturities, x = draw(2, 200, 100, noise=0.0)
    old = np.arange(100) % 2
    y = exact + 0.1 * np.exp((old - 0.02 * maturities) / 2) * np.random.default_rng(3).normal(size=exact.shape)
    panel = ts.Panel(y, maturities)
    found = ts.variance_function(panel, MODEL, {"maturity": maturities, "old": old})
    assert found.coefficients["maturity"] == pytest.approx(-0.02, rel=0.1)
    assert found.coefficients["old"] == pytest.approx(1, rel=0.1)
    # The log of a squared normal has variance pi^2 / 2.
    assert found.coefficients.standard_errors["old"] == pytest.approx(np.pi / np.sqrt(2 * y.size / 4), rel=0.15)
    plain, weighted = (ts.fit(each, MODEL).filtered for each in (panel, found.panel))
    errors = [np.mean((each.factors - x) ** 2, axis=0) for each in (plain, weighted)]
    assert (errors[1] < errors[0]).all()
    np.testing.assert_allclose(errors[1], weighted.covariances.mean(axis=0).diagonal(), rtol=0.3)
    with pytest.raises(InputError, match="collinear"):
        ts.variance_function(panel, MODEL, {"ones": np.ones(100)})


def nelson_siegel_prices(parameters, factors, maturities):
    return (loadings(parameters[0], maturities) * factors).sum(axis=1)


@pytest.mark.parametrize("model", [MODEL, ts.Model(MODEL.factors, MODEL.parameters, price=nelson_siegel_prices)])
def test_an_observed_factor_is_taken_as_it_is(model):
    y, maturities, x = draw(4, 400, 12)
    fit = ts.fit(ts.Panel(y, maturities, observed={"slope": x[:, 1]}), model)
    Z = loadings(fit.parameters["decay"], maturities[7])
    others = np.linalg.lstsq(Z[:, [0, 2]], y[7] - Z[:, 1] * x[7, 1])[0]
    np.testing.assert_allclose(fit.filtered.factors[7], [others[0], x[7, 1], others[1]], atol=1e-6)
    assert not fit.factor_covariances[:, 1].any() and fit.factor_covariances[:, 2, 2].all()
    assert fit.parameters["decay"] == pytest.approx(0.077, abs=3 * fit.standard_errors["decay"])
    assert fit.standard_errors["decay"] < ts.fit(ts.Panel(y, maturities), MODEL).standard_errors["decay"]
    np.testing.assert_allclose(fit.dynamics["h"], ts.autoregression(x)["h"], atol=0.03)


def test_observed_factors_are_matched_by_date_and_checked():
    y, maturities, x = draw(5, 30, 8)
    dates = pd.period_range("2000-01", periods=30, freq="M")
    frame, level = pd.DataFrame(y, dates), pd.Series(x[:, 0], dates, name="level")
    panel = ts.Panel(frame, maturities, observed=level[::-1].to_frame())
    assert ts.filter(panel, MODEL, TRUTH).factors["level"].equals(level)
    with pytest.raises(InputError, match="29 values for the yields' 30 dates"):
        ts.Panel(frame, maturities, observed={"level": level[1:]})
    with pytest.raises(InputError, match="Did you mean 'level'"):
        ts.fit(ts.Panel(frame, maturities, observed={"Level": level}), MODEL)
    with pytest.raises(InputError, match="every factor as latent"):
        ts.smooth(panel, MODEL, TRUTH)


def autocorrelated(seed, length, missing=0.0):
    rng, maturities = np.random.default_rng(seed), np.tile(np.linspace(3, 120, 12), (length, 1))
    maturities[:, 6:][rng.random((length, 6)) < missing] = np.nan
    drawn = ts.simulate(rng, MODEL, TRUTH | {"noise": 0.0}, maturities)
    noise = signal.lfilter([0.1 * 0.8], [1, -0.6], rng.normal(size=maturities.shape), axis=0)
    return ts.Panel(drawn.data.yields + noise, maturities), drawn.factors


@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_autocorrelated_noise_is_measured_and_corrected_for(missing):
    panel, x = autocorrelated(6, 8000, missing)
    naive, fit = (ts.fit(panel, MODEL, hold={"decay": 0.077}, autocorrelated=choice) for choice in (False, True))
    u, exact = fit.filtered.factors - x, ts.autoregression(x)["Q[3,3]"]
    assert fit.filtered.noise_autocorrelation == pytest.approx(0.6, abs=0.015)
    np.testing.assert_allclose(fit.filtered.lag_covariances[1:].mean(axis=0), u[1:].T @ u[:-1] / len(u), atol=0.025)
    assert fit.dynamics["Q[3,3]"] == pytest.approx(exact, rel=0.04) and naive.dynamics["Q[3,3]"] < 0.85 * exact


def test_standard_errors_allow_for_autocorrelated_noise():
    panels = [autocorrelated(seed, 400)[0] for seed in range(120)]
    fits = [ts.fit(panel, MODEL, autocorrelated=True) for panel in panels]
    for name in ("decay", "h[3,3]", "Q[3,3]"):
        spread = np.std([fit.parameters[name] for fit in fits])
        assert np.mean([fit.standard_errors[name] for fit in fits]) == pytest.approx(spread, rel=0.2), name
    assert ts.fit(panels[0], MODEL).standard_errors["decay"] < 0.8 * fits[0].standard_errors["decay"]
