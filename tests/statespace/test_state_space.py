"""The general filter and smoothers against statsmodels and against dense formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support.state_space import statsmodels_smoother

from mcstudy import innovations, statespace
from mcstudy.errors import InputError
from mcstudy.kernels import Status, jit, make_streams, stream
from mcstudy.statespace import ModelBlock, StateSpace, predict, update


def random_model(rng, trend, dates=None):
    """Three series on a stationary pair of states and, with `trend`, a local linear trend."""
    stable = rng.normal(size=(2, 2))
    stable *= 0.7 / np.abs(np.linalg.eigvals(stable)).max()
    transition = linalg.block_diag([[1, 1], [0, 1]], stable) if trend else stable
    size, lead = len(transition), () if dates is None else (dates,)
    design = rng.normal(size=(*lead, 3, size))
    return StateSpace(
        design,
        transition,
        rng.normal(size=(size, size)),
        rng.uniform(0.3, 2, (*lead, 3)),
        intercept=rng.normal(size=3),
        drift=rng.normal(size=size),
    )


def with_gaps(rng, y):
    y = y.copy()
    y[:15][rng.random((15, y.shape[1])) < 0.4] = np.nan
    y[[0, 70], 1:] = y[71] = y[-2:, 0] = np.nan
    return y


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("dates", [None, 150])
def test_filter_and_smoothers_agree_with_statsmodels(trend, gaps, dates):
    rng = np.random.default_rng([trend, gaps, dates or 0])
    model = random_model(rng, trend, dates)
    y = model.simulate(rng, 150).data
    y = with_gaps(rng, y) if gaps else y
    peer = statsmodels_smoother(model, y)
    filtered, smoothed, shocks = model.filter(y), model.smooth(y), model.smooth_shocks(y)
    start, own, close = peer.nobs_diffuse, model.shock_count - 3, {"atol": 1e-8, "rtol": 0}
    assert_allclose(model.log_likelihood(y), peer.llf, **close)
    assert_allclose(filtered.states[start:], peer.filtered_state.T[start:], **close)
    assert_allclose(filtered.covariances[start:], peer.filtered_state_cov.T[start:], **close)
    assert np.isinf(filtered.predicted_covariances[0]).any() == trend
    assert_allclose(smoothed.states, peer.smoothed_state.T, **close)
    assert_allclose(smoothed.covariances[start:], peer.smoothed_state_cov.T[start:], **close)
    assert_allclose(shocks.shocks[1:, :own], peer.smoothed_state_disturbance.T[:-1], **close)
    assert_allclose(shocks.covariances[1:, :own, :own], peer.smoothed_state_disturbance_cov.T[:-1], **close)
    noise = shocks.shocks[:, own:] * np.sqrt(model._system.noise_variances)
    assert_allclose(noise[~np.isnan(y)], peer.smoothed_measurement_disturbance.T[~np.isnan(y)], **close)


@pytest.mark.parametrize("seed", range(4))
def test_smoothed_variances_equal_the_dense_posterior(seed):
    """The states' precision matrix is banded, and a diffuse state adds nothing to it."""
    rng = np.random.default_rng(seed)
    model, length, size = random_model(rng, trend=True), 90, 4
    y = with_gaps(rng, model.simulate(rng, length).data)
    Z, T, R = model._system.design[0], model._system.transition[0], model._system.shock_loadings[0]
    deviations, observed = np.sqrt(model._system.noise_variances[0]), ~np.isnan(y)
    to_own = np.kron(np.eye(length)[1:], linalg.inv(R)) - np.kron(np.eye(length)[:-1], linalg.solve(R, T))
    to_noise = -np.kron(np.eye(length), Z / deviations[:, None])
    precision = to_own.T @ to_own + to_noise[observed.ravel()].T @ to_noise[observed.ravel()]
    precision[2:4, 2:4] += linalg.inv(model._system.initial_covariance[2:, 2:])
    dense = linalg.inv(precision)
    blocks, dates = dense.reshape(length, size, length, size), np.arange(length)
    smoothed, shocks = model.smooth(y), model.smooth_shocks(y)
    assert_allclose(smoothed.covariances, blocks[dates, :, dates], atol=1e-6, rtol=1e-6)
    assert_allclose(smoothed.lag_covariances[1:], blocks[dates[1:], :, dates[:-1]], atol=1e-6, rtol=1e-6)
    for t in np.flatnonzero(observed.all(axis=1)):
        to_shocks = np.vstack([to_own[size * (t - 1) : size * t], to_noise[3 * t : 3 * t + 3]])
        assert_allclose(shocks.covariances[t], to_shocks @ dense @ to_shocks.T, atol=1e-6)


def test_unit_roots_are_found_in_any_basis():
    rng = np.random.default_rng(5)
    model = random_model(rng, trend=True)
    y, system = model.simulate(rng, 60).data, model._system
    turn = linalg.qr(rng.normal(size=(4, 4)))[0]
    turned = StateSpace(
        system.design[0] @ turn.T,
        turn @ system.transition[0] @ turn.T,
        turn @ system.shock_loadings[0],
        system.noise_variances[0],
        intercept=system.intercept[0],
        drift=turn @ system.drift[0],
    )
    assert_allclose(turned.log_likelihood(y), model.log_likelihood(y), atol=1e-7)
    assert_allclose(turned.smooth_shocks(y).shocks, model.smooth_shocks(y).shocks, atol=1e-7)


