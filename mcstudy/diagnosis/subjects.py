"""From what the user gave to a model at its estimates, with names for its dates and shocks."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mcstudy import statespace
from mcstudy.diagnosis.models import BUNDLED, NAMES, READY_MADE, bundled, entry_names, ready_made, shock_names
from mcstudy.diagnosis.refitting import FamilyRefit, Refit, statsmodels_refit
from mcstudy.errors import InputError, on_command_line, option, unknown
from mcstudy.kernels import Status
from mcstudy.statespace import Family, FamilyFit, StateSpace, as_data
from mcstudy.statespace.converting import from_statsmodels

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
    refit: Refit | None = None
    """How to fit a bootstrap sample. Without it, the parameters are held."""


def make_subject(data: Any, model: Any, options: Mapping[str, Any]) -> Subject:
    if isinstance(model, str) and model not in NAMES:
        raise unknown("model", model, NAMES)
    if options and not (isinstance(model, str) and model in READY_MADE):
        raise InputError(f"This model takes no options; got {', '.join(options)}. These do: {', '.join(READY_MADE)}.")
    if hasattr(data, "filter_results") and model is None:
        return _from_results(data)
    if hasattr(data, "filter_results") or hasattr(model, "filter_results") or hasattr(data, "ssm"):
        raise InputError("Give a fitted statsmodels model alone, as in diagnose(model.fit()). It holds its data.")
    frame = _as_frame(data)
    if isinstance(model, str) and model in READY_MADE:
        return _fitted(model, *ready_made(model, frame, options))
    if isinstance(model, str | Family):
        return _fitted(model if isinstance(model, str) else model._title, model, frame)
    title, estimates, status = "The given model", _estimates([], [], []), None
    if isinstance(model, FamilyFit):
        estimates, status, model = _named_estimates(model, frame), model.status, model.model
    elif isinstance(model, statespace.Fit):
        names = [f"parameter {i}" for i in range(model.parameters.size)]
        estimates, status, model = _estimates(names, model.parameters, model.standard_errors), model.status, model.model
    elif not isinstance(model, StateSpace):
        raise InputError(f"model must be a family, a StateSpace, a fit, or one of {', '.join(NAMES)}; got {model!r}.")
    model._conform(frame)
    own = [f"state shock {i}" for i in range(model._system.shock_loadings.shape[2])]
    return Subject(
        title, frame, model, _shock_names(own, frame, model), estimates, status, _warnings(status, estimates)
    )


def _fitted(name: str, family: Family | str, frame: pd.DataFrame) -> Subject:
    fit = (bundled(family)[0] if isinstance(family, str) else family).fit(frame)
    if not np.isfinite(fit.log_likelihood):
        raise InputError(f"The {name} model could not be fitted. {fit.status.message}")
    if isinstance(family, str):
        estimates, own = _named_estimates(fit, frame), [BUNDLED[family]]
    else:
        estimates = _named_estimates(fit, frame).set_axis(entry_names(family, frame.columns))
        own = shock_names(family, fit, frame.columns)
    title = "ARIMA model" if name == "arima" else f"{re.sub('[-_]', ' ', name).capitalize()} model"
    shocks, warnings = _shock_names(own, frame, fit.model), _warnings(fit.status, estimates)
    return Subject(title, frame, fit.model, shocks, estimates, fit.status, warnings, FamilyRefit(family))


def _from_results(results: Any) -> Subject:
    peer, model = results.model, from_statsmodels(results)
    frame = _as_frame(pd.DataFrame(peer.endog, peer.data.row_labels, np.atleast_1d(peer.endog_names)))
    states = getattr(peer, "state_names", None) or [f"state {i}" for i in range(peer.k_states)]
    moved = np.abs(results.filter_results.selection).max(axis=2).argmax(axis=0)
    own = [states[i] if (moved == i).sum() == 1 else f"state shock {j}" for j, i in enumerate(moved)]
    estimates = _estimates(results.param_names, results.params, results.bse)
    converged = (getattr(results, "mle_retvals", None) or {}).get("converged", True)
    warnings = [] if converged else ["statsmodels' search did not converge, so the tests may mislead."]
    shocks = _shock_names(own, frame, model)
    return Subject(type(peer).__name__, frame, model, shocks, estimates, None, warnings, statsmodels_refit(results))


def _as_frame(data: Any) -> pd.DataFrame:
    labelled = pd.DataFrame(data) if isinstance(data, pd.Series | pd.DataFrame) else None
    for name, dtype in () if labelled is None else labelled.dtypes.items():
        if dtype.kind in "mM":
            raise InputError(f"The column {name!r} holds dates. Make it the index, with set_index({name!r}).")
    y = as_data(data)
    length, series = y.shape
    if series > MOST_SERIES:
        remedy = f"Choose with {option('columns')}." if on_command_line() else "Pass fewer columns."
        raise InputError(f"There are {series} series, and at most {MOST_SERIES} can be tested. {remedy}")
    if length > (most := MOST_SIZE // (series + 3) ** 2):
        remedy = f"See {option('start')} and {option('end')}." if on_command_line() else "Pass fewer rows."
        raise InputError(f"There are {length:,} dates, and at most {most:,} can be tested. {remedy}")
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
    names, values, errors = zip(*fit._rows(), strict=True)
    if type(fit) is not FamilyFit:  # A bundled model's arrays all have an entry for each series.
        names = tuple(re.sub(r"(?<=\[)\d+", lambda found: frame.columns[int(found[0])], name) for name in names)
    return _estimates(list(names), values, errors)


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
