"""What the four families with a hand-written likelihood share.

Each has a fast exact likelihood for complete samples. A sample with missing values goes to the compiled search that
users' families have, which also starts from the fast fit of the interpolated sample. A variance is searched down to a
ten-billionth of the data's, which stands for zero and keeps the smoothed shocks' limits defined.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError, on_command_line, option
from mcstudy.innovations.own import Shocks
from mcstudy.kernels import Status, leaf
from mcstudy.kernels.linalg import copy, long_sum
from mcstudy.kernels.minimize import inverse_hessian
from mcstudy.kernels.optimizer import FLOOR, Search, is_better, outcome
from mcstudy.statespace.block import ModelBlock
from mcstudy.statespace.families import BURN_IN
from mcstudy.statespace.fits import BlockFit, FamilyFit, by_name
from mcstudy.statespace.fitting.coordinates import Space
from mcstudy.statespace.fitting.estimator import Estimator
from mcstudy.statespace.inputs import as_data, as_floats, as_samples, series_names
from mcstudy.statespace.results import Simulated

LEAST_LENGTH = 10
F = TypeVar("F", bound=FamilyFit)


@dataclass(frozen=True)
class Bundled:
    """The parts that differ between the families."""

    name: str
    series: tuple[int, float]
    """The least and the greatest number of series."""
    layout: dict[str, bool]
    """The parameters in order, and whether each has one entry per series."""
    models: Callable[[Array], ModelBlock]
    estimate: Callable[[Array, bool, BlockFit], None]
    """Fills the fits of complete samples; searches from more starts if the flag is set."""
    bounds: Callable[[int], tuple[Array, Array]]
    """From the number of series."""
    normalize: Callable[[Array], None] = lambda rows: None
    """Picks, in place, among rows of parameters that give the same model."""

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

    def simulate(self, rng: np.random.Generator, length: int, parameters: Array, innovations: Shocks) -> Simulated:
        return self.models(parameters)[0].simulate(rng, length, innovations, BURN_IN)

    def fit_block(self, samples: ArrayLike, thorough: bool = False) -> BlockFit:
        y = as_samples(samples)
        count, length, series = y.shape
        self._check_series(series)
        self._check_length(length, series)
        fits = self._fit_complete(y, thorough)
        gaps = np.flatnonzero(fits.status > Status.BOUNDARY)  # Any NaN fails the fast fit, so only those are searched.
        counts = (~np.isnan(y[gaps])).sum(axis=1).min(axis=1)
        gaps = gaps[(counts < length) & (counts >= _least_length(series))]
        if gaps.size:
            starts = self._fit_complete(_interpolated(y[gaps]), thorough).parameters
            found = self._estimator(series).fit(y[gaps], starts[:, None])
            self.normalize(found.parameters)
            fits.parameters[gaps], fits.log_likelihood[gaps] = found.parameters, found.log_likelihood
            fits.status[gaps] = np.where(np.isfinite(starts).all(axis=1), found.status, Status.NOT_FINITE)
        return fits

    def fit(self, data: ArrayLike, result: type[F]) -> F:
        y = as_data(data)
        series = y.shape[1]
        self._check_series(series)
        names = series_names(data, series)
        for name, values in zip(names, y.T, strict=True):
            self._check_length(int(np.count_nonzero(~np.isnan(values))), series)
            if np.nanmax(values) == np.nanmin(values):
                raise InputError(f"Series {name} is constant, so the {self.name} model cannot be fitted. Leave it out.")
        refuse_dependence(_interpolated(y[None])[0], names)
        fits = self.fit_block(y[None], thorough=True)
        point, status = fits.parameters[0], Status(fits.status[0])

        def standard_errors() -> dict[str, Any]:
            return self._unpack(self._standard_errors(y, point), series)

        estimates = self._unpack(point, series)
        return result(estimates, float(fits.log_likelihood[0]), status, self.models(point)[0], standard_errors)

    def _fit_complete(self, y: Array, thorough: bool) -> BlockFit:
        count, _, series = y.shape
        estimates = np.empty((count, len(self._names(series))))
        fits = BlockFit(
            estimates,
            np.empty(count),
            np.empty(count, np.int64),
            lambda rows: self._unpack(rows, series),
            lambda index: self._standard_errors(y[index], estimates[index]),
        )
        self.estimate(y, thorough, fits)
        return fits

    def _standard_errors(self, y: Array, point: Array) -> Array:
        if not np.isfinite(point).all():
            return np.full(point.size, np.nan)
        lower, upper = self.bounds(y.shape[1])
        scales = np.diff(_interpolated(y[None])[0], axis=0).var(axis=0)
        scales = np.concatenate([scales if each else scales[:1] for each in self.layout.values()])
        floored = (lower == 0) & (upper == np.inf) & (point < 100 * FLOOR * scales)

        def objective(parameters: Array) -> float:
            return -self.models(parameters)[0].log_likelihood(y)

        return np.sqrt(np.diag(inverse_hessian(objective, point, np.where(floored, point, lower), upper)))

    def _names(self, series: int) -> list[str]:
        return [name for name, each in self.layout.items() for _ in range(series if each else 1)]

    def _estimator(self, series: int) -> Estimator:
        names = self._names(series)
        variances = [k for k, name in enumerate(names) if "variance" in name]
        roots = [[k] for k, name in enumerate(names) if "autocorrelation" in name]
        space = Space(names, *self.bounds(series), variances, roots)
        return Estimator(lambda parameters, adapt=None: self.models(parameters)[0], space)

    def _unpack(self, vector: Array, series: int) -> dict[str, Any]:
        return by_name(vector, {name: series if each else None for name, each in self.layout.items()})

    def _check_series(self, series: int) -> None:
        least, most = self.series
        if not least <= series <= most:
            wanted = f"exactly {least}" if least == most else f"at least {least}"
            columns = f"other columns ({option('columns')})" if on_command_line() else "other columns"
            raise InputError(
                f"The {self.name} model takes {wanted} series; got {series}. Choose another model, or {columns}. "
                "Time runs down the rows."
            )

    def _check_length(self, length: int, series: int) -> None:
        if length < (least := _least_length(series)):
            raise InputError(f"The {self.name} model needs at least {least} observations a series; got {length}.")


def as_rows(parameters: ArrayLike | Mapping[str, ArrayLike], pack: Callable[..., Array]) -> Array:
    """A vector of parameters, one vector a row, or a fit's named estimates, as rows."""
    return np.atleast_2d(pack(**parameters) if isinstance(parameters, Mapping) else parameters)


def _least_length(series: int) -> int:
    return max(LEAST_LENGTH, series + 2)


def _interpolated(y: Array) -> Array:
    """Samples with each gap filled by a straight line between its ends, or by its one end."""
    seen, length = ~np.isnan(y), y.shape[1]
    dates = np.arange(length)[:, None]
    before = np.maximum.accumulate(np.where(seen, dates, -1), axis=1)
    after = np.minimum.accumulate(np.where(seen, dates, length)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == length, before, after)
    first, last = np.take_along_axis(y, before, 1), np.take_along_axis(y, after, 1)
    return first + (last - first) * ((dates - before) / np.maximum(after - before, 1))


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
    """Copy a finished search's point to `best` if it improves on `value`. Returns the best value and status."""
    found, ended = outcome(search)
    if is_better(found, ended, value, status):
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
