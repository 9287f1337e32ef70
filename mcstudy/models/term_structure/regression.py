"""The regression filter (section 3.2): each date's factors from that date's bonds alone."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError, unknown
from mcstudy.kernels import Status
from mcstudy.models.term_structure.estimate import required
from mcstudy.models.term_structure.model import Model, loading_table, prices, read
from mcstudy.models.term_structure.noise import lag_moments
from mcstudy.models.term_structure.normal_equations import MOST_FACTORS, solve_normal_equations, with_residuals
from mcstudy.models.term_structure.panel import Panel, as_panel, by_observation, name_dates, spread, weighted
from mcstudy.models.term_structure.projection import Projection, evaluate, inverse_products, project


@dataclass(frozen=True)
class Filtered:
    """The factors at given parameters. Results by date are DataFrames if the yields were one."""

    factors: Any
    """The estimated factors, and any observed ones, (date, factor)."""
    covariances: Array
    """The variance of each date's estimation error given the parameters, (date, factor, factor)."""
    noise: float
    """The noise's standard deviation, at a relative variance of 1."""
    log_likelihood: float
    """From `smooth`, the exact one. From `filter`, the Gaussian one with the factors taken as parameters."""
    status: Status
    """Whether every date's search for its factors converged."""
    _regressions: "Regressions" = field(repr=False)
    _theta: Array = field(repr=False)
    noise_autocorrelation: float = 0.0
    """The correlation of a bond's noise with its noise one date earlier. It is estimated only on request."""
    lag_covariances: Array | None = None
    """Then, the covariance of each date's estimation error with the one before, (date, factor, factor)."""

    @property
    def fitted(self) -> Any:
        """The model's yields, laid out as the data."""
        regressions = self._regressions
        return spread(regressions.panel, regressions.fitted(self._theta, np.asarray(self.factors)))


