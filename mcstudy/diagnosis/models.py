"""The models that `diagnose` fits by name, and the names of a family's shocks and estimates."""

import importlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcstudy.errors import InputError, unknown
from mcstudy.models import families
from mcstudy.models.bundled import Bundled
from mcstudy.statespace import Family, FamilyFit, Stationary, Variance

BUNDLED = {
    "local-level": "level",
    "static-factor": "factor",
    "multivariate-local-level": "level",
    "common-trend": "trend",
}
"""Each model with a hand-written fit, and what its first shock moves."""
READY_MADE = {name.replace("_", "-"): getattr(families, name) for name in families.__all__}
NAMES = [*BUNDLED, *READY_MADE]


def bundled(name: str) -> tuple[Any, Bundled]:
    """A bundled model's module, and the object behind its functions."""
    module = importlib.import_module(f"mcstudy.models.{name.replace('-', '_')}")
    return module, module._FAMILY


def ready_made(name: str, frame: pd.DataFrame, options: Mapping[str, Any]) -> tuple[Family, pd.DataFrame]:
    """The family of that name, and the data without the columns that `options` name as regressors."""
    make, options = READY_MADE[name], dict(options)
    known = [key for key in inspect.signature(make).parameters if key != "series"]
    for key in options.keys() - known:
        raise unknown(f"option of the {name} model", key, known)
    given = options.get("regressors")
    columns = [given] if isinstance(given, str) else given
    if isinstance(columns, list | tuple) and all(isinstance(column, str) for column in columns):
        for column in set(columns) - set(frame.columns):
            raise unknown("column", column, frame.columns)
        options["regressors"], frame = frame[list(columns)], frame.drop(columns=list(columns))
    several = "series" in inspect.signature(make).parameters
    if several == (frame.shape[1] == 1) or frame.shape[1] == 0:
        wanted = "two or more series" if several else "one series, beside any that its option `regressors` names"
        raise InputError(
            f"The {name} model takes {wanted}; got {frame.shape[1]}. Choose another model, or other columns."
        )
    return make(**options, **{"series": frame.shape[1]} if several else {}), frame


def entry_names(family: Family, columns: pd.Index) -> list[str]:
    """A name for each entry of a vector of parameters. One that has an entry for each series takes theirs."""
    names = []
    for name, kind in family._kinds.items():
        by_series = kind._size == len(columns) > 1 and not isinstance(kind, Stationary)
        names += (
            [name] if kind._size is None else [f"{name}[{i}]" for i in (columns if by_series else range(kind._size))]
        )
    return names


def shock_names(family: Family, fit: FamilyFit, columns: pd.Index) -> list[str]:
    """Each of the state's shocks is named after the variance that scales it, if just one does."""
    point = np.concatenate([np.ravel(value) for value in fit.parameters.values()])
    variances = np.flatnonzero([isinstance(k, Variance) for k in family._kinds.values() for _ in range(k._size or 1)])
    rows = np.vstack([point, point * (1 + np.eye(point.size)[variances])])
    loadings = family.models(rows)._system.shock_loadings
    loadings = np.broadcast_to(loadings, (len(rows), *loadings.shape[1:]))
    scaled, entries = (loadings[1:] != loadings[0]).any(axis=(1, 2)), entry_names(family, columns)
    names = [
        entries[variances[own.argmax()]].replace("_variances", "").replace("_variance", "")
        if own.sum() == 1
        else "state shock"
        for own in scaled.T
    ]
    names = ["innovation" if name == "variance" else name for name in names]
    return [f"{name} {names[:i].count(name)}" if names.count(name) > 1 else name for i, name in enumerate(names)]
