"""The filter against finite differences, the supplement's formulas in NumPy, and statsmodels."""

from dataclasses import fields, replace

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_pacf
from statsmodels.tsa.statespace.mlemodel import MLEModel
from support.score_driven import kalman_step, moving_loading, reference_filter, vec

from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.models import score_driven as sd
from mcstudy.models.score_driven import recursion


def everything(f, static, Z, H, T, Q, G):
    """One parameter in each matrix, and one in all five."""
    shared = np.tanh(f[5])
    Z[0, 0], Z[0, 1], Z[1, 0], Z[1, 1] = 1.0, f[0], 0.5 + shared, -1.0
    H[0, 0], H[1, 1] = sd.variance(f[1]), 1.0 + 0.3 * shared
    H[0, 1] = H[1, 0] = 0.1 * shared
    T[0, 0], T[0, 1], T[1, 0], T[1, 1] = 0.8 * np.tanh(f[2]), 0.2, 0.1 * shared, static[0]
    Q[0, 0], Q[1, 1] = sd.variance(f[3]), 1.0
    Q[0, 1] = Q[1, 0] = 0.2 * shared
    G[0, 1], G[1, 0] = 0.3 * np.tanh(f[4]), 0.2 * shared


MODEL = sd.Model(everything, 2, 2, list("ZHTQG") + ["all"], static={"root": (-1, 1)})
PARAMETERS = sd.Parameters(
    np.array([0.4, -0.1, 0.7, 0.2, 0.5, 0.3]),
    loading=0.01,
    persistence=0.9,
    smoothing=0.03,
    static=[-0.4],
    state=np.array([0.5, -0.5]),
    state_variance=np.array([[2.0, 0.3], [0.3, 1.0]]),
    information=np.eye(6),
)
PENALTY = sd.Shrinkage(np.array([0.3, 0.0]), np.array([[2.0, 0.5], [0.5, 1.0]]), np.eye(6)[:2] - np.eye(6)[4:])


@pytest.fixture(scope="module")
def data():
    y = sd.simulate(np.random.default_rng(1), MODEL, PARAMETERS, 60).data
    y[[5, 20, 21], 0] = y[[9, 21, 40], 1] = np.nan
    return y


def differences(function, f):
    return np.array([(function(f + 1e-6 * e) - function(f - 1e-6 * e)) / 2e-6 for e in np.eye(len(f))]).T


def stacked(matrices, weights):
    """The system with lags of the state, built independently of the filter."""
    Z, H, T, Q, G = matrices
    lags, m = len(weights[0]), len(T)
    first = np.eye(lags)[:, :1]
    transition = np.kron(first @ first.T, T) + np.eye(lags * m, k=-m)
    design = np.array([np.kron(w, z) for w, z in zip(weights, Z, strict=True)])
    return design, H, transition, np.kron(first @ first.T, Q), np.kron(first, G)


def check_gradient(filtered, matrices):
    assert filtered.status.ok
    for t in np.flatnonzero(filtered.log_likelihoods)[1:]:

        def term(f, t=t):
            past = filtered.state[t - 1], filtered.state_variance[t - 1]
            return kalman_step(filtered.data[t], matrices(f), *past)[0]

        assert term(filtered.moving[t]) == pytest.approx(filtered.log_likelihoods[t])
        np.testing.assert_allclose(filtered.gradient[t], differences(term, filtered.moving[t]), 1e-5, 1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"forward": True}, {"shrinkage": PENALTY}, {"aggregation": [[1, 0, 0], [1 / 3] * 3]}]
)
def test_the_gradient_is_the_slope_of_the_periods_likelihood(data, options):
    filtered = sd.filter(data, replace(MODEL, **options), PARAMETERS)
    weights = options.get("aggregation", [[1], [1]])
    check_gradient(filtered, lambda f: stacked(MODEL.matrices(f, [-0.4]), weights))
    assert (np.abs(filtered.gradient).max(axis=0) > 0.05).all()


@pytest.mark.parametrize("shrinkage", [None, PENALTY])
@pytest.mark.parametrize("intercept", [None, 0.02])
def test_the_whole_recursion_follows_the_supplement(data, shrinkage, intercept):
    def system(f):
        jacobians = [differences(lambda g, i=i: vec(MODEL.matrices(g, [-0.4])[i]), f) for i in range(5)]
        return MODEL.matrices(f, [-0.4]), jacobians

    parameters = replace(PARAMETERS, intercept=intercept)
    ours = sd.filter(data[:25], replace(MODEL, shrinkage=shrinkage), parameters)
    expected = reference_filter(data[:25], system, parameters, shrinkage)
    for found, value in zip((ours.log_likelihood, ours.moving, ours.gradient, ours.information), expected, strict=True):
        np.testing.assert_allclose(found, value, 1e-6, 1e-7)


