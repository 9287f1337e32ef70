"""Maximum likelihood for the static parameters."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError, unknown
from mcstudy.kernels import Status
from mcstudy.kernels.fitted import Fitted
from mcstudy.kernels.minimize import best_of, inverse_hessian
from mcstudy.kernels.optimizer import Search, new_search, outcome
from mcstudy.models.score_driven.filtering import Filtered, run_pass, with_information
from mcstudy.models.score_driven.model import (
    Model,
    Parameters,
    compiled_system,
    conform,
    pack,
    pose,
    unpack,
)
from mcstudy.models.score_driven.recursion import NO_RECORD, compiled_pass, compiled_search
from mcstudy.statespace import as_data

_KINDS = ("static", "start", "loading", "persistence", "smoothing")
_LOADINGS, _SMOOTHINGS = (0.002, 0.01, 0.03, 0.1), (0.005, 0.05)
_PILE_UP = 1e-6


@dataclass(frozen=True, eq=False)
class Fit(Fitted):
    """Maximum likelihood estimates. They are an optimum only if ``status.ok``."""

    log_likelihood: float
    """At the estimates."""
    status: Status
    """How the search ended. The estimates are an optimum only if ``status.ok``."""
    estimates: dict[str, float] = field()
    """The free parameters: the model's static ones, "start NAME", "loading NAME", and so on."""
    standard_errors: dict[str, float]
    """From the inverse Hessian. NaN on a bound, for what a zero loading leaves unidentified, and on a jagged peak."""
    constant_log_likelihood: float
    """That of the best fit with no loading on the score."""
    parameters: Parameters
    """The estimates and all that was held, as `filter`, `simulate` and `forecast` take them."""
    filtered: Filtered
    """The filter's paths at the estimates."""

    @property
    def piled_up(self) -> bool:
        """Whether every loading is below 1e-6: the fit finds no variation over time."""
        return bool((self.parameters.loading < _PILE_UP).all())

    def __str__(self) -> str:
        import pandas as pd

        table = pd.DataFrame({"estimate": self.estimates, "standard error": self.standard_errors})
        return (
            f"{table.to_string(float_format='{:.4g}'.format, na_rep='')}\n"
            f"Log-likelihood {self.log_likelihood:.2f}; {self.constant_log_likelihood:.2f} with constant "
            f"parameters.\n{self.status.message}"
        )


