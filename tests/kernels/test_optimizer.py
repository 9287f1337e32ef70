"""Every way of supplying derivatives, against every problem with a known minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from mcstudy.kernels import Status
from mcstudy.kernels.minimize import best_of, descend, inverse_hessian, minimize
from mcstudy.kernels.optimizer import Supplies

RNG = np.random.default_rng(0)
X, COUNTS = np.column_stack([np.ones(200), RNG.normal(size=(200, 2))]), RNG.poisson(3, 200)
H = X.T @ X
PROBLEMS = {  # The value, the gradient, a positive definite curvature, and the start.
    "quadratic": (lambda x: (x - 1) @ H @ (x - 1) / 2, lambda x: H @ (x - 1), lambda x: H, [5.0, -3, 0.5]),
    "Poisson": (
        lambda x: np.sum(np.exp(X @ x) - COUNTS * (X @ x)),
        lambda x: X.T @ (np.exp(X @ x) - COUNTS),
        lambda x: X.T * np.exp(X @ x) @ X,
        [0.0, 0.5, 0.5],
    ),
    "Rosenbrock": (
        optimize.rosen,
        optimize.rosen_der,
        lambda x: optimize.rosen_hess(x) + np.eye(3) * max(1e-3 - np.linalg.eigvalsh(optimize.rosen_hess(x))[0], 0),
        [-1.2, 1, 0.5],
    ),
}


def solve(problem, supplies, lower=-np.inf, upper=np.inf):
    value, slope, bend, start = PROBLEMS[problem]

    def objective(x, gradient, curvature):
        gradient[:], curvature[:] = slope(x), bend(x)
        return value(x)

    if supplies is Supplies.VALUE:
        return minimize(value, start, lower, upper)
    return descend(objective, np.array(start), lower, upper, supplies)


@pytest.mark.parametrize("supplies", Supplies)
@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("most", [np.inf, 0.8])
def test_the_minimum_is_scipys(problem, supplies, most):
    value, slope, _, start = PROBLEMS[problem]
    peer = optimize.minimize(value, start, jac=slope, bounds=[(None, most)] * 3, options={"ftol": 1e-15, "gtol": 1e-9})
    found = solve(problem, supplies, upper=most)
    assert found.status is (Status.CONVERGED if most == np.inf else Status.BOUNDARY)
    assert found.value == pytest.approx(peer.fun, abs=1e-7)
    assert_allclose(found.point, peer.x, atol=1e-3)


@pytest.mark.parametrize("units", [[1e-6, 1, 1e6], [1e5, 1e-4, 1e2]])
def test_differences_and_standard_errors_do_not_depend_on_units(units):
    value, _, bend, start = PROBLEMS["Poisson"]
    found, plain = minimize(lambda x: value(x / units), np.multiply(start, units)), solve("Poisson", Supplies.CURVATURE)
    assert_allclose(found.point / units, plain.point, atol=1e-5)
    covariance = inverse_hessian(lambda x: value(x / units), found.point) / np.outer(units, units)
    assert_allclose(covariance, np.linalg.inv(bend(plain.point)), rtol=1e-3, atol=1e-8)


@pytest.mark.parametrize("offset", [1e2, 1e3, 1e4, 1e5])
@pytest.mark.parametrize("length", [50, 6000])
def test_standard_errors_of_nearly_collinear_estimates_are_those_of_least_squares(offset, length):
    x, z, noise = np.random.default_rng(1).normal(size=(3, length))
    design = np.column_stack([np.ones(length), offset + x, z])
    inverse = np.linalg.pinv(design)
    found = inverse_hessian(lambda b: 5 * length + np.sum((noise - design @ b) ** 2) / 2, inverse @ noise)
    assert_allclose(np.diag(found), np.diag(inverse @ inverse.T), rtol=2e-3)


@pytest.mark.parametrize("level", [0, 300, 1e5])
@pytest.mark.parametrize("ridge", [lambda x: x[0] + x[1] - 5, lambda x: x[0] * x[1] - 6], ids=["straight", "curved"])
def test_estimates_on_a_ridge_have_no_standard_errors(level, ridge):
    assert np.isnan(inverse_hessian(lambda x: level + 1e4 * ridge(x) ** 2, [2.0, 3.0])).all()


def test_each_way_of_failing_is_told():
    assert minimize(optimize.rosen, [-1.2, 1], max_iterations=2).status is Status.ITERATION_LIMIT
    assert minimize(lambda x: np.nan, [0.0]).status is Status.NOT_FINITE
    walled = minimize(lambda x: x[0] - np.log(x[0]) if x[0] > 0 else np.inf, [30.0])
    assert walled.status is Status.CONVERGED and walled.point == pytest.approx(1, abs=1e-4)
    assert np.isnan(inverse_hessian(lambda x: x[0] ** 2 - x[1] ** 2, [0.0, 0.0])).all()


def test_the_best_start_wins_and_convergence_breaks_a_tie():
    found = minimize(lambda x: (x[0] ** 2 - 1) ** 2 + 0.1 * x[0], [[1.0], [-1.0], [0.9]])
    assert found.point[0] < -1
    assert best_of([(np.nan, 4), (1 - 1e-6, Status.STALLED), (1, Status.CONVERGED), (1, Status.BOUNDARY)]) == 2
    assert best_of([(1, Status.CONVERGED), (0.9, Status.STALLED)]) == 1
