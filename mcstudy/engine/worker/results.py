"""Turning what methods return into arrays of numbers."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.engine.worker.columns import Column
from mcstudy.errors import InputError
from mcstudy.store.schema import check_alike, check_keys, varying_shape
from mcstudy.study import values as v

RETURNS_NONE = "returns None"
_MAY_HOLD_MASKS = (np.ma.MaskedArray, list, tuple)

Results = dict[str, tuple[dict[str, Any], NDArray[np.float64]]]
"""For each result, its description in a record and its values over a chunk's replications."""


def as_dict(result: Any) -> Any:
    """A method's result as a dict. A lone number or array is its ``estimate``."""
    if result is None or isinstance(result, Mapping):
        return result
    library = type(result).__module__.partition(".")[0]
    if library == "statsmodels" and hasattr(result, "params") and hasattr(result, "bse"):
        return _regression(result)
    if hasattr(result, "_asdict"):
        fields = result._asdict()
    elif dataclasses.is_dataclass(result):
        fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    elif hasattr(result, "statistic") and hasattr(result, "pvalue"):
        return {"statistic": result.statistic, "pvalue": result.pvalue}
    else:
        return {"estimate": result}
    if library not in ("scipy", "statsmodels"):
        return fields
    # Their results also hold the makings of their methods, and the names of options.
    return {name: value for name, value in fields.items() if not name.startswith("_") and _is_numeric(value)}


def _regression(fit: Any) -> dict[str, Any]:
    """A fitted model of statsmodels. Its `df` is infinite where it refers its errors to the normal law."""
    df = getattr(fit, "df_resid_inference", None) or fit.df_resid if getattr(fit, "use_t", False) else np.inf
    return {"estimate": fit.params, "se": fit.bse, "statistic": fit.tvalues, "pvalue": fit.pvalues, "df": df}


def _is_numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "biuf" and np.size(value) > 0
    except (ValueError, TypeError):
        return False


def failing_none(column: Column, results: bool) -> dict[int, str]:
    """The positions at which a function returned None, or `results` that hold it, each with its failure."""
    found = {}
    for position, value in () if column.stacked else zip(column.alive, column.values, strict=True):
        if value is None:
            found[position] = RETURNS_NONE
        elif results and type(value) is dict:
            for name, item in value.items():
                if item is None:
                    found[position] = f"{RETURNS_NONE} as {name!r}"
    return found


def as_truths(truth: Any) -> dict[str, Any]:
    if isinstance(truth, Mapping):
        return {f"true_{key}": value for key, value in truth.items()}
    return {"truth": truth}


def collect(method: str, column: Column, count: int) -> Results:
    """The arrays of a column of dicts, with NaN where a replication failed."""
    if not column.alive:
        return {}
    keys = column.first().keys()
    for row in () if column.stacked else column.values:
        if row.keys() != keys:
            check_keys(method, list(map(str, keys)), list(map(str, row)))
    if not keys:
        raise InputError(f"Method {method!r} returns nothing. Return a dict such as {{'estimate': 0.5}}.")
    results: Results = {}
    for name in keys:
        if not isinstance(name, str) or not name[:1].isalnum() or "/" in name or name != name.strip():
            raise InputError(
                f"Method {method!r} returns a result named {name!r}. Use a string that starts with a letter "
                "and has no slash."
            )
        values = column.values[name] if column.stacked else [row[name] for row in column.values]
        if not column.stacked and getattr(getattr(values[0], "index", None), "nlevels", 1) > 1:
            values = list(map(_unstacked, values))
        description = {} if column.stacked else _own_labels(method, name, values)
        array = _numbers(method, name, values)
        if len(column.alive) < count:
            array, found = np.full((count, *array.shape[1:]), np.nan), array
            array[column.alive] = found
        results[name] = ({"shape": list(array.shape[1:]), **description}, array)
    return results


def _numbers(method: str, name: str, values: Any) -> NDArray[np.float64]:
    try:
        array = np.asarray(_unmasked(values))
    except ValueError:
        shapes = list(dict.fromkeys(np.asarray(value, object).shape for value in values))
        if len(shapes) > 1:
            raise varying_shape(method, name, *shapes[:2]) from None
        array = np.array(["ragged"])
    if array.dtype.kind not in "biuf" or array.size == 0:
        odd = next((x for x in values if not isinstance(x, int | float | np.floating)), values[0])
        raise InputError(
            f"Method {method!r} returns {repr(odd)[:60]} as {name!r}. Return a dict of real numbers or arrays of "
            "them, with NaN where there is no value; raise an exception to fail a replication."
        )
    array = array.astype(np.float64)
    array[np.isnan(array)] = np.nan  # A NaN's sign can depend on its place in a vectorized loop.
    return array


def _unmasked(values: Any) -> Any:
    """The values with NaN for each masked entry, at any depth of lists. NumPy would read what lies under the mask."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan) if values.dtype.kind in "biuf" else values
    if isinstance(values, list | tuple) and any(issubclass(kind, _MAY_HOLD_MASKS) for kind in set(map(type, values))):
        return list(map(_unmasked, values))
    return values


def _unstacked(series: Any) -> Any:
    """A pandas Series with several index levels as an array with one axis for each, in the labels' order."""
    if getattr(series, "ndim", 0) != 1 or not hasattr(series, "to_xarray") or not series.index.is_unique:
        return series
    array = series.to_xarray()
    return array.sel({dim: list(series.index.unique(k)) for k, dim in enumerate(array.dims)})


def _own_labels(method: str, name: str, values: list[Any]) -> dict[str, Any]:
    """The axes and labels that a pandas or xarray result brings along."""
    if not type(values[0]).__module__.startswith(("pandas", "xarray")):
        return {}
    first = _axes_of(name, values[0])
    for value in values[1:]:
        if _axes_of(name, value) != first:
            raise varying_shape(method, name, np.shape(values[0]), np.shape(value))
    for labels in first["coords"]:
        if labels and len(v.distinct(labels)) < len(labels):
            raise InputError(f"The labels of the result {name!r} of method {method!r} repeat. Make them distinct.")
    return first


def _axes_of(name: str, value: Any) -> dict[str, Any]:
    if hasattr(value, "dims"):
        dims, indexes = list(value.dims), [value.indexes.get(dim) for dim in value.dims]
    else:
        indexes = getattr(value, "axes", [])
        dims = [index.name or f"{name}_axis{k}" for k, index in enumerate(indexes)]
    coords = [None if index is None else [x if v.is_number(x) else str(x) for x in index] for index in indexes]
    return {"dims": list(map(str, dims)), "coords": coords}


def join(method: str, pieces: list[tuple[int, Results]]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The descriptions and arrays of consecutive chunks, some of which may have failed altogether."""
    described = [{name: about for name, (about, _) in results.items()} for _, results in pieces if results]
    if not described:
        return {}, {}
    for other in described[1:]:
        check_alike(method, described[0], other)
    arrays = {
        name: np.concatenate([r[name][1] if r else np.full((n, *about["shape"]), np.nan) for n, r in pieces])
        for name, about in described[0].items()
    }
    return described[0], arrays