def fit(
    data: ArrayLike,
    model: Model,
    guess: Parameters | None = None,
    *,
    hold: Collection[str] = (),
    starts: int = 3,
    max_iterations: int = 300,
    standard_errors: bool = True,
) -> Fit:
    """Fit a model to (time, series) data, with NaN for missing values.

    The model with constant parameters is fitted first. From there, searches start at the best `starts`
    points of a grid of loadings and smoothing weights, and the constant fit stands if none beats it.
    Loadings, persistences and the smoothing weight lie between 0 and 1. Where the filter is so sensitive
    that the likelihood is jagged, the best search is finished without derivatives.

    Args:
        data: An array, Series or DataFrame.
        model: Your own `Model`, or a ready-made one.
        guess: Where to begin; by default what the model makes of the data.
        hold: What to keep as it is in `guess`: names of estimates, or the kinds "static", "start",
            "loading", "persistence" and "smoothing".
        starts: How many points of the grid are searched from.
        max_iterations: The most steps of each search.
        standard_errors: Whether to compute them; if not, they are NaN.

    Returns:
        The estimates, their standard errors and the filtered paths.

    Example:
        >>> from mcstudy.models.score_driven import one_factor, simulate
        >>> model = one_factor("loading")
        >>> y = simulate(np.random.default_rng(1), model, Parameters(1.0, loading=0.05, static=[0.8, 1, 1]), 500).data
        >>> found = fit(y, model)
        >>> found.status.ok, found.piled_up, found.filtered.moving.shape
        (True, False, (500, 1))
    """
    y = as_data(data, model.series)
    whole_number("starts", starts, 1)
    whole_number("max_iterations", max_iterations, 1)
    free = _free_parameters(model, [hold] if isinstance(hold, str) else hold)
    periods = int((~np.isnan(y)).any(axis=1).sum()) - model.conditioning
    if periods <= len(free):
        raise InputError(f"{periods} periods are too few to estimate {len(free)} parameters. See `hold`.")
    for column, series in enumerate(y.T):
        if np.isnan(series).all() or np.nanmin(series) == np.nanmax(series):
            raise InputError(f"Series {column} is constant or empty, so it has no variance to model.")
    if guess is None and model.guess is None:
        raise InputError("This model has no starting values of its own. Pass `guess=Parameters(...)`.")
    guess = conform(model, guess or model.guess(y))  # type: ignore[misc]

    at_rest = [item for item in free if item.kind in ("static", "start")]
    constant = _Likelihood(y, model, replace(guess, loading=0 * guess.loading), at_rest)
    constant_value, constant_status, parameters = constant.maximize(constant.point, max_iterations)
    parameters = with_information(y, model, replace(parameters, loading=guess.loading))

    full = _Likelihood(y, model, parameters, free)
    points = full.best_first(_grid(full, full.point))[:starts]
    if at_rest and starts > 1:  # The constant fit may be degenerate: a correlation of 1, a variance of 0.
        points += full.best_first(_grid(full, full.point_of(guess)))[: starts - 1]
    optima = [full.maximize(point, max_iterations) for point in points]
    loadings = [slot for item in free if item.kind == "loading" for slot in item.slots]
    values = pack(parameters)
    values[loadings] = 0.0
    if loadings and not (resting := unpack(values, parameters)).loading.any():
        optima.insert(0, (constant_value, Status.BOUNDARY if constant_status.ok else constant_status, resting))
    value, status, parameters = optima[best_of((-value, status) for value, status, _ in optima)]
    if jagged := not status.ok and math.isfinite(value):
        status, parameters = full.climb_without_slopes(parameters, max_iterations) or (status, parameters)

    filtered = run_pass(model, parameters, full.problem)
    status = status if filtered.status.ok else filtered.status
    best = _Likelihood(y, model, parameters, free) if standard_errors and status.ok and not jagged else None
    names = [item.name for item in free]
    return Fit(
        filtered.log_likelihood,
        status,
        dict(zip(names, full.point_of(parameters).tolist(), strict=True)),
        dict(zip(names, best.standard_errors() if best else [math.nan] * len(free), strict=True)),
        constant_value,
        parameters,
        filtered,
    )


@dataclass(frozen=True)
class _Free:
    """An estimated parameter, and its places in the packed values."""

    name: str
    kind: str
    slots: list[int]
    lower: float = 0.0
    upper: float = 1.0


def _free_parameters(model: Model, hold: Collection[str]) -> list[_Free]:
    k, groups = len(model.moving), model.loadings or model.moving
    free = [
        *(_Free(name, "static", [4 * k + 1 + i], *model.static[name]) for i, name in enumerate(model.static)),
        *(
            _Free(f"start {name}", "start", [i], *model.start_bounds.get(name, (-math.inf, math.inf)))
            for i, name in enumerate(model.moving)
        ),
        *(
            _Free(f"loading {name}", "loading", [3 * k + i for i in range(k) if groups[i] == name])
            for name in dict.fromkeys(groups)
        ),
        *(
            _Free(f"persistence {name}", "persistence", [2 * k + i])
            for i, name in enumerate(model.moving)
            if name in model.mean_reverting
        ),
        _Free("smoothing", "smoothing", [4 * k]),
    ]
    known = dict.fromkeys([*_KINDS, *(item.name for item in free)])
    for name in hold:
        if name not in known:
            raise unknown("parameter to hold", name, known)
    return [item for item in free if item.name not in hold and item.kind not in hold]