def test_the_kernel_for_one_parameter_follows_the_supplement(data):
    one = np.ones(1)
    parameters = sd.Parameters(one, loading=0.1, static=[0.8, 1, 1], state=0 * one, state_variance=np.eye(1),
                               information=np.eye(1))  # fmt: skip
    ours = sd.filter(data, sd.one_factor("loading"), parameters)
    log_likelihood, path, _, _ = reference_filter(data, moving_loading, parameters)
    assert ours.log_likelihood == pytest.approx(log_likelihood, abs=1e-9)
    np.testing.assert_allclose(ours.moving, path, atol=1e-10)


@pytest.mark.parametrize("forward", [False, True])
def test_without_loading_it_is_the_kalman_filter(data, forward):
    p = replace(PARAMETERS, loading=0.0, smoothing=1.0)
    ours = sd.filter(data, replace(MODEL, forward=forward), p)
    Z, H, T, Q, G = MODEL.matrices(p.start, p.static)
    zeros = np.zeros((2, 2))
    shocks = np.block([[Q, G], [G.T, H]])  # The correlated noise becomes a state.
    first = np.block([[p.state_variance, zeros], [zeros, H]])
    if not forward:
        first = shocks + np.block([[T @ p.state_variance @ T.T, zeros], [zeros, zeros]])
    peer = MLEModel(data, 4)
    peer["design"], peer["selection"], peer["state_cov"] = np.hstack([Z, np.eye(2)]), np.eye(4), shocks
    peer["transition"] = np.block([[T, zeros], [zeros, zeros]])
    peer.initialize_known(np.r_[p.state if forward else T @ p.state, 0, 0], first)
    peer.ssm.tolerance = 0
    expected = peer.ssm.filter()
    assert ours.log_likelihood == pytest.approx(expected.llf, abs=1e-9)
    np.testing.assert_allclose(ours.state, expected.filtered_state[:2].T, atol=1e-10)
    np.testing.assert_allclose(ours.prediction, expected.forecasts.T, atol=1e-10)


def test_the_autoregression_gives_equation_b5(data):
    y, model = data[22:40, 0], sd.autoregression(intercept=False)
    p = sd.Parameters([0.5, 0.3], loading=0.001, smoothing=1.0, state=[0, 1], state_variance=[1, 0], information=1)
    filtered = sd.filter(y, model, p)
    root, variance = filtered.moving[1:, 0], sd.variance(filtered.moving[1:, 1])
    error = y[1:] - root * y[:-1]
    np.testing.assert_allclose(filtered.score[1:, 0], error / y[:-1])
    np.testing.assert_allclose(filtered.score[1:, 1] * 2 * variance, error**2 - variance)  # From log sd.


def test_the_local_level_gives_equation_b3(data):
    model, y = sd.local_level(), data[22:40, :1]
    filtered = sd.filter(y, model, replace(model.guess(y), loading=0.05))
    v, d = (y - filtered.prediction)[1:], filtered.prediction_variance[1:, 0]
    slope = 2 * sd.variance(filtered.moving[1:])
    np.testing.assert_allclose(filtered.gradient[1:], slope * (v**2 - d) / (2 * d**2))
    np.testing.assert_allclose(filtered.information[1:, 0], slope[:, :1] * slope / (2 * d**2))


def test_the_present_value_model_is_the_papers_seven_states():
    model, static = sd.present_value(), [0.86, 0.35, 0.008]
    f = np.array([0.06, 0.015, -2.8, -2.4, -3.9, 0.8, -0.3])
    p = sd.Parameters(f, loading=0.01, static=static, state=[1, 0, 0, 0], state_variance=0,
                      information=[1e4, 1e4, 1, 1, 1, 1, 1])  # fmt: skip
    ours = sd.simulate(np.random.default_rng(2), replace(model, conditioning=0), p, 20)
    check_gradient(ours, lambda f: model.matrices(f, static))
    state, variance, total = np.eye(7)[0], np.zeros((7, 7)), 0.0
    T = np.diag([1, static[1], static[0], 0, 0, 0, 0.0])
    T[3, 1] = 1
    select = np.vstack([np.zeros(3), np.eye(3)[1:], np.zeros(3), np.eye(3)])
    for y, (returns, growth, *rest) in zip(ours.data, ours.moving, strict=True):
        ratio = growth - np.log(np.exp(returns) - np.exp(growth))
        rho = np.exp(ratio) / (1 + np.exp(ratio))
        Z = np.zeros((2, 7))
        Z[0, [0, 3, 4]], Z[1, :3] = (
            (growth, 1, 1),
            (ratio, 1 / (1 - rho * static[1]), -1 / (1 - rho * static[0])),
        )
        D, (first, second) = np.diag(np.exp(rest[:3])), np.tanh(rest[3:])
        second *= np.sqrt(1 - first**2)
        Q = select @ D @ np.array([[1, 0, first], [0, 1, second], [first, second, 1]]) @ D @ select.T
        term, state, variance, _ = kalman_step(y, (Z, np.diag([0, static[2]]), T, Q, np.zeros((7, 2))), state, variance)
        total += term
    assert ours.log_likelihood == pytest.approx(total)
    no_steady_state = replace(p, start=f[[1, 0, 2, 3, 4, 5, 6]], loading=0.0)
    assert sd.filter(ours.data, model, no_steady_state).status == Status.NOT_FINITE


