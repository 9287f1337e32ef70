import numpy as np
import pytest
from scipy import linalg
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from mcstudy.kernels import Status
from mcstudy.models import term_structure as ts
from mcstudy.models.term_structure.estimate import pack, unpack
from tests.support.term_structure import TRUTH, draw, loadings

MODEL = ts.nelson_siegel()
POINT = np.array([0.077, 0.1, *pack(TRUTH["alpha"], TRUTH["h"], TRUTH["Q"])])


def peer(point, yields, maturities, variances=1.0):
    """The model in statsmodels, with nothing collapsed."""
    (alpha, h, Q), bonds = unpack(point[2:], 3), yields.shape[1]
    model = KalmanSmoother(bonds, 3, 3)
    model.bind(np.ascontiguousarray(yields))
    model["design"] = np.moveaxis(loadings(point[0], np.nan_to_num(maturities, nan=1.0)), 0, -1)
    model["obs_cov"] = point[1] ** 2 * np.diag(variances * np.ones(bonds))
    model["state_intercept"], model["transition"], model["selection"], model["state_cov"] = alpha, h, np.eye(3), Q
    model.initialize_known(np.linalg.solve(np.eye(3) - h, alpha), linalg.solve_discrete_lyapunov(h, Q))
    return model


def awkward_panel(seed, length):
    """With an empty date, a date of two bonds, and a date of one maturity."""
    yields, maturities, factors = draw(seed, length, 10, missing=0.3)
    yields[3], yields[7, 2:] = np.nan, np.nan
    maturities[11, :6], yields[11, 6:] = 24.0, np.nan
    yields[11, :6] = loadings(0.077, 24.0) @ factors[11] + np.linspace(-0.1, 0.1, 6)
    return yields, maturities


def test_the_likelihood_and_smoother_agree_with_statsmodels():
    (yields, maturities), variances = awkward_panel(1, 40), np.linspace(0.5, 3, 10)
    found = ts.smooth(ts.Panel(yields, maturities, variances), MODEL, TRUTH)
    expected = peer(POINT, yields, maturities, variances).smooth()
    assert found.log_likelihood == pytest.approx(expected.llf_obs.sum(), abs=1e-7)
    np.testing.assert_allclose(found.factors, expected.smoothed_state.T, atol=1e-8)
    np.testing.assert_allclose(found.covariances, np.moveaxis(expected.smoothed_state_cov, -1, 0), atol=1e-8)


def test_the_likelihood_agrees_at_200_bonds():
    yields, maturities, _ = draw(2, 10, 200)
    found = ts.smooth(ts.Panel(yields, maturities), MODEL, TRUTH)
    assert found.log_likelihood == pytest.approx(peer(POINT, yields, maturities).loglike(), abs=1e-6)


@pytest.mark.parametrize("hold", [{}, {"h": TRUTH["h"], "noise": 0.1}, {"decay": 0.07, "Q[2,1]": 0.0}])
def test_the_estimates_maximize_the_likelihood_of_statsmodels(hold):
    yields, maturities = awkward_panel(3, 150)
    found = ts.maximum_likelihood(ts.Panel(yields, maturities), MODEL, hold=hold)
    point, free = np.array(list(found.parameters.values())), [n in found.estimate.names for n in found.parameters]
    scores = approx_fprime(point, lambda p: peer(p, yields, maturities).loglikeobs(), 1e-6, centered=True)[:, free]
    covariance, gradient = np.linalg.inv(scores.T @ scores), scores.sum(axis=0)
    assert found.status == Status.CONVERGED and gradient @ covariance @ gradient < 1e-3
    assert found.log_likelihood == pytest.approx(peer(point, yields, maturities).loglike(), abs=1e-6)
    np.testing.assert_allclose(list(found.standard_errors.values()), np.sqrt(np.diag(covariance)), rtol=2e-3)
    assert all(found.parameters[name] == value for name, value in hold.items() if name != "h")