def test_steady_state_solves_the_riccati_equation():
    model = random_model(np.random.default_rng(6), trend=True)
    Z, T, R = model._system.design[0], model._system.transition[0], model._system.shock_loadings[0]
    P = linalg.solve_discrete_are(T.T, Z.T, R @ R.T, np.diag(model._system.noise_variances[0]))
    steady = model.steady_state()
    assert_allclose(steady.predicted_covariance, P, rtol=1e-8)
    assert_allclose(steady.gain, P @ Z.T @ linalg.inv(steady.error_covariance), rtol=1e-7)


def test_the_kalman_steps_serve_another_kernel():
    @jit
    def log_likelihood(y, Z, noise, drift, T, R, mean, covariance, work):
        total = 0.0
        for t in range(len(y)):
            total += update(mean, covariance, Z, noise, y[t], work[0])
            predict(mean, covariance, drift, T, R, work)
        return total

    rng = np.random.default_rng(7)
    model = random_model(rng, trend=False)
    y, system = with_gaps(rng, model.simulate(rng, 80).data), model._system
    start = system.initial_mean.copy(), system.initial_covariance.copy()
    found = log_likelihood(y - system.intercept, *(m[0] for m in system[1:6]), *start, np.empty((2, 2)))
    assert_allclose(found, statsmodels_smoother(model, y).llf, atol=1e-8)


def test_simulated_samples_have_the_stationary_moments_from_the_first_date():
    model = random_model(np.random.default_rng(8), trend=False)
    system, streams = model._system, make_streams(1, 40_000)
    block = ModelBlock(
        *(matrix[0] for matrix in (system.design, system.transition, system.shock_loadings, system.noise_variances)),
        intercept=system.intercept[0],
        drift=system.drift[0],
        initial_mean=system.initial_mean,
        initial_covariance=system.initial_covariance,
    )
    law = innovations.student_t(12).on([0, 3])
    y, Z = block.simulate(streams, 3, law), system.design[0]
    covariance = Z @ system.initial_covariance @ Z.T + np.diag(system.noise_variances[0])
    whiten = linalg.inv(linalg.cholesky(covariance, lower=True))
    for t in (0, 2):
        z = (y[:, t] - system.intercept[0] - Z @ system.initial_mean) @ whiten.T
        assert_allclose(z.mean(axis=0), 0, atol=0.02)
        assert_allclose(np.cov(z.T), np.eye(3), atol=0.035)
    assert_allclose(model.simulate(stream(streams, 17), 3, law).data, y[17], rtol=1e-12)
    log_likelihoods, shocks = block.smooth_shocks(y[:5])
    assert_allclose(log_likelihoods[4], model.log_likelihood(y[4]))
    assert_allclose(shocks[4], model.smooth_shocks(y[4]).shocks)


def arma(parameters):
    phi, theta, variance = parameters
    return StateSpace([1, 0], [[phi, 1], [0, 0]], np.sqrt(variance) * np.array([1, theta]))


@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e4])
def test_maximum_likelihood_agrees_with_statsmodels_in_any_units(unit):
    y = arma([0.7, 0.3, 2.0]).simulate(np.random.default_rng(9), 200).data
    y[50:55] = np.nan
    peer = SARIMAX(y, order=(1, 0, 1)).fit(disp=False, cov_type="approx", pgtol=1e-9, factr=10)
    start = [0.1, 0.0, np.nanvar(y * unit)]
    fit = statespace.fit(pd.DataFrame(y * unit), arma, start, lower=[-np.inf, -1, 0], upper=[np.inf, 1, np.inf])
    assert fit.status is Status.CONVERGED
    assert_allclose(fit.log_likelihood + 195 * np.log(unit), peer.llf, atol=1e-6)
    assert_allclose(fit.parameters / [1, 1, unit**2], peer.params, atol=1e-4)
    assert_allclose(fit.standard_errors / [1, 1, unit**2], peer.bse, rtol=1e-3)


def test_a_value_that_the_model_rules_out_has_no_likelihood():
    twice = StateSpace([[1], [2]], 0.5, 1.0)
    y = twice.simulate(np.random.default_rng(10), 30).data
    assert_allclose(twice.log_likelihood(y), StateSpace(1, 0.5, 1.0).log_likelihood(y[:, 0]))
    y[20, 1] += 0.01
    assert twice.log_likelihood(y) == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: StateSpace([[1, 0, 0]], np.eye(2), np.eye(2)), "design has shape"),
        (lambda: StateSpace(1, 1, 1, -1), "must not be negative"),
        (lambda: StateSpace(1, np.nan, 1), "transition holds NaN"),
        (lambda: StateSpace(1, 1, 1, diffuse=[]), "not stationary"),
        (lambda: StateSpace(1, 1, 1, diffuse=[1]), "by position"),
        (lambda: StateSpace(1, 1, 1, initial_covariance=-1), "positive semi-definite"),
        (lambda: StateSpace(1, 1, 1, 1).filter(np.ones((5, 2))), "1 series"),
        (lambda: StateSpace(1, 1, 1, 1).filter([1, np.inf]), "infinite at row 1"),
        (lambda: StateSpace(1, 1, 1, 1).filter(["a"]), "must be numbers"),
        (lambda: StateSpace(np.ones((4, 1, 1)), 1, 1, 1).filter(np.ones(5)), "4 dates"),
        (lambda: StateSpace([1, 1], np.eye(2), np.eye(2), 1).smooth(np.ones(9)), "do not determine"),
        (lambda: StateSpace(1, 1, 0, 1).steady_state(), "does not settle"),
        (lambda: StateSpace(1, 1, 1).simulate(np.random.default_rng(), 0), "at least 1"),
    ],
)
def test_bad_input_gets_a_plain_message(call, message):
    with pytest.raises(InputError, match=message):
        call()
