"""From what the user gave to a model at its estimates, with names for its dates and shocks."""

import dataclasses
import importlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mcstudy import statespace
from mcstudy.errors import InputError, unknown
from mcstudy.kernels import Status
from mcstudy.models.family import FamilyFit
from mcstudy.statespace import StateSpace, as_data
from mcstudy.statespace.converting import from_statsmodels

FAMILIES = {
    "local-level": "level",
    "static-factor": "factor",
    "multivariate-local-level": "level",
    "common-trend": "trend",
}
"""Each named model, and what its first shock moves."""
MOST_SERIES = 40
MOST_SIZE = 10_000_000  # Of dates times (series + 3)^2, which keeps the battery's storage near 500 MB.


@dataclass(frozen=True)
class Subject:
    """What is diagnosed."""

    title: str
    data: pd.DataFrame
    model: StateSpace
    shocks: list[str]
    estimates: pd.DataFrame
    status: Status | None = None
    warnings: list[str] = field(default_factory=list)
    family: str | None = None
    """The name of the module that fitted the model, if `diagnose` had it fitted."""


def make_subject(data: Any, model: Any) -> Subject:
    if hasattr(data, "filter_results") and model is None:
        return _from_results(data)
    if hasattr(data, "filter_results") or hasattr(model, "filter_results") or hasattr(data, "ssm"):
        raise InputError("Give a fitted statsmodels model alone, as in diagnose(model.fit()). It holds its data.")
    frame = _as_frame(data)
    if isinstance(model, str):
        return _fitted(frame, model)
    title, estimates, status = "The given model", _estimates([], [], []), None
    if isinstance(model, FamilyFit):
        estimates, status, model = _named_estimates(model, frame), model.status, model.model
    elif isinstance(model, statespace.Fit):
        names = [f"parameter {i}" for i in range(model.parameters.size)]
        estimates, status, model = _estimates(names, model.parameters, model.standard_errors), model.status, model.model
    elif not isinstance(model, StateSpace):
        raise InputError(f"model must be a StateSpace, a fit, or one of {', '.join(FAMILIES)}; got {model!r}.")
    model._conform(frame)
    own = [f"state shock {i}" for i in range(model._system.shock_loadings.shape[2])]
    return Subject(
        title, frame, model, _shock_names(own, frame, model), estimates, status, _warnings(status, estimates)
    )


def _fitted(frame: pd.DataFrame, name: str) -> Subject:
    if name not in FAMILIES:
        raise unknown("model", name, FAMILIES)
    family = f"mcstudy.models.{name.replace('-', '_')}"
    fit = importlib.import_module(family).fit(frame)
    if not np.isfinite(fit.log_likelihood):
        raise InputError(f"The {name} model could not be fitted. {fit.status.message}")
    estimates, shocks = _named_estimates(fit, frame), _shock_names([FAMILIES[name]], frame, fit.model)
    title = f"{name.replace('-', ' ').capitalize()} model"
    return Subject(title, frame, fit.model, shocks, estimates, fit.status, _warnings(fit.status, estimates), family)


def _from_results(results: Any) -> Subject:
    peer, model = results.model, from_statsmodels(results)
    frame = _as_frame(pd.DataFrame(peer.endog, peer.data.row_labels, np.atleast_1d(peer.endog_names)))
    states = getattr(peer, "state_names", None) or [f"state {i}" for i in range(peer.k_states)]
    moved = np.abs(results.filter_results.selection).max(axis=2).argmax(axis=0)
    own = [states[i] if (moved == i).sum() == 1 else f"state shock {j}" for j, i in enumerate(moved)]
    estimates = _estimates(results.param_names, results.params, results.bse)
    converged = (getattr(results, "mle_retvals", None) or {}).get("converged", True)
    warnings = [] if converged else ["statsmodels' search did not converge, so the tests may mislead."]
    return Subject(type(peer).__name__, frame, model, _shock_names(own, frame, model), estimates, None, warnings)


def _as_frame(data: Any) -> pd.DataFrame:
    labelled = pd.DataFrame(data) if isinstance(data, pd.Series | pd.DataFrame) else None
    for name, dtype in () if labelled is None else labelled.dtypes.items():
        if dtype.kind in "mM":
            raise InputError(f"The column {name!r} holds dates. Make it the index, with set_index({name!r}).")
    y = as_data(data)
    length, series = y.shape
    if series > MOST_SERIES:
        raise InputError(f"There are {series} series, and at most {MOST_SERIES} can be tested. Choose with --columns.")
    if length > (most := MOST_SIZE // (series + 3) ** 2):
        raise InputError(f"There are {length:,} dates, and at most {most:,} can be tested. See --from and --to.")
    if labelled is None:
        return pd.DataFrame(y, columns=[f"series {i}" for i in range(series)])
    if isinstance(labelled.index, pd.DatetimeIndex | pd.PeriodIndex) and not labelled.index.is_monotonic_increasing:
        raise InputError("The dates are not in order. Put the oldest first, with sort_index().")
    if labelled.columns.has_duplicates:
        raise InputError("Two columns have the same name. Give each its own.")
    return pd.DataFrame(y, labelled.index, [name if isinstance(name, str) else f"series {name}" for name in labelled])


def _shock_names(own: list[str], frame: pd.DataFrame, model: StateSpace) -> list[str]:
    return own + [f"{name} noise" for name in frame.columns] * (model.shock_count > len(own))


def _named_estimates(fit: FamilyFit, frame: pd.DataFrame) -> pd.DataFrame:
    names, values, errors = [], [], []
    for entry in dataclasses.fields(fit)[len(dataclasses.fields(FamilyFit)) :]:
        value = getattr(fit, entry.name)
        names += [f"{entry.name}[{column}]" for column in frame.columns] if np.ndim(value) else [entry.name]
        values += np.ravel(value).tolist()
        errors += np.ravel(fit.standard_errors[entry.name]).tolist()
    return _estimates(names, values, errors)


def _estimates(names: list[str], values: Any, errors: Any) -> pd.DataFrame:
    return pd.DataFrame({"estimate": np.asarray(values, float), "se": np.asarray(errors, float)}, names)


def _warnings(status: Status | None, estimates: pd.DataFrame) -> list[str]:
    if status is Status.BOUNDARY:
        normalized = estimates["estimate"].isin([0.0, 1.0]) & estimates.index.str.match("intercepts|loadings")
        held = ", ".join(estimates.index[estimates["se"].isna() & ~normalized])
        return [
            f"The fit is on a boundary, such as a zero variance, so these have no standard error: {held}. "
            "The tests are their limits there, and asymptotic p-values may mislead. A simpler model may fit as well."
        ]
    if status is not None and not status.ok:
        return [f"The fit did not converge, so the tests may mislead. {status.message}"]
    return []
