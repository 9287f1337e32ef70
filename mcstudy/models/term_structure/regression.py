"""The regression filter (section 3.2): each date's factors from that date's bonds alone."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.models.term_structure.estimate import required
from mcstudy.models.term_structure.model import Model, loading_table, prices, read
from mcstudy.models.term_structure.panel import Panel, as_panel, by_observation, name_dates, spread, weighted
from mcstudy.models.term_structure.projection import Projection, evaluate, inverse_products, project


@dataclass(frozen=True)
class Filtered:
    """The factors at given parameters. Results by date are DataFrames if the yields were one."""

    factors: Any
    """By (date, factor)."""
    covariances: Array
    """The variance of each date's estimation error, given the parameters."""
    noise: float
    """The noise's standard deviation, at a relative variance of 1."""
    log_likelihood: float
    """From `smooth`, the exact one. From `filter`, the Gaussian one with the factors taken as parameters."""
    status: Status
    _regressions: "Regressions" = field(repr=False)
    _theta: Array = field(repr=False)

    @property
    def fitted(self) -> Any:
        """The model's yields, laid out as the data."""
        regressions = self._regressions
        return spread(regressions.panel, regressions.fitted(self._theta, np.asarray(self.factors)))


class Regressions:
    """A model's regressions on one panel, at any pricing parameters."""

    def __init__(self, panel: Panel, model: Model) -> None:
        self.panel, self.model = panel, model
        self.unsettled = np.zeros(len(panel), bool)
        self._guess = np.broadcast_to(np.asarray(model.guess, float), (len(panel), len(model.factors)))
        self._typical = np.where(self._guess[0] == 0, 1e-2, np.abs(self._guess[0]))

    def __call__(self, theta: Array) -> Projection:
        with np.errstate(all="ignore"):
            if self.model.price is None:
                return project(self.panel, loading_table(self.model, theta, self.panel._distinct))
            return self._gauss_newton(theta)

    def fitted(self, theta: Array, factors: Array) -> Array:
        panel = self.panel
        if self.model.price is not None:
            return prices(self.model, theta, by_observation(panel, factors), panel._distinct.take(panel._codes))
        table, out = loading_table(self.model, theta, panel._distinct), np.empty(panel._codes.size)
        evaluate(panel._starts, panel._codes, table, np.array(factors, order="C"), out)
        return out

    def slopes(self, theta: Array, factors: Array) -> Array:
        """The derivatives of the fitted values, by (factor, observation)."""
        if self.model.price is None:
            return loading_table(self.model, theta, self.panel._distinct)[:-1, self.panel._codes]
        spacings = 1e-5 * np.maximum(np.abs(factors), self._typical)
        rises = [
            self.fitted(theta, factors + unit * spacings) - self.fitted(theta, factors - unit * spacings)
            for unit in np.eye(factors.shape[1])
        ]
        return np.array(rises) / by_observation(self.panel, 2 * spacings).T

    def _gauss_newton(self, theta: Array) -> Projection:
        """All dates step together, each halving its own step until its fit improves."""
        panel, x = self.panel, self._guess
        dates, codes = by_observation(panel, np.arange(len(panel))), np.arange(panel._values.size, dtype=np.uint32)

        def squares(errors: Array) -> Any:
            return np.bincount(dates, weighted(panel, errors) ** 2, len(panel))

        rounding, fitted = 1e-26 * squares(panel._values), self.fitted(theta, x)
        for _ in range(200):
            found = project(panel, np.vstack([self.slopes(theta, x), fitted]), codes)
            self.unsettled = np.nansum(found.collapsed**2, axis=1) > 1e-14 * found.squares + rounding
            if not self.unsettled.any():
                break
            before, step = squares(panel._values - fitted), found.factors.copy()
            for _ in range(30):
                fitted = self.fitted(theta, x + step)
                worse = self.unsettled & ~(squares(panel._values - fitted) <= before * (1 + 1e-11) + rounding)
                if not worse.any():
                    break
                step[worse] /= 2
            x = x + step
        found = found._replace(factors=x + found.factors * ~self.unsettled[:, None])
        if np.isfinite(found.squares).all() and not self.unsettled.any():
            self._guess = found.factors
        return found

    def check(self, found: Projection, identified: bool = True) -> None:
        """Refuse a result that is not finite or, if asked, that leaves some date's factors undetermined."""
        panel, size = self.panel, len(self.model.factors)
        if (dates := np.flatnonzero(~np.isfinite(found.squares))).size:
            raise InputError(
                f"The model's yields are not finite at {name_dates(panel, dates)}. Check the parameters, the units "
                "of the maturities, and the model's `guess`."
            )
        if not identified or not np.isnan(found.collapsed).any():
            return
        counts, remedy = np.diff(panel._starts), "Drop such dates, or use `smooth` or `maximum_likelihood`."
        if (dates := np.flatnonzero(counts < size)).size:
            raise InputError(
                f"There are fewer bonds ({counts[dates[0]]}) than factors ({size}) at {name_dates(panel, dates)}. "
                f"{remedy}"
            )
        dates = np.flatnonzero(np.isnan(found.collapsed).any(axis=1))
        distinct = np.unique(panel._distinct[panel._codes[panel._starts[dates[0]] : panel._starts[dates[0] + 1]]])
        listed = ", ".join(f"{maturity:g}" for maturity in distinct[:8]) + (", ..." if distinct.size > 8 else "")
        raise InputError(
            f"The maturities at {name_dates(panel, dates)} cannot identify {size} factors at these parameters: "
            f"they are {listed}. {remedy}"
        )

    def result(self, theta: Array, found: Projection, estimated: int, robust: bool, noise: float | None) -> Filtered:
        self.check(found)
        panel, count, total = self.panel, found.residuals.size, float(found.squares.sum())
        freedom = count - found.factors.size - estimated
        if noise is None:
            noise = math.sqrt(total / freedom) if freedom > 0 else math.nan
        covariances = np.empty_like(found.roots)
        inverse_products(found.roots, covariances)
        if robust:
            scores = weighted(panel, self.slopes(theta, found.factors) * found.residuals).T
            middle = np.add.reduceat(scores[:, :, None] * scores[:, None, :], panel._starts[:-1])
            covariances = covariances @ middle @ covariances
        else:
            covariances *= noise**2
        status = Status.ITERATION_LIMIT if self.unsettled.any() else Status.CONVERGED
        if not status.ok:
            where = name_dates(panel, np.flatnonzero(self.unsettled))
            warnings.warn(f"The search for the factors did not converge at {where}. Try another `guess`.", stacklevel=3)
        log_likelihood = -count / 2 * (math.log(2 * math.pi * total / count) + 1) if total > 0 else math.inf
        log_likelihood += float(np.log(panel._scales).sum())
        factors = labelled(found.factors, panel._frame, list(self.model.factors))
        return Filtered(factors, covariances, noise, log_likelihood, status, self, theta)


def filter(data: Any, model: Model, parameters: Mapping[str, Any], *, robust: bool = False) -> Filtered:
    """Estimate the factors by least squares, date by date.

    Args:
        data: A `Panel`, or a DataFrame whose column names are the maturities.
        model: The pricing model, linear or not.
        parameters: The pricing parameters by name. Unless ``noise`` is among them, it is estimated from all dates.
        robust: Give the factors the heteroscedasticity-robust covariances of equation 40. They need many bonds.
    """
    given = read(model, parameters)
    theta, regressions = required(given, list(model.parameters)), Regressions(as_panel(data), model)
    return regressions.result(theta, regressions(theta), 0, robust, given.get("noise"))
