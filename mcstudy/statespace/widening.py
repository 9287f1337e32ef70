"""The diffuse directions of a block's first states, and a finite variance to add along each.

Any finite variance along a diffuse direction leaves the diffuse limit as it is. One whose effect on the data is like
that of a date's shocks keeps F above zero for a series without noise, and is small enough to cost no digits.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.statespace.sparse import without_rounding
from mcstudy.statespace.system import System


class Widened(NamedTuple):
    """Each leads with the replication, or with 1."""

    covariance: Array
    """The first state's finite variance, widened."""
    reach: Array
    """By (series, direction): the square of the direction's loading, when it first shows."""


def directions(unbounded: Array) -> Array:
    """The columns A such that A A' is this matrix."""
    diagonal = np.diag(unbounded)
    if np.count_nonzero(unbounded) == np.count_nonzero(diagonal):
        return np.diag(np.sqrt(diagonal.clip(0)))[:, diagonal > 0]
    values, vectors = np.linalg.eigh(unbounded)
    kept = values > 1e-11 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def widen(block: System, A: Array) -> Widened:
    """For a block whose models all have the diffuse directions A."""
    if not A.size:
        return Widened(block.initial_covariance, np.zeros((1, block.design.shape[2], 0)))
    with np.errstate(all="ignore"):
        loadings = (block.design**2).max(axis=1)
        moves = (without_rounding(block.transition) ** 2).max(axis=1)
        for _ in range(len(A) - 1):  # A state that is not in the design shows through those that it moves.
            later = np.where(loadings == 0, (loadings[..., None] * moves[:, None]).max(axis=2), loadings)
            if np.count_nonzero(later) == np.count_nonzero(np.broadcast_to(loadings, later.shape)):
                break
            loadings = later
        shocks = (block.shock_loadings[:, min(1, block.shock_loadings.shape[1] - 1)] ** 2).sum(axis=2)
        variances = block.noise_variances.min(axis=1) + (loadings * shocks[:, None]).sum(axis=2)
        reach = (loadings[..., None] * A**2).sum(axis=2)
        precisions = np.where(variances[..., None] > 0, reach / variances[..., None], 0.0).max(axis=1)
        widths = np.where(precisions > 0, 1 / precisions, 1.0)
        added = sum(
            width[:, None, None] * np.outer(column, column) for width, column in zip(widths.T, A.T, strict=True)
        )
    return Widened(block.initial_covariance + added, reach)
