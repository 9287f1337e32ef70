"""Smoothing without dynamics: each date's shocks are then one linear map of that date's data.

With y = mean + M e for all the shocks e, and F = M M', the smoothed shocks are M' F^-1 (y - mean).
"""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.statespace.steps import LOG_TWO_PI
from mcstudy.statespace.system import System

_WORST_CONDITION = 1e6


def smooth_static_shocks(block: System, y: Array) -> tuple[Array, Array] | None:
    """A block's log-likelihoods and shocks, (replication, shock, time), or None if every model has dynamics.

    The log-likelihood is not finite for a replication that needs the Kalman smoother.
    """
    static = ~(block.transition.any(axis=(1, 2, 3)) | block.diffuse.any(axis=(1, 2)))
    if not static.any() or any(matrix.shape[1] > 1 for matrix in block[:6]):
        return None
    static = np.broadcast_to(static, len(y)).copy()
    block = System(*(np.broadcast_to(array, (len(y), *array.shape[1:])) for array in block))
    design, loadings, drift = block.design[:, 0], block.shock_loadings[:, 0], block.drift[:, 0]
    length, series = y.shape[1:]
    with np.errstate(all="ignore"):
        static &= np.isclose(block.initial_covariance, loadings @ loadings.mT, 1e-12, 0).all(axis=(1, 2))
        impact = np.concatenate([design @ loadings, np.sqrt(block.noise_variances) * np.eye(series)], axis=2)
        static &= (block.initial_mean == drift).all(axis=1) & np.isfinite(impact).all(axis=(1, 2))
        impact[~static] = 0.0
        variances, axes = np.linalg.eigh(impact @ impact.mT)
        variances[~(variances[:, 0] * _WORST_CONDITION > variances[:, -1])] = np.nan
        gain = impact.mT @ (axes / variances[:, None]) @ axes.mT
        shocks = gain @ y.mT  # The only large array: fresh memory costs more here than the arithmetic.
        shocks -= gain @ (block.intercept.mT + design @ drift[..., None])
        squares = np.einsum("rkt,rkt->r", shocks, shocks)  # The errors' quadratic form in F^-1.
        return -0.5 * (length * (series * LOG_TWO_PI + np.log(variances).sum(axis=1)) + squares), shocks
