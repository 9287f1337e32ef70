"""A `StateSpace` in statsmodels, the independent reference."""

import numpy as np
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother


def statsmodels_smoother(model, y, likelihood_only=False):
    system = model._system
    size, own = system.shock_loadings.shape[1:]
    peer = KalmanSmoother(y.shape[1], size, own, tolerance=0)
    peer.bind(y.copy())
    peer["obs_intercept"], peer["state_intercept"] = system.intercept[0], system.drift[0]
    peer["design"] = system.design.transpose(1, 2, 0)
    peer["obs_cov"] = np.stack([np.diag(row) for row in system.noise_variances], axis=-1)
    peer["transition"], peer["selection"] = system.transition[0], system.shock_loadings[0]
    peer["state_cov"] = np.eye(own)
    start, diffuse = Initialization(size), round(np.trace(system.diffuse))
    if diffuse:
        start.set((0, diffuse), "diffuse")
    if diffuse < size:
        start.set((diffuse, size), "stationary")
    peer.initialize(start)
    peer.filter_univariate = True
    return peer.loglike() if likelihood_only else peer.smooth()
