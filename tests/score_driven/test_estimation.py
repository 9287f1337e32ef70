"""Fits, simulation and forecasts, against known laws and independent optimizers."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tsa.api import VAR

from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.models import score_driven as sd

MODEL = replace(sd.one_factor("loading"), mean_reverting=["loading"])
TRUTH = sd.Parameters(1.5, loading=0.08, persistence=0.95, static=[0.8, 1.0, 1.0], information=1.0)


def test_a_fit_recovers_the_parameters_with_the_hessians_standard_errors():
    y = sd.simulate(np.random.default_rng(1), MODEL, TRUTH, 3000).data
    guess = replace(MODEL.guess(y), information=1.0, state_variance=1.0)
    fit = sd.fit(y, MODEL, guess, hold="smoothing")
    assert fit.status == Status.CONVERGED and not fit.piled_up

    def negative(x):
        return -sd.filter(
            y, MODEL, replace(TRUTH, static=x[:3], start=x[3], loading=x[4], persistence=x[5])
        ).log_likelihood

    found, errors = (np.array(list(part.values())) for part in (fit.estimates, fit.standard_errors))
    assert (np.abs(found - [0.8, 1, 1, 1.5, 0.08, 0.95]) < 3.5 * errors).all()
    assert (
        -optimize.minimize(negative, found, method="Nelder-Mead", options={"maxfev": 150}).fun
        < fit.log_likelihood + 1e-5
    )
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(approx_hess(found, negative)))), rtol=0.02)
    assert "persistence loading" in str(fit)


def test_constant_parameters_mostly_pile_up():
    rng, still = np.random.default_rng(2), replace(TRUTH, loading=0.0)
    model = sd.one_factor("loading")
    fits = [sd.fit(sd.simulate(rng, model, still, 200).data, model) for _ in range(8)]
    piled = [fit for fit in fits if fit.piled_up]
    assert len(piled) >= 4
    for fit in piled:
        assert fit.status == Status.BOUNDARY
        assert fit.log_likelihood == pytest.approx(fit.constant_log_likelihood)
        assert np.isnan(fit.standard_errors["smoothing"]) and fit.standard_errors["root"] > 0


def test_the_constant_var_is_least_squares():
    y = np.random.default_rng(3).normal(size=(80, 2)) @ [[1, 0.6], [0, 1]] + 1
    fit = sd.fit(y, sd.autoregression(2, 2), hold=["loading", "smoothing"], starts=1, standard_errors=False)
    peer = VAR(y).fit(2)
    assert fit.log_likelihood == pytest.approx(peer.llf, abs=1e-6)
    assert fit.estimates["start y2:y1_lag2"] == pytest.approx(peer.coefs[1, 1, 0], abs=1e-4)


def test_a_stable_autoregression_stays_stable_on_a_random_walk():
    y = np.random.default_rng(4).normal(size=(100, 1)).cumsum(axis=0)
    model = sd.autoregression(2, stable=True)
    filtered = sd.filter(y, model, replace(model.guess(y), loading=0.02))
    assert filtered.status.ok and np.ptp(filtered.moving[:, 0]) > 0.01
    assert all(np.abs(np.linalg.eigvals(model.matrices(f)[2][:2, :2])).max() < 1 for f in filtered.moving)


def test_the_fit_does_not_depend_on_units():
    model = sd.local_level()
    y = sd.simulate(np.random.default_rng(5), model, sd.Parameters(0.0, loading=0.1, information=1.0), 300).data
    small, large = sd.fit(y, model), sd.fit(1000 * y + 5, model)
    assert not small.piled_up
    np.testing.assert_allclose(large.filtered.moving - np.log(1000), small.filtered.moving, atol=2e-3)


def test_simulated_scores_have_mean_zero_and_variance_the_information():
    sample = sd.simulate(np.random.default_rng(6), MODEL, replace(TRUTH, information=None), 20_000)
    standardized = sample.gradient[:, 0] / np.sqrt(sample.information[:, 0, 0])
    assert abs(standardized.mean()) < 0.03
    assert standardized.var() == pytest.approx(1, abs=0.06)


def test_forecasts_continue_the_filter():
    rng = np.random.default_rng(7)
    y = sd.simulate(rng, MODEL, TRUTH, 50).data
    paths = sd.forecast(rng, y, MODEL, TRUTH, horizon=4, draws=400)
    longer = sd.filter(np.vstack([y, paths.data[0]]), MODEL, TRUTH)
    np.testing.assert_allclose(paths.moving[0], longer.moving[50:])
    law = stats.norm(longer.prediction[50, 1], np.sqrt(longer.prediction_variance[50, 1, 1]))
    assert paths.failures == 0 and stats.kstest(paths.data[:, 0, 1], law.cdf).pvalue > 0.01


def test_an_explosive_simulation_stops_with_a_status():
    sample = sd.simulate(np.random.default_rng(8), MODEL, replace(TRUTH, persistence=1.5, intercept=0), 100)
    assert not sample.status.ok and np.isnan(sample.data[-1]).all()


def test_a_fit_that_cannot_start_says_so():
    y = sd.simulate(np.random.default_rng(9), MODEL, TRUTH, 50).data
    fit = sd.fit(y, MODEL, replace(TRUTH, static=[0.8, 0, 0], state_variance=0), hold="static")
    assert not fit.status.ok and fit.log_likelihood == -np.inf


def test_the_term_structure_is_the_models_forecast():
    model = sd.present_value()
    truth = sd.Parameters([0.06, 0.02, -3, -3, -4, 0.5, 0], static=[0.85, 0.3, 0.01], state=[1, 0, 0, 0],
                          state_variance=0, information=1.0)  # fmt: skip
    y = sd.simulate(np.random.default_rng(10), model, truth, 30).data
    fit = sd.fit(y, model, truth, hold=["static", "start", "loading", "persistence", "smoothing"])
    expected = sd.term_structure(fit, [1, 5])
    ahead = sd.filter(np.vstack([y, np.full((5, 2), np.nan)]), model, truth)
    np.testing.assert_allclose(expected.growth[-1], [ahead.prediction[30, 0], ahead.prediction[30:, 0].mean()])
    np.testing.assert_allclose(expected.returns[-1, 1], 0.06 + ahead.state[29:34, 2].mean())


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones(50), {}, "constant"),
        (np.arange(4.0), {}, "too few"),
        (np.eye(9), {}, "1 series"),
        (np.arange(50.0), {"hold": ["smothing"]}, "Did you mean 'smoothing'"),
    ],
)
def test_mistakes(data, options, message):
    with pytest.raises(InputError, match=message):
        sd.fit(data, sd.local_level(), **options)


def test_another_process_compiles_nothing():
    code = """
import numpy as np
from numba.core import event
from mcstudy.models import score_driven as sd
with event.install_recorder("numba:compile") as compiled:
    sd.fit(np.random.default_rng(0).normal(size=(50, 2)), sd.one_factor("loading"), starts=1)
"""
    exec(code, {})
    subprocess.run([sys.executable, "-c", code + "assert not compiled.buffer"], check=True)
