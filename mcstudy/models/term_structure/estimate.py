"""Named estimates with their covariance matrix, and the step that combines two sets of them."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError, unknown
from mcstudy.kernels import Status
from mcstudy.kernels.fitted import Fitted, tabulate


@dataclass(frozen=True)
class Estimate(Fitted):
    """Estimates by name. ``estimate["decay"]`` is one of them, and ``estimate["h"]`` a whole matrix."""

    names: tuple[str, ...]
    """The parameters' names."""
    values: Array
    """The estimates, (parameter,)."""
    covariance: Array
    """Their covariance matrix, (parameter, parameter)."""
    status: Status = Status.CONVERGED
    """How the search ended. The estimates are an optimum only if ``status.ok``."""

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates, by name."""
        return dict(zip(self.names, self.values.tolist(), strict=True))

    @property
    def standard_errors(self) -> dict[str, float]:
        """Their standard errors, by name."""
        return dict(zip(self.names, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    def __getitem__(self, name: str) -> Any:
        found = self.parameters
        if name in found:
            return found[name]
        size = sum(known.startswith("alpha[") for known in found)
        if size and name in ("alpha", "h", "Q"):
            return unpack(np.array([found[known] for known in var_names(size)]), size)[("alpha", "h", "Q").index(name)]
        raise unknown("parameter", name, found)

    def __str__(self) -> str:
        return tabulate(("parameter", "estimate", "std. error"), list(self._rows()))

    def transform(self, function: Callable[[dict[str, float]], Mapping[str, float]]) -> "Estimate":
        """Other parameters, by the delta method.

        Args:
            function: Maps a dict of these parameters to a dict of the others.

        Returns:
            The others' estimates and covariance matrix.
        """

        def mapped(values: Array) -> Array:
            return np.array(list(function(dict(zip(self.names, values, strict=True))).values()), float)

        spacings = np.fmax(1e-4 * np.sqrt(np.diag(self.covariance)), 1e-9 * np.abs(self.values) + 1e-300)
        slopes = jacobian(mapped, self.values, spacings)
        names = tuple(function(self.parameters))
        return Estimate(names, mapped(self.values), slopes @ self.covariance @ slopes.T, self.status)


def combine(first: Estimate, second: Estimate) -> Estimate:
    """The minimum-variance combination of two independent estimates.

    A parameter in both becomes their precision-weighted mean, and the others move with it as their covariances say.
    """
    names = first.names + second.names
    values, covariance = np.concatenate([first.values, second.values]), np.zeros((len(names), len(names)))
    size = len(first.names)
    covariance[:size, :size], covariance[size:, size:] = first.covariance, second.covariance
    twice = [i for i in range(size, len(names)) if names[i] in first.names]
    if twice and np.isfinite(covariance).all():
        gaps = np.eye(len(names))[twice] - np.eye(len(names))[[names.index(names[i]) for i in twice]]
        gain = linalg.solve(gaps @ covariance @ gaps.T, gaps @ covariance, assume_a="sym").T
        keep = np.eye(len(names)) - gain @ gaps
        values, covariance = keep @ values, keep @ covariance @ keep.T
    kept = [i for i in range(len(names)) if i not in twice]
    status = max(first.status, second.status)
    return Estimate(tuple(names[i] for i in kept), values[kept], covariance[np.ix_(kept, kept)], status)


def jacobian(function: Callable[[Array], Array], point: Array, spacings: Array) -> Array:
    """Central differences, with one column for each parameter."""
    columns = [function(point + step) - function(point - step) for step in np.diag(spacings)]
    return np.column_stack(columns) / (2 * spacings)


def spacings_at(point: Array, start: Array) -> Array:
    """Steps for central differences. The starting values say what is small for each parameter."""
    pairs = zip(point.tolist(), start.tolist(), strict=True)
    return np.array([1e-4 * max(abs(value), 0.1 * abs(first or 1.0)) for value, first in pairs])


def inverse(information: Array) -> Array:
    """The inverse of a matrix whose variables may have any units; NaN unless it is positive definite."""
    diagonal = information.diagonal()
    if diagonal.size == 1:
        return 1 / information if 0 < diagonal[0] < np.inf else np.full_like(information, np.nan)
    if diagonal.size and np.isfinite(information).all() and (diagonal > 0).all():
        units = np.outer(diagonal, diagonal) ** -0.5
        roots, vectors, failed = lapack.dsyev(information * units, lower=1)
        if not failed and (roots > 1e-13).all():
            return (vectors / roots) @ vectors.T * units
    return np.full_like(information, np.nan)


@functools.cache
def var_names(size: int) -> tuple[str, ...]:
    """The names of a VAR's parameters: alpha, h by rows, and the lower triangle of Q."""
    counted = range(1, size + 1)
    return (
        *(f"alpha[{i}]" for i in counted),
        *(f"h[{i},{j}]" for i in counted for j in counted),
        *(f"Q[{i},{j}]" for i in counted for j in range(1, i + 1)),
    )


lower_triangle = functools.cache(np.tril_indices)


def pack(alpha: Array, h: Array, Q: Array) -> Array:
    return np.concatenate([alpha, h.ravel(), Q[lower_triangle(len(Q))]])


def unpack(values: Array, size: int) -> tuple[Array, Array, Array]:
    Q, cut = np.empty((size, size)), size + size * size
    Q[lower_triangle(size)] = Q.T[lower_triangle(size)] = values[cut:]
    return values[:size], values[size:cut].reshape(size, size), Q


def by_name(given: Mapping[str, Any] | None, known: Sequence[str], size: int) -> dict[str, float]:
    """Parameters as single numbers, with a whole alpha, h or Q taken apart."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"Give parameters as a dict by name, such as {{{known[0]!r}: 0.05}}.")
    found: dict[str, float] = {}
    for name, value in (given or {}).items():
        whole = name not in known
        if not whole and isinstance(value, float) and math.isfinite(value):
            found[name] = float(value)
            continue
        if whole and f"{name}[1{'' if name == 'alpha' else ',1'}]" not in known:
            raise unknown("parameter", name, known)
        shape = () if not whole else (size,) if name == "alpha" else (size, size)
        try:
            array = np.asarray(value, float).reshape(shape)
        except (TypeError, ValueError):
            raise InputError(f"The parameter {name!r} must be {f'shaped {shape}' if whole else 'a number'}.") from None
        if not np.isfinite(array).all() or (
            name == "Q" and (np.abs(array - array.T) > 1e-8 + 1e-5 * np.abs(array)).any()
        ):
            raise InputError(f"The parameter {name!r} must be finite{' and symmetric' if name == 'Q' else ''}.")
        if whole:
            entries = array[lower_triangle(size)] if name == "Q" else array.ravel()
            found.update(zip(_entries_of(name, size), entries.tolist(), strict=True))
        else:
            found[name] = float(array)
    return found


@functools.cache
def _entries_of(name: str, size: int) -> list[str]:
    return [entry for entry in var_names(size) if entry.startswith(f"{name}[")]


def required(found: Mapping[str, float], names: Sequence[str]) -> Array:
    if missing := [name for name in names if name not in found]:
        raise InputError(f"Give a value for each parameter. These have none: {', '.join(missing)}.")
    return np.array([found[name] for name in names], float)
