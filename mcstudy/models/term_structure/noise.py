"""Noise that is autocorrelated (section 4.2): what it does to the estimated factors.

The paper's estimate of the noise's lag covariance, the mean product of the residuals (equation 51), fails where the
maturities stay the same: residuals are orthogonal to the loadings, so it gives the factors' errors no autocorrelation
at all. Here each column of the panel is instead one bond, whose noise has an autocorrelation common to all bonds.
"""

import math

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.models.term_structure.panel import Panel


def lag_moments(panel: Panel, loadings: Array, residuals: Array, inverses: Array) -> tuple[float, Array]:
    """The noise's first autocovariance, and each date's Cov(u[t], u[t-1]) for the factors' errors u (equation 48).

    `loadings` are by (factor, observation) and, like the `residuals`, weighted. `inverses` are inv(Z'Z) by date. The
    residuals' products are divided by their expected sum at an autocovariance of 1, which allows for the regressions.
    """
    Z, v = np.zeros((*panel._seen.shape, len(loadings))), np.zeros(panel._seen.shape)
    Z[panel._seen], v[panel._seen] = loadings.T, residuals
    both, leverages = panel._seen[1:] & panel._seen[:-1], np.einsum("tbi,tbi->tb", Z @ inverses, Z)
    crossed = Z[1:].swapaxes(1, 2) @ Z[:-1]
    shapes = inverses[1:] @ crossed @ inverses[:-1]
    freedom = (1 - leverages[1:] - leverages[:-1])[both].sum() + np.vdot(shapes, crossed)
    if freedom < 1:
        raise InputError(
            "Too few bonds are seen on consecutive dates to estimate the noise's autocorrelation. Keep each bond in "
            "one column, or leave `autocorrelated` out."
        )
    covariance = float(np.vdot(v[1:], v[:-1]) / freedom)
    return covariance, np.concatenate([np.zeros_like(shapes[:1]), covariance * shapes])


def newey_west_lags(autocorrelation: float, length: int) -> int:
    """Andrews's (1991) choice of lags for Bartlett weights and an AR(1), and at least 1."""
    root = min(abs(autocorrelation), 0.97)
    return max(1, min(math.ceil(1.1447 * (length * (2 * root / (1 - root**2)) ** 2) ** (1 / 3)), length // 4))
