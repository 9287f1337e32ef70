"""The normality study's models in statsmodels and scikit-learn, set up to be as fast as they can be.

Each state-space search starts at the true parameters and has its scale concentrated out. No standard
errors are computed, and the smoother returns only the disturbances. Building the model is not timed.
"""

import numpy as np
from scipy import optimize
from sklearn.decomposition import FactorAnalysis
from statsmodels.multivariate.factor import Factor
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_DISTURBANCE
from statsmodels.tsa.statespace.mlemodel import MLEModel


class _Peer(MLEModel):
    """A model whose first state is diffuse, and whose signal shock has variance 1 before scaling."""

    def __init__(self, y: np.ndarray, states: int, shocks: int) -> None:
        start = Initialization(states)
        start.set(0, "diffuse")
        if states > 1:
            start.set((1, states), "stationary")
        super().__init__(y, k_states=states, k_posdef=shocks, initialization=start)
        self.ssm.filter_concentrated = True
        self["transition", 0, 0] = self["selection", 0, 0] = self["state_cov", 0, 0] = 1.0

    def fit_and_smooth(self, start: np.ndarray) -> np.ndarray:
        found = self.fit(start, disp=False, return_params=True, maxiter=500)
        self.update(found)
        self.ssm.smooth(smoother_output=SMOOTHER_DISTURBANCE)
        return found

    def best_log_likelihood(self, start: np.ndarray) -> float:
        """Search on from `start` to tight tolerances, with the scale as a further parameter.

        The concentrated log-likelihood scales the diffuse term too, so it is not the exact one.
        """
        self.update(start)
        scale = self.ssm.filter().scale
        self.ssm.filter_concentrated = False

        def objective(params: np.ndarray) -> float:
            self["state_cov", 0, 0], self["obs_cov"] = 1.0, np.zeros((self.k_endog, self.k_endog))
            self.update(params[1:])
            self["state_cov"], self["obs_cov"] = params[0] ** 2 * self["state_cov"], params[0] ** 2 * self["obs_cov"]
            return -self.ssm.loglike()

        return -optimize.minimize(objective, np.r_[scale**0.5, start], method="BFGS", options={"gtol": 1e-3}).fun


class LocalLevel(_Peer):
    """The parameter is the noise's standard deviation over the level's."""

    def __init__(self, y: np.ndarray) -> None:
        super().__init__(y, 1, 1)
        self["design", 0, 0] = 1.0

    def update(self, params: np.ndarray, **settings: object) -> None:
        self["obs_cov", 0, 0] = params[0] ** 2


class MultivariateLocalLevel(_Peer):
    """The parameters are the loadings after the first, then the noise's relative standard deviations."""

    def __init__(self, y: np.ndarray) -> None:
        super().__init__(y - y.mean(axis=0), 1, 1)  # This concentrates out the intercepts.
        self.ssm.filter_univariate = True

    def update(self, params: np.ndarray, **settings: object) -> None:
        self["design"] = np.r_[1.0, params[: self.k_endog - 1]][:, None]
        self["obs_cov"] = np.diag(params[self.k_endog - 1 :] ** 2)


class CommonTrend(_Peer):
    """The parameters are two means, three autocorrelations r as r / sqrt(1 - r^2), and two deviations."""

    def __init__(self, y: np.ndarray) -> None:
        super().__init__(y, 4, 3)
        self.ssm.filter_univariate = True
        self["design"] = [[1, 0, 1, 0], [1, 0, 0, 1]]
        self["selection", 1:, :] = np.eye(3)

    def update(self, params: np.ndarray, **settings: object) -> None:
        roots = params[2:5] / np.sqrt(1 + params[2:5] ** 2)
        self["state_intercept", 0, 0] = params[0]
        self["obs_intercept"] = [params[1] / 2, -params[1] / 2]
        self["transition", 1:, 1:], self["transition", 0, 1] = np.diag(roots), roots[0]
        self["state_cov", 1:, 1:] = np.diag(params[5:] ** 2)


def statsmodels_factor(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit and score one factor. Returns the loadings and the noise variances."""
    noise = np.full(y.shape[1], 1 / 3)  # The true share.
    fit = Factor(y, n_factor=1, method="ml").fit(start=(np.sqrt(1 - noise)[:, None], noise))
    fit.factor_scoring(method="regression")
    return fit.loadings[:, 0] * y.std(axis=0), fit.uniqueness * y.var(axis=0)


def scikit_learn_factor(y: np.ndarray) -> None:
    """Fit and score one factor, from the true noise variances, to a tolerance of 1e-4."""
    noise = np.full(y.shape[1], 0.5)
    FactorAnalysis(1, tol=1e-4, svd_method="lapack", noise_variance_init=noise).fit_transform(y)