class _Likelihood:
    """The log-likelihood as a function of the free parameters, the rest being as in `parameters`."""

    def __init__(self, y: Array, model: Model, parameters: Parameters, free: list[_Free]) -> None:
        self.free, self.parameters, self.values = free, parameters, pack(parameters)
        self.system, self.problem = compiled_system(model, parameters), pose(model, parameters, y)
        self.run = compiled_pass(self.problem)
        self.slots = np.full(len(self.values), -1)
        for position, item in enumerate(free):
            self.slots[item.slots] = position
        self.point = self.point_of(parameters)
        self.lower = np.array([item.lower for item in free], float)
        self.upper = np.array([item.upper for item in free], float)

    def point_of(self, parameters: Parameters) -> Array:
        return pack(parameters)[[item.slots[0] for item in self.free]]

    def _values(self, point: Array) -> Array:
        values = self.values.copy()
        values[self.slots >= 0] = point[self.slots[self.slots >= 0]]
        return values

    def _call(self, points: Array, search: Search, max_iterations: int) -> Array:
        heights, given = np.empty(len(points)), (self.system, self.values.copy(), self.problem, NO_RECORD)
        compiled_search()(self.run, *given, self.slots, np.ascontiguousarray(points), heights, search, max_iterations)
        return heights

    def negative(self, points: Array) -> Array:
        """Minus the log-likelihood at each row."""
        return -self._call(points, new_search(len(self.free)), 0) if len(points) else np.empty(0)

    def best_first(self, points: list[Array]) -> list[Array]:
        return [points[k] for k in np.argsort(self.negative(np.array(points)), kind="stable")]

    def maximize(self, start: Array, max_iterations: int) -> tuple[float, Status, Parameters]:
        search = new_search(start.size)
        search.point[:], search.lower[:], search.upper[:] = start, self.lower, self.upper
        if self.free:
            self._call(np.empty((0, start.size)), search, max_iterations)
            value, status = -outcome(search)[0], outcome(search)[1]
        else:
            value, status = self.run(self.system, self.values.copy(), self.problem, NO_RECORD)
        return float(value), Status(status), unpack(self._values(search.point), self.parameters)

    def climb_without_slopes(self, start: Parameters, max_iterations: int) -> tuple[Status, Parameters] | None:
        """Nelder and Mead's search, for a likelihood that is too jagged for finite differences. None if it fails.

        Its peaks are thin curved ridges, along which the search could crawl for ever to gain next to nothing. So it
        stops when the log-likelihoods at the simplex's corners agree to 0.001.
        """
        from scipy import optimize

        point = self.point_of(start)
        units = np.maximum(np.abs(point), 1e-3)
        with np.errstate(invalid="ignore"):
            found = optimize.minimize(
                lambda scaled: self.negative(np.clip(scaled * units, self.lower, self.upper)[None])[0],
                point / units,
                method="Nelder-Mead",
                bounds=optimize.Bounds(self.lower / units, self.upper / units),
                options={"maxiter": 3 * max_iterations, "xatol": 1e-3, "fatol": 1e-3},
            )
        if not found.success:
            return None
        on_bound = ((found.x <= self.lower / units) | (found.x >= self.upper / units)).any()
        values = self._values(np.clip(found.x * units, self.lower, self.upper))
        return Status.BOUNDARY if on_bound else Status.CONVERGED, unpack(values, self.parameters)

    def standard_errors(self) -> list[float]:
        lower, upper, loading = self.lower.copy(), self.upper.copy(), self.parameters.loading
        for position, item in enumerate(self.free):
            own = loading[item.slots[0] % len(loading)] if item.kind == "persistence" else loading.max()
            if item.kind in ("persistence", "smoothing") and own < _PILE_UP:
                lower[position] = upper[position] = self.point[position]
        with np.errstate(invalid="ignore"):  # A step may make the filter explode.
            covariance = inverse_hessian(self.negative, self.point, lower, upper, takes_rows=True)
        return np.sqrt(np.diag(covariance)).tolist()


def _grid(likelihood: _Likelihood, base: Array) -> list[Array]:
    """The distinct starting points: the guess if it moves, and a grid of loadings and smoothing weights."""
    kinds = np.array([item.kind for item in likelihood.free], str)
    points = [base] if likelihood.parameters.loading.any() else []
    for loading, smoothing in itertools.product(_LOADINGS, _SMOOTHINGS):
        points.append(np.where(kinds == "loading", loading, np.where(kinds == "smoothing", smoothing, base)))
    return list({point.tobytes(): point for point in points}.values())
