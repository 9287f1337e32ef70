"""A fitted statsmodels state-space model as a `StateSpace`. statsmodels itself is not imported."""

from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.statespace.model import StateSpace


def from_statsmodels(results: Any) -> StateSpace:
    """The model at the estimates. Correlated state shocks are made orthogonal in order, by Cholesky's method.

    statsmodels dates a transition by where it starts, and `StateSpace` by where it ends. A start with a large
    variance, which stands for a diffuse one, becomes exactly diffuse.
    """
    found = results.filter_results
    intercept, design, noise = (
        np.moveaxis(getattr(found, name), -1, 0) for name in ("obs_intercept", "design", "obs_cov")
    )
    drift, transition, selection, covariance = (
        _a_date_later(getattr(found, name)) for name in ("state_intercept", "transition", "selection", "state_cov")
    )
    variances = np.diagonal(noise, axis1=1, axis2=2)
    if np.count_nonzero(noise) > np.count_nonzero(variances):
        raise InputError("The model's measurement errors are correlated. Write them into the state.")
    diffuse = sorted(_diffuse_states(results.model.ssm.initialization, np.arange(found.k_states)))
    start = found.initial_state_cov.copy()
    start[diffuse], start[:, diffuse] = 0.0, 0.0
    return StateSpace(
        design,
        transition,
        selection @ np.array([_root(matrix) for matrix in covariance]),
        variances if variances.any() else None,
        intercept=intercept,
        drift=drift,
        initial_mean=found.initial_state,
        initial_covariance=start,
        diffuse=diffuse,
    )


def _a_date_later(matrices: Array) -> Array:
    dated = np.moveaxis(matrices, -1, 0)
    return np.concatenate([dated[:1], dated[:-1]])


def _diffuse_states(start: Any, states: Any) -> list[int]:
    if start.initialization_type is not None:
        return states.tolist() if "diffuse" in start.initialization_type else []
    return [i for index, block in start.blocks.items() for i in _diffuse_states(block, states[list(index)])]


def _root(covariance: Array) -> Array:
    moving, root = np.ix_(*2 * [np.diag(covariance) > 0]), np.zeros_like(covariance)
    try:
        root[moving] = np.linalg.cholesky(covariance[moving])
    except np.linalg.LinAlgError:
        raise InputError("The model's state shocks are collinear. Write it with fewer shocks.") from None
    return root