def test_links():
    rng = np.random.default_rng(3)
    for size in range(1, 6):
        free, coefficients = rng.normal(size=size), np.zeros(size)
        sd.stable_coefficients(free, coefficients)
        assert np.abs(np.roots([1, *-coefficients])).max() < 1
        np.testing.assert_allclose(arma_pacf(np.r_[1, -coefficients], [1], size + 1)[1:], np.tanh(free), atol=1e-6)
    logs, free, matrix = rng.normal(size=3), rng.normal(size=3), np.zeros((3, 3))
    sd.covariance(logs, free, matrix)
    a, b, c = np.tanh(free)
    c = c * np.sqrt((1 - a**2) * (1 - b**2)) + a * b  # G.2
    np.testing.assert_allclose(matrix, np.exp(logs[:, None] + logs) * [[1, a, b], [a, 1, c], [b, c, 1]])


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"smoothing": 1.0}, Status.SINGULAR),
        ({"persistence": [2, 1, 1, 1, 1, 1], "intercept": 0}, Status.NOT_FINITE),
        ({"persistence": [1, 1, 1, 1.1, 1, 1], "intercept": 0}, Status.NOT_FINITE),
    ],
)
def test_failure_is_a_status(data, change, status):
    filtered = sd.filter(data, MODEL, replace(PARAMETERS, **change))
    assert (filtered.status, filtered.log_likelihood) == (status, -np.inf)
    assert np.isnan(filtered.moving[-1]).all()


def uses_abs(f, static, Z, H, T, Q, G):
    H[0, 0] = abs(f[0])


def accumulates(f, static, Z, H, T, Q, G):
    H[0, 0] += f[0]


def overruns(f, static, Z, H, T, Q, G):
    H[1, 1] = f[0]


@pytest.mark.parametrize(
    ("system", "message"),
    [(uses_abs, "loses the derivative in 'x'"), (accumulates, "assign"), (overruns, "1 series")],
)
def test_a_faulty_system_is_refused(data, system, message):
    with pytest.raises(InputError, match=message):
        sd.filter(data[:, 0], sd.Model(system, 1, 1, ["x"]), sd.Parameters(1.0))


def test_wrong_sizes_are_refused(data):
    for change, message in (
        ({"start": [1, 2]}, "needs 6"),
        ({"static": ()}, "needs 1"),
        ({"smoothing": 2}, "weight"),
    ):
        with pytest.raises(InputError, match=message):
            sd.filter(data, MODEL, replace(PARAMETERS, **change))


def one_parameter_everywhere(f, static, Z, H, T, Q, G):
    shared = np.tanh(f[0])
    T[0, 0], Q[0, 0] = 0.5 + 0.3 * shared, 1.0 + 0.5 * shared
    for i in range(len(Z)):
        Z[i, 0], G[0, i], H[0, i], H[i, 0] = 1.0 + i - shared, 0.2 * shared - 0.1 * i, 0.1 * shared, 0.1 * shared
        H[i, i] = sd.variance(0.3 * f[0] + i)


@pytest.mark.parametrize("series", [1, 2])
@pytest.mark.parametrize(
    "options", [{}, {"forward": True, "ridge": 0.2}, {"conditioning": 2, "shrinkage": sd.Shrinkage(0.3, 4.0)}]
)
def test_the_scalar_pass_is_the_general_one(data, series, options, monkeypatch):
    model = sd.Model(one_parameter_everywhere, series, 1, ["all"], **options)
    parameters = sd.Parameters(0.2, loading=0.02, persistence=0.9, state=0.4, state_variance=2.0)
    scalar, general = sd.filter(data[:, :series], model, parameters), recursion._compile_pass(False, False)
    monkeypatch.setattr(recursion, "_compile_pass", lambda *_: general)
    expected = sd.filter(data[:, :series], model, parameters)
    assert scalar.status.ok
    for field in fields(scalar):
        np.testing.assert_allclose(getattr(scalar, field.name), getattr(expected, field.name), rtol=1e-9, atol=1e-12)
