"""The statistics' asymptotic laws under normality."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy import special

from mcstudy.base.arrays import Array
from mcstudy.diagnostics.hypotheses import HARVEY_KOOPMAN, INDEPENDENT
from mcstudy.diagnostics.statistics import FORM, KURTOSIS, RANK, SIGN, SKEWNESS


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
    tail, term = 0.0 * (half + odd), np.exp(-np.minimum(half, 700.0)) * (half < 700.0)  # Subnormal numbers are slow.
    if (odd == 1).any():
        root = np.sqrt(half)
        chosen = np.broadcast_to(odd == 1, root.shape)
        tail[chosen], term = special.erfc(root[chosen]), term * np.where(chosen, 2 / np.sqrt(np.pi) * root, 1.0)
    for j in range(1, int(np.nanmax(degrees, initial=0)) // 2 + 1):
        tail += term * (2 * j <= degrees)
        term *= half / (j + odd / 2)
    return np.minimum(tail, 1.0)


def clipped_pvalues(Kt: float, GH: float, covariance: Array, skewness_rank: int) -> tuple[float, float]:
    """The p-values of H_I's Kt and GH, whose quadratic form has its negative mean scores set to zero.

    Both statistics are homogeneous in the normal scores, so each is a chi-square variable times a
    function of their direction. The tail is averaged over a fixed quasi-random set of directions.
    """
    used = np.diag(covariance) > 0
    deviations = np.sqrt(np.diag(covariance)[used])
    values, vectors = np.linalg.eigh(covariance[np.ix_(used, used)] / np.outer(deviations, deviations))
    values, vectors = values[values > 1e-9], vectors[:, values > 1e-9]
    rank = values.size
    z, own, rest = _directions(rank, skewness_rank)
    clipped = np.maximum(vectors * np.sqrt(values) @ z, 0.0)
    form = (((vectors / np.sqrt(values)).T @ clipped) ** 2).sum(axis=0)
    positive = form > 0
    kurtosis = _mean_tail(rank, Kt * own[positive] / form[positive]) * positive.mean() if Kt > 0 else 1.0
    return float(kurtosis), _mean_tail(rank + skewness_rank, GH * (own + rest) / (form + rest))


@functools.lru_cache(8)
def _directions(rank: int, more: int) -> tuple[Array, Array, Array]:
    """Quasi-random normal vectors: their first `rank` entries as rows, and the squared lengths of both parts."""
    from scipy.stats import qmc  # Slow to import, and workers never need it.

    z = special.ndtri(qmc.Sobol(rank + more, seed=0).random_base2(14).clip(1e-12, 1 - 1e-12)).T
    return z[:rank].copy(), (z[:rank] ** 2).sum(axis=0), (z[rank:] ** 2).sum(axis=0)


def _mean_tail(degrees: int, x: Array) -> float:
    return float(_chi_square_tail(np.array(float(degrees)), np.minimum(x, 1e6)).mean())
