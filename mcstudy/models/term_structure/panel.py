"""Yields whose maturities and count may change from date to date."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcstudy.base.arrays import Array
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.kernels import jit
from mcstudy.statespace import as_data


class Panel:
    """Yields or prices by (date, bond), with NaN where a date has fewer bonds than the widest.

    Args:
        yields: An array or a DataFrame, (date, bond).
        maturities: One for each column, or one for each yield. By default a DataFrame's column names.
        variances: The noise's relative variances, shaped like `maturities`. By default they are equal.
            `variance_function` estimates them.
        observed: For each of the model's factors that is observed, its name and its value at every date: a dict or a
            DataFrame. Such a factor is not estimated, and has no error.
    """

    def __init__(
        self,
        yields: ArrayLike,
        maturities: ArrayLike | None = None,
        variances: ArrayLike | None = None,
        *,
        observed: Any = None,
    ):
        y = as_data(yields)
        self._frame: Any = yields.iloc[:, :0] if hasattr(yields, "columns") else None  # type: ignore[union-attr]
        self._columns = getattr(yields, "columns", None)
        if maturities is None and self._columns is None:
            raise InputError(
                "The maturities are missing. Give Panel(yields, maturities), or a DataFrame named by them."
            )
        self._seen = seen = ~np.isnan(y)
        if not seen.any():
            raise InputError("Every yield is missing. Check the columns and dates that were read.")
        complete = seen.all()
        self._values = y.ravel() if complete else y[seen]
        self._counts = np.full(len(y), y.shape[1]) if complete else seen.sum(axis=1)
        self._starts = np.concatenate([[0], np.cumsum(self._counts)])
        self._observed = {} if observed is None else _by_date(observed, self._frame, len(y))
        self._distinct, self._codes = _encode(
            by_yield("maturities", self._columns if maturities is None else maturities, seen)
        )
        self._scales = np.empty(0) if variances is None else by_yield("variances", variances, seen) ** -0.5

    def __len__(self) -> int:
        return len(self._seen)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Panel":
        """A study copies a sample for each method. Nothing writes into a panel's arrays, so copies may share them."""
        return copy.copy(self)

    def __repr__(self) -> str:
        counts = self._counts
        return f"Panel of {len(self)} dates, with {counts.min()} to {counts.max()} bonds each"

    @property
    def yields(self) -> Any:
        """The yields by (date, bond)."""
        return spread(self, self._values)

    @property
    def maturities(self) -> Any:
        """Each yield's maturity, by (date, bond)."""
        return spread(self, self._distinct[self._codes])


def as_panel(data: Any) -> Panel:
    return data if isinstance(data, Panel) else Panel(data)


def spread(panel: Panel, values: Array) -> Any:
    """One value per observation, laid out as the yields were."""
    out = np.full(panel._seen.shape, np.nan)
    out[panel._seen] = values
    return labelled(out, panel._frame, panel._columns)


def by_observation(panel: Panel, values: NDArray[Any]) -> NDArray[Any]:
    """Each date's row, repeated for each of its bonds."""
    return np.repeat(values, panel._counts, axis=0)


def weighted(panel: Panel, values: Array) -> Array:
    """One value per observation, over its noise's relative standard deviation."""
    return values * panel._scales if panel._scales.size else values


def name_dates(panel: Panel, dates: NDArray[np.int64]) -> str:
    """The first of some dates, and how many others there are."""
    first = f"row {dates[0]}" if panel._frame is None else f"date {panel._frame.index[dates[0]]}"
    return first if len(dates) == 1 else f"{first} (the first of {len(dates)} such dates)"


def by_yield(name: str, given: Any, seen: NDArray[np.bool_], positive: bool = True) -> Array:
    """Values given by column or by yield, as one for each observation."""
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be numbers, such as 3 for three months: {error}.") from None
    if array.shape not in (seen.shape, seen.shape[1:]):
        raise InputError(f"The {name} have shape {array.shape}; the yields call for {seen.shape[1:]} or {seen.shape}.")
    whole, least = array if array.ndim == 2 else np.tile(array, (len(seen), 1)), 0.0 if positive else -np.inf
    values = whole.ravel() if seen.all() else whole[seen]
    if not least < values.min() <= values.max() < np.inf:
        row, column = np.argwhere(seen & ~((array > least) & np.isfinite(array)))[0]
        raise InputError(
            f"The {name} must be {'positive and ' * positive}finite; that of row {row}, column {column} is not."
        )
    return values


def _by_date(observed: Any, frame: Any, length: int) -> dict[str, Array]:
    """Observed factors by name. Pandas ones are matched to the yields' dates, if those have any."""
    if not isinstance(observed, Mapping) and not hasattr(observed, "columns"):
        raise InputError("Give `observed` as a DataFrame, or as a dict by factor, such as {'inflation': values}.")
    found = {}
    for name, values in observed.items():
        if frame is not None and hasattr(values, "reindex") and not values.index.equals(frame.index):
            values = values.reindex(frame.index)
        found[name] = as_data(values, 1)[:, 0]
        if (count := np.isfinite(found[name]).sum()) != length or len(found[name]) != length:
            raise InputError(
                f"The observed factor {name!r} has {count} values for the yields' {length} dates. Give it one at each."
            )
    return found


def _encode(maturities: Array) -> tuple[Array, NDArray[np.uint32]]:
    """The distinct maturities, and each observation's place among them. Whole numbers need no sort."""
    codes = np.empty(maturities.size, np.uint32)
    if (largest := maturities.max()) < maturities.size:
        places = np.zeros(int(largest) + 1, np.uint32)
        if _rank_whole_numbers(maturities, places, codes):
            return np.flatnonzero(places).astype(float), codes
    distinct, codes[:] = np.unique(maturities, return_inverse=True)
    return distinct, codes


@jit
def _rank_whole_numbers(values: Array, places: NDArray[np.uint32], codes: NDArray[np.uint32]) -> bool:
    """False unless all are whole. Each that occurs gets its rank in `places`, from 1, and in `codes`, from 0."""
    for i in range(values.size):
        codes[i] = whole = np.uint32(values[i])
        if whole != values[i]:
            return False
        places[whole] = 1
    count = 0
    for i in range(places.size):
        count += places[i]
        places[i] *= count
    for i in range(values.size):
        codes[i] = places[codes[i]] - 1
    return True
