"""Checking users' data and system matrices, and choosing the first state's distribution."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError

_UNIT_ROOT = 1 - 1e-7


def as_data(data: ArrayLike, series: int | None = None) -> Array:
    """An array or pandas object as contiguous floats, (time, series), with NaN for missing values."""
    try:
        values = data.to_numpy(float, na_value=np.nan) if hasattr(data, "iloc") else data  # type: ignore[union-attr]
        y = np.array(values, float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be numbers, with NaN for missing values: {error}.") from None
    y = y[:, None] if y.ndim == 1 else y
    if y.ndim != 2 or y.size == 0:
        raise InputError(f"The data must be shaped (time, series) and not be empty; got shape {y.shape}.")
    if series is not None and y.shape[1] != series:
        raise InputError(f"The model has {series} series and the data {y.shape[1]}. Put time down the rows.")
    if np.isinf(y).any():
        row, column = np.argwhere(np.isinf(y))[0]
        raise InputError(f"The data are infinite at row {row} of series {column}. Use NaN for a missing value.")
    return y


def as_floats(name: str, value: ArrayLike) -> Array:
    """A fresh contiguous array of finite numbers."""
    try:
        array = np.array(value, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or an infinite value; every entry must be finite.")
    return array


def as_dated(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """A system matrix of the given shape with a leading date axis. One number fills a vector."""
    array = as_floats(name, value)
    if array.ndim == 0 and len(shape) == 1:
        return np.full((1, *shape), array)
    if array.ndim == len(shape) + 1 and array.shape[1:] == shape and array.size:
        return array
    if array.shape == shape or (array.ndim < len(shape) and array.size == max(shape) == np.prod(shape)):
        return array.reshape(1, *shape)
    raise InputError(
        f"{name} has shape {array.shape}, but the other matrices call for {shape}, or that after a date axis."
    )


def as_covariance(name: str, value: ArrayLike, size: int) -> Array:
    """A symmetric positive semi-definite matrix."""
    matrix = as_dated(name, value, (size, size))[0]
    rounding = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError(f"{name} must be symmetric and positive semi-definite.")
    return (matrix + matrix.T) / 2


def first_state(drift: Array, T: Array, R: Array, diffuse: list[int] | None) -> tuple[Array, Array, Array]:
    """The mean, variance and diffuse variance of a state that is stationary where it is not diffuse.

    Without a list of diffuse states, the directions of the unit and explosive roots are diffuse.
    """
    identity = np.eye(len(T))
    if diffuse is not None:
        free, stable = identity[:, diffuse], np.delete(identity, diffuse, axis=1)
    elif np.abs(np.linalg.eigvals(T)).max() < _UNIT_ROOT:
        free, stable = identity[:, :0], identity
    else:
        free, stable = _split_roots(T)
    mean, covariance = np.zeros(len(T)), np.zeros_like(T)
    if stable.size:
        inner, loadings = stable.T @ T @ stable, stable.T @ R
        if diffuse is not None and np.abs(np.linalg.eigvals(inner)).max() >= 1:
            raise InputError(
                "The states that are not diffuse are not stationary. List more of them in diffuse, "
                "or give initial_covariance."
            )
        mean = stable @ np.linalg.solve(np.eye(len(inner)) - inner, stable.T @ drift)
        covariance = stable @ linalg.solve_discrete_lyapunov(inner, loadings @ loadings.T) @ stable.T
    return mean, (covariance + covariance.T) / 2, free @ free.T


def _split_roots(T: Array) -> tuple[Array, Array]:
    """Orthonormal bases of the invariant subspace of the unit and explosive roots, and of the rest."""
    roots = np.linalg.eigvals(T)
    outer = roots[np.abs(roots) >= _UNIT_ROOT]
    # Rounding scatters a repeated unit root to both sides of the circle, so its neighbours go with it.
    _, basis, count = linalg.schur(T, sort=lambda real, imag: np.abs(outer - complex(real, imag)).min() < 1e-4)
    basis[np.abs(basis) < 1e-14] = 0.0
    return basis[:, :count], basis[:, count:]
