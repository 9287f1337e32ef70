"""The first state's distribution, for all of a traced model's parameter values at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.statespace.block import ModelBlock
from mcstudy.statespace.fitting.tracing import Trace, Untraceable
from mcstudy.statespace.inputs import Declared, split_states
from mcstudy.statespace.system import System

DOUBLINGS = 32
"""A stationary variance sums 2 to this power of terms at most, which reaches a root of 1 - 1e-8."""
NEGLIGIBLE = 1e-9
"""The size of a power of the transition after which the terms of that sum no longer count."""


@dataclass(frozen=True)
class Start:
    """Orthonormal bases, as columns, of the directions that start diffuse and of those that start stationary."""

    free: Array
    stable: Array


def find_start(declared: Declared) -> Start:
    """The directions of one model."""
    size = declared.transition.shape[-1]
    if declared.initial_covariance is not None:
        return Start(np.eye(size)[:, declared.diffuse or []], np.zeros((size, 0)))
    free, stable = split_states(declared.transition[0], declared.diffuse)
    listed = np.flatnonzero(np.abs((free**2).sum(axis=1) - 1) < 1e-12)
    return (
        Start(*split_states(declared.transition[0], listed.tolist()))
        if len(listed) == free.shape[1]
        else Start(free, stable)
    )


def check_start(start: Start, reference: Declared, other: Declared) -> None:
    """Check that unit roots found in one model are where they are in another of its family."""
    if reference.diffuse is None and reference.initial_covariance is None and start.free.size:
        inner = [start.free.T @ declared.transition[0] @ start.free for declared in (reference, other)]
        moduli = [np.sort(np.abs(np.linalg.eigvals(np.nan_to_num(matrix)))) for matrix in inner]
        stays = np.allclose(other.transition[0] @ start.free, start.free @ inner[1], 0, 1e-7)
        if not (stays and np.allclose(moduli[0], moduli[1], 0, 2e-3)):
            raise Untraceable(
                "has unit or explosive roots that move with its parameters (list the states in `diffuse`)"
            )


def components(linked: Any, both_ways: bool = False) -> list[Any]:
    """The groups of states that a square matrix's entries other than zero connect: in some direction, or both."""
    from scipy.sparse import csgraph  # Slow to import, and the bundled models never need it.

    count, labels = csgraph.connected_components(linked != 0, connection="strong" if both_ways else "weak")
    return [np.flatnonzero(labels == label) for label in range(count)]


def traced_models(trace: Trace, start: Start, rows: Array) -> ModelBlock:
    """The model at each row of parameters. The first state's variance is NaN where there is no stationary one."""
    *dated, mean, covariance = trace.at(rows)
    if covariance is None:
        drift, T, R = (matrix[:, 0] for matrix in dated[3:])  # type: ignore[index]
        S = start.stable
        own_mean, own = _stationary(S.T @ drift[..., None], S.T @ T @ S, S.T @ R)
        mean, covariance = (S @ own_mean)[..., 0] if mean is None else mean, S @ own @ S.T
    mean = np.zeros((1, len(start.free))) if mean is None else mean
    arrays = (*dated, mean, covariance, (start.free @ start.free.T)[None])
    system = System(*(np.ascontiguousarray(array) for array in arrays))
    return ModelBlock._from_system(system, trace.declared.shock_count, len(rows))


def _stationary(mean: Array, T: Array, R: Array) -> tuple[Array, Array]:
    """The sums of T^k mean and of T^k R R' T'^k, each step doubling the number of terms."""
    P = R @ R.mT
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS):
            mean, P = mean + T @ mean, P + T @ P @ T.mT
            T = T @ T
            sizes = np.abs(T).sum(axis=(1, 2))
            T[sizes < NEGLIGIBLE] = 0.0  # A model's sums must not depend on how long the others' take.
            if not (sizes >= NEGLIGIBLE).any():
                break
        return mean, (P + P.mT) / 2 + np.where(sizes < NEGLIGIBLE, 0.0, np.nan)[:, None, None]
