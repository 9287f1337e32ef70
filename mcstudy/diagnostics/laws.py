"""The statistics' asymptotic laws under normality."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mcstudy.base.arrays import Array
from mcstudy.diagnostics.hypotheses import HARVEY_KOOPMAN, INDEPENDENT
from mcstudy.diagnostics.long_run import KURTOSIS, SKEWNESS
from mcstudy.diagnostics.statistics import FORM, RANK, SIGN


def statistics_and_pvalues(forms: Array, kinds: NDArray[np.int64]) -> tuple[Array, Array]:
    """From the kernel's (..., test, part, 3) to Kt, Sk and GH by (..., test, component).

    The laws of H_I's Kt and GH depend on a covariance matrix: they are left as NaN.
    """
    kurtosis, skewness = forms[..., KURTOSIS, :], forms[..., SKEWNESS, :]
    root, rank = kurtosis[..., SIGN] * np.sqrt(kurtosis[..., FORM]), skewness[..., RANK]
    scalar, two_sided = kinds < INDEPENDENT, kinds == HARVEY_KOOPMAN
    Kt, Sk = np.where(scalar & (root < 0), 0.0, kurtosis[..., FORM]), skewness[..., FORM]
    GH = Kt + Sk
    pvalues = np.full((*GH.shape, 3), np.nan)
    pvalues[..., 1] = _chi_square_tail(rank, Sk)
    pvalues[..., scalar, 0] = special.ndtr(-root[..., scalar])
    mixed = rank[..., scalar], GH[..., scalar]
    pvalues[..., scalar, 2] = (_chi_square_tail(*mixed) + _chi_square_tail(mixed[0] + 1, mixed[1])) / 2
    own = kurtosis[..., two_sided, RANK]
    pvalues[..., two_sided, 0] = _chi_square_tail(own, Kt[..., two_sided])
    pvalues[..., two_sided, 2] = _chi_square_tail(own + rank[..., two_sided], GH[..., two_sided])
    return np.stack([Kt, Sk, GH], axis=-1), pvalues


def _chi_square_tail(degrees: Array, x: Array) -> Array:
    """The finite series for whole degrees of freedom. SciPy's general routine costs more than a fit."""
    if (degrees > 200).any():
        return special.chdtrc(degrees, x)
    half, odd = x / 2, degrees % 2
    tail = odd * special.erfc(np.sqrt(half))
    term = np.exp(-half) * np.where(odd == 1, 2 * np.sqrt(half / np.pi), 1.0)
    for j in range(1, int(np.nanmax(degrees, initial=0)) // 2 + 1):
        tail += term * (2 * j <= degrees)
        term *= half / (j + odd / 2)
    return np.minimum(tail, 1.0)


def clipped_pvalues(Kt: float, GH: float, covariance: Array, skewness_rank: int) -> tuple[float, float]:
    """The p-values of H_I's Kt and GH, whose quadratic form has its negative mean scores set to zero.

    Both statistics are homogeneous in the normal scores, so each is a chi-square variable times a
    function of their direction. The tail is averaged over a fixed quasi-random set of directions.
    """
    from scipy.stats import qmc  # Slow to import, and workers never need it.

    used = np.diag(covariance) > 0
    deviations = np.sqrt(np.diag(covariance)[used])
    values, vectors = np.linalg.eigh(covariance[np.ix_(used, used)] / np.outer(deviations, deviations))
    values, vectors = values[values > 1e-9], vectors[:, values > 1e-9]
    rank = values.size
    uniform = qmc.Sobol(rank + skewness_rank, seed=0).random_base2(14)
    squares = (z := special.ndtri(uniform.clip(1e-12, 1 - 1e-12))) ** 2
    clipped = np.maximum(z[:, :rank] * np.sqrt(values) @ vectors.T, 0.0)
    form = ((clipped @ vectors) ** 2 / values).sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        kurtosis = special.chdtrc(rank, Kt * squares[:, :rank].sum(axis=1) / form).mean() if Kt > 0 else 1.0
    both = special.chdtrc(z.shape[1], GH * squares.sum(axis=1) / (form + squares[:, rank:].sum(axis=1)))
    return float(kurtosis), float(both.mean())
