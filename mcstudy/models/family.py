"""What the model families with a common signal and idiosyncratic noise share.

Each has a fast exact likelihood for complete samples. With missing values its maxima on the interpolated
data and on the complete dates only start searches on the general likelihood. A variance is searched down to a
ten-billionth of the data's, which stands for zero and keeps the smoothed shocks' limits defined.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.innovations import Innovations
from mcstudy.kernels import Status, leaf
from mcstudy.kernels.linalg import copy, long_sum
from mcstudy.kernels.minimize import inverse_hessian, minimize
from mcstudy.kernels.optimizer import Search, outcome
from mcstudy.statespace import ModelBlock, Simulated, StateSpace, as_data
from mcstudy.statespace.inputs import as_floats

FLOOR = 1e-10
LEAST_LENGTH = 10
BURN_IN = 1
"""Dates to discard so that the first one kept has had its shocks."""


@dataclass(frozen=True)
class FamilyFit:
    """A Gaussian maximum likelihood fit. Each family adds its named estimates."""

    log_likelihood: float
    status: Status
    model: StateSpace = field(repr=False)
    """The model at the estimates. Shock 0 is the signal's, and the rest are the series' own."""
    _standard_errors: Callable[[], dict[str, Any]] = field(repr=False, compare=False)

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimates by name, as the family's `simulate` takes them."""
        shared = {own.name for own in fields(FamilyFit)}
        return {own.name: getattr(self, own.name) for own in fields(self) if own.name not in shared}

    @functools.cached_property
    def standard_errors(self) -> dict[str, Any]:
        """By estimate, from the numerical Hessian. NaN for one that is on a bound or normalized."""
        return self._standard_errors()


@dataclass(frozen=True)
class BlockFit:
    """The fits of a block of samples, along a leading replication axis."""

    parameters: Array
    """The family's estimates side by side, in the order of its `parameters` function."""
    log_likelihood: Array
    status: NDArray[np.int64]
    """`Status` codes."""

    @property
    def failure(self) -> list[str]:
        """Why each fit failed, or "" where it did not."""
        return ["" if code <= Status.BOUNDARY else Status(code).message for code in self.status.tolist()]


F = TypeVar("F", bound=FamilyFit)


