"""Checking users' data and system matrices, and choosing the first state's distribution."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError

_UNIT_ROOT = 1 - 1e-7
checking = contextvars.ContextVar("checking", default=True)
"""Whether a model's values are checked, and its first state found, as it is made."""


@contextlib.contextmanager
def unchecked() -> Iterator[None]:
    """Check only the shapes of the models that are made, so that they may hold traced numbers."""
    token = checking.set(False)
    try:
        yield
    finally:
        checking.reset(token)


class Declared(NamedTuple):
    """The arguments of a `StateSpace`. The first six lead with a date axis."""

    intercept: Array
    design: Array
    noise_variances: Array
    drift: Array
    transition: Array
    shock_loadings: Array
    initial_mean: Array | None
    initial_covariance: Array | None
    diffuse: list[int] | None
    shock_count: int

    @property
    def arrays(self) -> tuple[Array | None, ...]:
        return self[:8]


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


def as_samples(samples: ArrayLike) -> Array:
    """A block of samples as contiguous floats, (replication, time, series)."""
    try:
        y = np.require(samples, float, ["C", "W"])
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The samples must be numbers, all of one shape, with NaN for missing values: {error}"
        ) from None
    if y.ndim != 3 or 0 in y.shape[1:]:
        raise InputError(f"The samples must be shaped (replication, time, series); got {y.shape}.")
    return y


def series_names(data: ArrayLike, count: int) -> list[str]:
    """What messages call the series: a DataFrame's columns, or their positions."""
    return [repr(name) for name in getattr(data, "columns", range(count))]


def as_floats(name: str, value: ArrayLike) -> Array:
    """A fresh contiguous array of finite numbers."""
    try:
        array = np.array(value, float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length.") from None
    if checking.get() and not np.isfinite(array).all():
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
    if shape == (1,) and array.ndim == 1 and array.size > 9:  # One series or state, by date. A few are a mistake.
        return array[:, None]
    raise InputError(
        f"{name} has shape {array.shape}, but the other matrices call for {shape}, or that after a date axis."
    )


def as_covariance(name: str, value: ArrayLike, size: int) -> Array:
    """A symmetric positive semi-definite matrix."""
    matrix = as_dated(name, value, (size, size))[0]
    if not checking.get():
        return matrix
    rounding = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise InputError(f"{name} must be symmetric and positive semi-definite.")
    return (matrix + matrix.T) / 2


def as_declared(
    design: ArrayLike,
    transition: ArrayLike,
    shock_loadings: ArrayLike,
    noise_variances: ArrayLike | None,
    intercept: ArrayLike,
    drift: ArrayLike,
    initial_mean: ArrayLike | None,
    initial_covariance: ArrayLike | None,
    diffuse: Sequence[int] | None,
) -> Declared:
    """A model's arguments, checked and given their full shapes."""
    Z, T = as_floats("design", design), as_floats("transition", transition)
    R = as_floats("shock_loadings", shock_loadings)
    if 0 in (Z.size, T.size, R.size):
        raise InputError("design, transition and shock_loadings must not be empty.")
    if T.ndim > 1 and T.shape[-2] != T.shape[-1]:
        raise InputError(f"transition has shape {T.shape}, but it must be square, or that after a date axis.")
    size = T.shape[-1] if T.ndim else 1
    series = Z.shape[-2] if Z.ndim > 1 else max(Z.size // size, 1)
    own = R.shape[-1] if R.ndim > 1 else max(R.size // size, 1)
    T, Z = as_dated("transition", T, (size, size)), as_dated("design", Z, (series, size))
    noise = as_dated("noise_variances", 0.0 if noise_variances is None else noise_variances, (series,))
    if checking.get() and (noise < 0).any():
        raise InputError("noise_variances must not be negative.")
    listed = None if diffuse is None else list(diffuse)
    if listed and (len(set(listed)) < len(listed) or not set(listed) <= set(range(size))):
        raise InputError(f"diffuse must list states once each, by position from 0 to {size - 1}; got {listed}.")
    return Declared(
        as_dated("intercept", intercept, (series,)),
        Z,
        noise,
        as_dated("drift", drift, (size,)),
        T,
        as_dated("shock_loadings", R, (size, own)),
        None if initial_mean is None else as_dated("initial_mean", initial_mean, (size,))[0],
        None if initial_covariance is None else as_covariance("initial_covariance", initial_covariance, size),
        listed,
        own if noise_variances is None else own + series,
    )


def split_states(T: Array, diffuse: list[int] | None) -> tuple[Array, Array]:
    """Orthonormal bases of the diffuse directions and of the rest. Without a list, the unstable roots are diffuse."""
    identity = np.eye(len(T))
    if diffuse is not None:
        return identity[:, diffuse], np.delete(identity, diffuse, axis=1)
    return (identity[:, :0], identity) if np.abs(np.linalg.eigvals(T)).max() < _UNIT_ROOT else _split_roots(T)


def first_state(drift: Array, T: Array, R: Array, diffuse: list[int] | None) -> tuple[Array, Array, Array]:
    """The mean, variance and diffuse variance of a state that is stationary where it is not diffuse.

    Without a list of diffuse states, the directions of the unit and explosive roots are diffuse.
    """
    free, stable = split_states(T, diffuse)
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