class Regressions:
    """A model's regressions on one panel, at any pricing parameters. A `Projection` has only the latent factors."""

    def __init__(self, panel: Panel, model: Model) -> None:
        self.panel, self.model = panel, model
        for name in panel._observed:
            if name not in model.factors:
                raise unknown("factor", name, model.factors)
        self.latent = [k for k, name in enumerate(model.factors) if name not in panel._observed]
        if not self.latent:
            raise InputError("Every factor is observed, which leaves nothing to filter. Leave one out of `observed`.")
        self.unsettled = np.zeros(len(panel), bool)
        self._recent: dict[bytes, Projection] = {}
        self._tabulates = (
            not (model.price or panel._observed or panel._scales.size) and len(self.latent) <= MOST_FACTORS
        )
        self._tabulates &= 4 * panel._distinct.size <= panel._values.size  # A table pays only if maturities repeat.
        if model.price is not None:
            guess = np.broadcast_to(np.asarray(model.guess, float), len(model.factors))[self.latent]
            self._guess, self._typical = np.tile(guess, (len(panel), 1)), np.where(guess == 0, 1e-2, np.abs(guess))

    def __call__(self, theta: Array, residuals: bool = True) -> Projection:
        """The regressions. Without `residuals` they may be quicker, and have none."""
        found = self._recent.get(key := theta.tobytes())
        if found is not None and (found.residuals.size or not residuals):
            return found
        with np.errstate(all="ignore"):
            if self.model.price is not None:
                return self._gauss_newton(theta)
            if self.panel._observed:
                found = self._linearized(theta, np.zeros((len(self.panel), len(self.latent))))
            else:
                table = loading_table(self.model, theta.copy(), self.panel._distinct)
                if found is None and self._tabulates:
                    found = solve_normal_equations(self.panel, table)
                    self._tabulates = found is not None
                if found is None:
                    found = project(self.panel, table)
                elif residuals:
                    found = with_residuals(self.panel, table, found)
        self._recent[key] = found
        if len(self._recent) > 4:
            del self._recent[next(iter(self._recent))]
        return found

    def _linearized(self, theta: Array, latent: Array, fitted: Array | None = None) -> Projection:
        """The regression of the errors at these factors on the slopes there."""
        fitted = self.fitted(theta, self.whole(latent)) if fitted is None else fitted
        table = np.ascontiguousarray(np.vstack([self.slopes(theta, latent), fitted]))
        return project(self.panel, table, np.arange(fitted.size, dtype=np.uint32))

    def whole(self, latent: Array) -> Array:
        """All the factors by date: these, and the observed ones."""
        if not self.panel._observed:
            return latent
        columns, observed = iter(latent.T), self.panel._observed
        return np.column_stack([observed[name] if name in observed else next(columns) for name in self.model.factors])

    def widened(self, covariances: Array) -> Array:
        """The latent factors' covariances by date, with zeros for the observed ones."""
        if not self.panel._observed:
            return covariances
        chosen = np.eye(len(self.model.factors))[self.latent]
        return chosen.T @ covariances @ chosen

    def fitted(self, theta: Array, factors: Array) -> Array:
        panel = self.panel
        if self.model.price is not None:
            return prices(self.model, theta, by_observation(panel, factors), panel._distinct.take(panel._codes))
        table, out = loading_table(self.model, theta, panel._distinct), np.empty(panel._codes.size)
        evaluate(panel._starts, panel._codes, table, np.array(factors, order="C"), out)
        return out

    def slopes(self, theta: Array, factors: Array) -> Array:
        """The derivatives of the fitted values at these latent factors, by (latent factor, observation)."""
        if self.model.price is None:
            return loading_table(self.model, theta, self.panel._distinct)[self.latent][:, self.panel._codes]
        spacings = 1e-5 * np.maximum(np.abs(factors), self._typical)
        rises = [
            self.fitted(theta, self.whole(factors + unit * spacings))
            - self.fitted(theta, self.whole(factors - unit * spacings))
            for unit in np.eye(factors.shape[1])
        ]
        return np.array(rises) / by_observation(self.panel, 2 * spacings).T

    def _gauss_newton(self, theta: Array) -> Projection:
        """All dates step together, each halving its own step until its fit improves."""
        panel, x = self.panel, self._guess
        dates = by_observation(panel, np.arange(len(panel)))

        def squares(errors: Array) -> Any:
            return np.bincount(dates, weighted(panel, errors) ** 2, len(panel))

        rounding, fitted = 1e-26 * squares(panel._values), self.fitted(theta, self.whole(x))
        for _ in range(200):
            found = self._linearized(theta, x, fitted)
            self.unsettled = np.nansum(found.collapsed**2, axis=1) > 1e-14 * found.squares + rounding
            if not self.unsettled.any():
                break
            before, step = squares(panel._values - fitted), found.factors.copy()
            for _ in range(30):
                fitted = self.fitted(theta, self.whole(x + step))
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
        panel, size = self.panel, len(self.latent)
        if (dates := np.flatnonzero(~np.isfinite(found.squares))).size:
            raise InputError(
                f"The model's yields are not finite at {name_dates(panel, dates)}. Check the parameters, the units "
                "of the maturities, and the model's `guess`."
            )
        if not identified or not np.isnan(found.collapsed).any():
            return
        counts, remedy = panel._counts, "Drop such dates, or use `smooth` or `maximum_likelihood`."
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

    def result(
        self, theta: Array, found: Projection, estimated: int, robust: bool, noise: float | None, autocorrelated: bool
    ) -> Filtered:
        self.check(found)
        panel, count, total = self.panel, found.residuals.size, float(found.squares.sum())
        freedom = count - found.factors.size - estimated
        if noise is None:
            noise = math.sqrt(total / freedom) if freedom > 0 else math.nan
        covariances = np.empty_like(found.roots)
        inverse_products(found.roots, covariances, np.empty(found.roots.shape[1:]))
        lagged: tuple[float, Array | None] = 0.0, None
        if autocorrelated:
            loadings = weighted(panel, self.slopes(theta, found.factors))
            covariance, by_date = lag_moments(panel, loadings, found.residuals, covariances)
            lagged = covariance / noise**2 if noise > 0 else 0.0, self.widened(by_date)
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
        factors = labelled(self.whole(found.factors), panel._frame, list(self.model.factors))
        return Filtered(factors, self.widened(covariances), noise, log_likelihood, status, self, theta, *lagged)


def filter(
    data: Any, model: Model, parameters: Mapping[str, Any], *, robust: bool = False, autocorrelated: bool = False
) -> Filtered:
    """Estimate the factors by least squares, date by date.

    Args:
        data: A `Panel`, or a DataFrame whose column names are the maturities.
        model: The pricing model, linear or not.
        parameters: The pricing parameters by name. Unless ``noise`` is among them, it is estimated from all dates.
        robust: Give the factors the heteroscedasticity-robust covariances of equation 40. They need many bonds.
        autocorrelated: Estimate the noise's autocorrelation, and that of the factors' errors (section 4.2). Each
            column of the panel must then follow one bond, or one maturity, over time.

    Returns:
        The factors, their covariances, and the noise's standard deviation.
    """
    given = read(model, parameters)
    theta, regressions = required(given, list(model.parameters)), Regressions(as_panel(data), model)
    return regressions.result(theta, regressions(theta), 0, robust, given.get("noise"), autocorrelated)