@dataclass(frozen=True)
class Family:
    """The parts that differ between families."""

    name: str
    series: tuple[int, float]
    """The least and the greatest number of series."""
    layout: dict[str, bool]
    """The parameters in order, and whether each has one entry per series."""
    models: Callable[[Array], ModelBlock]
    estimate: Callable[[Array, bool, BlockFit], None]
    """Fills the fits of complete samples; searches from more starts if the flag is set."""
    bounds: Callable[[Array], tuple[ArrayLike, ArrayLike]]
    """From each series' variance of first differences."""

    def pack(self, series: int, **values: ArrayLike) -> Array:
        """The vector of named parameters, checked."""
        self._check_series(series)
        parts = []
        for name, per_series in self.layout.items():
            value, size = as_floats(name, values[name]), series if per_series else 1
            if value.ndim > 1 or value.size not in (1, size):
                raise InputError(f"{name} must be one number{f', or {size}: one per series' * per_series}.")
            if "variance" in name and (value < 0).any():
                raise InputError(f"{name} must not be negative; got {value}.")
            if "autocorrelation" in name and (np.abs(value) >= 1).any():
                raise InputError(f"{name} must lie strictly between -1 and 1; got {value}.")
            parts.append(np.broadcast_to(value, size))
        return np.concatenate(parts)

    def simulate(
        self, rng: np.random.Generator, length: int, parameters: Array, innovations: Innovations | None
    ) -> Simulated:
        return self.models(parameters)[0].simulate(rng, length, innovations, BURN_IN)

    def fit_block(self, samples: ArrayLike, thorough: bool = False) -> BlockFit:
        y = np.require(samples, float, ["C", "W"])
        if y.ndim != 3:
            raise InputError(f"The samples must be shaped (replication, time, series); got {y.shape}.")
        count, length, series = y.shape
        self._check_series(series)
        self._check_length(length, series)
        size = sum(series if per_series else 1 for per_series in self.layout.values())
        fits = BlockFit(np.empty((count, size)), np.empty(count), np.empty(count, np.int64))
        self.estimate(y, thorough, fits)
        return fits

    def fit(self, data: ArrayLike, result: type[F]) -> F:
        y = as_data(data)
        self._check_series(y.shape[1])
        names = series_names(data, y.shape[1])
        complete = np.column_stack([self._interpolated(y, i, name) for i, name in enumerate(names)])
        refuse_dependence(complete, names)
        fits = self.fit_block(complete[None], thorough=True)
        point, log_likelihood, status = fits.parameters[0], fits.log_likelihood[0], Status(fits.status[0])
        lower, upper = self.bounds(np.diff(complete, axis=0).var(axis=0))

        def objective(parameters: Array) -> float:
            return -self.models(parameters)[0].log_likelihood(y)

        if np.isnan(y).any() and np.isfinite(point).all():
            starts, whole = [point], y[~np.isnan(y).any(axis=1)]
            if len(whole) >= LEAST_LENGTH + y.shape[1]:
                starts += [row for row in self.fit_block(whole[None], True).parameters if np.isfinite(row).all()]
            best = minimize(objective, starts, lower, upper)
            point, log_likelihood, status = best.point, -best.value, best.status

        def standard_errors() -> dict[str, Any]:
            return self._unpack(np.sqrt(np.diag(inverse_hessian(objective, point, lower, upper))), y.shape[1])

        estimates = self._unpack(point, y.shape[1])
        return result(float(log_likelihood), status, self.models(point)[0], standard_errors, **estimates)

    def _unpack(self, vector: Array, series: int) -> dict[str, Any]:
        parts = np.split(vector, np.cumsum([series if each else 1 for each in self.layout.values()])[:-1])
        return {
            name: part if each else float(part[0])
            for (name, each), part in zip(self.layout.items(), parts, strict=True)
        }

    def _interpolated(self, y: Array, i: int, name: str) -> Array:
        dates = np.flatnonzero(~np.isnan(y[:, i]))
        self._check_length(dates.size, y.shape[1])
        if np.ptp(y[dates, i]) == 0:
            raise InputError(f"Series {name} is constant, so the {self.name} model cannot be fitted. Leave it out.")
        return np.interp(np.arange(len(y)), dates, y[dates, i])

    def _check_series(self, series: int) -> None:
        least, most = self.series
        if not least <= series <= most:
            wanted = f"exactly {least}" if least == most else f"at least {least}"
            raise InputError(
                f"The {self.name} model takes {wanted} series; got {series}. Choose another model, or other "
                "columns (--columns). Time runs down the rows."
            )

    def _check_length(self, length: int, series: int) -> None:
        if length < (least := max(LEAST_LENGTH, series + 2)):
            raise InputError(f"The {self.name} model needs at least {least} observations a series; got {length}.")


def series_names(data: ArrayLike, count: int) -> list[str]:
    """What messages call the series: a DataFrame's columns, or their positions."""
    return [repr(name) for name in getattr(data, "columns", range(count))]


def refuse_dependence(y: Array, names: list[str]) -> None:
    """Refuse complete data whose likelihood has no maximum."""
    changes = np.diff(y, axis=0)
    spread = changes.std(axis=0)
    if (straight := np.flatnonzero(spread <= 1e-9 * np.abs(changes).max(axis=0))).size:
        raise InputError(
            f"Series {names[straight[0]]} is a straight line, such as a date or a row number. Leave it out."
        )
    alike = np.triu(np.abs(np.atleast_2d(np.corrcoef(changes.T))) > 1 - 1e-12, 1)
    if alike.any():
        first, second = np.argwhere(alike)[0]
        raise InputError(f"Series {names[first]} and {names[second]} move exactly together. Leave one out.")


@leaf
def keep_better(search: Search, best: Array, value: float, status: int) -> tuple[float, int]:
    """Copy a finished search's point to `best` if it improves on `value`. Returns the best value and status.

    At practically the same value, a search that converged beats one that did not.
    """
    found, ended = outcome(search)
    failed, had_failed = ended > Status.BOUNDARY.value, status > Status.BOUNDARY.value
    if found + 1e-5 * failed < value + 1e-5 * had_failed - 1e-7:
        copy(search.point, best)
        return found, ended
    return value, status


@leaf
def transpose_centred(y: Array, rows: Array, means: Array) -> None:
    """Lay a (time, series) sample out as (series, time), less each series' mean."""
    length = y.shape[0]
    for i in range(y.shape[1]):
        row = rows[i]
        for t in range(length):
            row[t] = y[t, i]
        means[i] = mean = long_sum(row) / length
        for t in range(length):
            row[t] -= mean
