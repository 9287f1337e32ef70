"""`statespace.fit` reaches the maximum from any start, in any units and parametrization."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.datasets import nile

from mcstudy import diagnostics, statespace
from mcstudy.kernels import Status
from mcstudy.models import local_level
from mcstudy.statespace import StateSpace

FLOW = nile.load().data["volume"].to_numpy()
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("start", [1e-6, 1, 30, 1e6])
@pytest.mark.parametrize(
    ("variances", "lower"),
    [
        (lambda p: p, 0),
        (lambda p: p**2, 0),
        (lambda p: p**2, -np.inf),
        (lambda p: 1 / p, 0),
        (lambda p: np.exp(p / 1e5), -np.inf),
    ],
)
def test_the_nile_from_any_start_in_any_parametrization(variances, lower, start):
    fit = statespace.fit(
        FLOW, lambda p: StateSpace(1, 1, np.sqrt(variances(p)[0]), variances(p)[1]), [start, start], lower
    )
    assert fit.status is Status.CONVERGED
    assert_allclose(variances(fit.parameters), [1469.2, 15098.5], rtol=2e-4)


def noisy(p):
    return StateSpace(1, p[0], p[1], p[2] ** 2)


@pytest.mark.parametrize("traceable", [True, False])
@pytest.mark.parametrize("unit", [1e-4, 1e3, 1e6])
@pytest.mark.filterwarnings("ignore:The model's function cannot be compiled")
def test_a_start_in_the_wrong_units_reaches_the_same_maximum(unit, traceable):
    build, bounds = noisy if traceable else lambda p: noisy(np.maximum(p, -2)), ([-1, 0, 0], [1, np.inf, np.inf])
    for seed in range(20 if traceable else 1):
        y = noisy([0.8, 1, 0.5]).simulate(np.random.default_rng(seed), 300).data
        right, fit = (
            statespace.fit(y, noisy, [0.8, 1, 0.5], *bounds),
            statespace.fit(y * unit, build, [0.5, 1, 1], *bounds),
        )
        assert fit.status.ok
        assert fit.log_likelihood + 300 * np.log(unit) == pytest.approx(right.log_likelihood, abs=1e-6)
        assert statespace.fit(y * unit, build, fit.parameters, *bounds).log_likelihood < fit.log_likelihood + 1e-6


def cycle(p):
    T = np.zeros((3, 3))
    T[0, 0], T[1, 1:], T[2, 1] = 1, p[2:4], 1
    return StateSpace([[1, 1, 0]], T, [[p[0], 0], [0, p[1]], [0, 0]], drift=[p[4], 0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("most", [2, 1.3])
def test_an_autoregressive_cycle_does_not_stall_at_the_edge_of_stationarity(most):
    truth = np.array([0.7, 0.6, min(1.5, most), -0.6, 0.8])
    for seed in range(30):
        y = cycle(truth).simulate(np.random.default_rng(seed), 250).data
        fit = statespace.fit(
            y, cycle, [0.5, 0.5, 1, -0.3, 0.5], [0, 0, -2, -1, -np.inf], [np.inf, np.inf, most, 1, np.inf]
        )
        assert fit.status.ok and fit.parameters[2] <= most
        assert fit.log_likelihood > cycle(truth).log_likelihood(y)
        assert fit.model.log_likelihood(y) == pytest.approx(fit.log_likelihood, abs=1e-5)


def test_a_variance_at_zero_keeps_the_battery():
    statuses = []
    for seed in range(30):
        y = StateSpace(1, 1, 0.03, 1).simulate(np.random.default_rng(seed), 100).data
        own, bundled = statespace.fit(y, lambda p: StateSpace(1, 1, p[0], p[1] ** 2), [1, 1], 0), local_level.fit(y)
        statuses.append(own.status)
        assert own.status is bundled.status and np.isnan(own.standard_errors[0]) == (own.status is Status.BOUNDARY)
        assert_allclose(
            *(diagnostics.normality(fit.model, y).table["statistic"] for fit in (own, bundled)), rtol=0.01, atol=0.01
        )
    assert statuses.count(Status.BOUNDARY) > 8


def test_bounds_signs_and_limits_are_kept():
    y = noisy([0.8, 1, 0.5]).simulate(np.random.default_rng(1), 300).data
    held = statespace.fit(y, noisy, [0.5, 1, 0.3], [-1, 0, 0.3], [0.6, 5, 0.3])
    assert held.status is Status.BOUNDARY and np.isnan(held.standard_errors).tolist() == [True, False, True]
    assert_allclose(held.parameters[::2], [0.6, 0.3], rtol=1e-14)
    assert_allclose(
        statespace.fit(y, noisy, [0.5, -1, 1]).parameters, statespace.fit(y, noisy, [0.5, 1, 1]).parameters * [1, -1, 1]
    )
    assert statespace.fit(y, noisy, [0.1, 3, 3], max_iterations=1).status is Status.ITERATION_LIMIT


def test_models_that_the_compiled_filter_cannot_take_are_still_fitted():
    y = noisy([0.8, 1, 0.5]).simulate(np.random.default_rng(2), 100).data
    twice = statespace.fit(y * [1, 2], lambda p: StateSpace([[1], [2]], p[0], p[1]), [0.5, 1])
    assert_allclose(
        twice.parameters, statespace.fit(y, lambda p: StateSpace(1, p[0], p[1]), [0.5, 1]).parameters, rtol=1e-4
    )
    with pytest.warns(UserWarning, match="roots that move"):
        moving = statespace.fit(
            y.cumsum(), lambda p: StateSpace([1, 0], [[1 + p[0], 1], [-p[0], 0]], [p[1], 0]), [0.5, 1]
        )
    assert moving.parameters[0] == pytest.approx(twice.parameters[0], abs=0.03)
    with pytest.warns(UserWarning, match="cannot identify parameter 0, parameter 1"):
        assert statespace.fit(y, lambda p: StateSpace(1, 0, p[0], p[1] ** 2), [1, 1]).status.ok
