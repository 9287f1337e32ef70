"""Maximum likelihood in one step, and the two-step method."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.kernels.fitted import Fitted
from mcstudy.models.markov_switching.filtering import checked_pass, smoothed_recession
from mcstudy.models.markov_switching.model import Parameters
from mcstudy.models.markov_switching.search import maximize
from mcstudy.models.markov_switching.standard_errors import rescaled, standard_errors
from mcstudy.statespace import as_data

_FEWEST = 10


@dataclass(frozen=True, repr=False)
class Fit(Fitted):
    """A fitted model. `filtered`, `smoothed` and `factor` are Series if the data were pandas."""

    parameters: Parameters
    """The estimates."""
    filtered: Any
    """The probability of recession given the data up to each date, (time,)."""
    smoothed: Any
    """The probability of recession given all the data, (time,). It is computed when first read, as by `smooth`."""
    factor: Any
    """The factor's mean given the data up to each date, (time,)."""
    log_likelihood: float
    """The filter's, at the estimates."""
    status: Status
    """How the search ended. The estimates are an optimum only if ``status.ok``."""
    _data: Array = field(compare=False)

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "smoothed" and callable(value):  # Smoothing can cost more than the fit, and studies seldom need it.
            vars(self)[name] = value = value()
        return value

    @functools.cached_property
    def standard_errors(self) -> dict[str, Any]:
        """By parameter, from the numerical Hessian. NaN for one that is fixed or on a bound.

        Those of a two-step fit take the first step's factor for data.
        """
        return standard_errors(self._data, self.parameters)

    def __repr__(self) -> str:
        (high, low), (p, q) = self.parameters.means, self.parameters.staying
        return (
            f"Switching model of {self.parameters.loadings.size} series and {len(self.filtered)} dates: means "
            f"{high:.3g} and {low:.3g}, staying probabilities {p:.3f} and {q:.3f}, "
            f"log-likelihood {self.log_likelihood:.2f}. {self.status.message}"
        )


@dataclass(frozen=True, repr=False)
class TwoStepFit(Fit):
    """The `Fit` of a linear model's filtered factor, whose log-likelihood is not that of the data."""

    linear: Parameters
    """The first step's estimates. Its two means are equal, so its staying probabilities have no effect."""


def fit(data: ArrayLike, *, factor_order: int = 0, idiosyncratic_order: int = 0, starts: int = 5) -> Fit:
    """Estimate the model by maximum likelihood, with Kim's approximation if a term is autoregressive.

    The factor rises with the standardized series on average, and recession is the regime with the lower mean. The
    loadings have a mean square of 1, and the intercepts are orthogonal to them. One series without autoregression is
    taken as the factor itself: this is the univariate switching model.

    Args:
        data: An array, Series or DataFrame, (time, series), with NaN for missing values. It should be stationary.
        factor_order: The order of the autoregression of the factor around its regime's mean.
        idiosyncratic_order: The order of each series' own autoregression. Orders above 1, or gaps inside
            autoregressive series, need numerical derivatives, which are slow beyond a handful of series.
        starts: How many starting points are searched. They differ in the share of recessions, and are not random.

    Returns:
        The estimates, the probabilities of recession and the factor.

    Example:
        >>> from mcstudy.models.markov_switching import simulate
        >>> truth = Parameters(means=(1, -1), staying=(0.9, 0.7), loadings=[1, 1, 1], noise_variances=0.5)
        >>> found = fit(simulate(np.random.default_rng(1), truth, 2000).data)
        >>> found.status.ok, found.parameters.staying.round(1)
        (True, array([0.9, 0.7]))
    """
    y = _checked(data, factor_order, idiosyncratic_order, starts)
    return Fit(*_fields(y, data, *_estimate(y, factor_order, idiosyncratic_order, 2, starts)))


def two_step(data: ArrayLike, *, factor_order: int = 1, idiosyncratic_order: int = 0, starts: int = 5) -> TwoStepFit:
    """Fit a linear factor model by maximum likelihood, and then the univariate switching model to its filtered factor.

    Args:
        data: An array, Series or DataFrame, (time, series), with NaN for missing values. It should be stationary.
        factor_order: The order of the linear model's factor.
        idiosyncratic_order: The order of each series' own autoregression in the linear model.
        starts: How many starting points the second step searches.

    Returns:
        The second step's fit, with the first step's estimates as `linear`. Its status is the worse of the two steps'.
    """
    y = _checked(data, factor_order, idiosyncratic_order, starts)
    if y.shape[1] == 1 and factor_order == idiosyncratic_order == 0:
        raise InputError("One series has no linear factor without dynamics. Raise factor_order, or use fit.")
    linear, first = _estimate(y, factor_order, idiosyncratic_order, 1, 1)
    factor = checked_pass(y, linear).factor[:, None]
    factor[np.isnan(y).all(axis=1)] = np.nan  # A mere forecast is no observation of the factor.
    parameters, second = _estimate(factor, 0, 0, 2, starts)
    return TwoStepFit(*_fields(factor, data, parameters, max(first, second)), linear)


def _checked(data: Any, factor_order: int, own_order: int, starts: int) -> Array:
    whole_number("factor_order", factor_order, 0)
    whole_number("idiosyncratic_order", own_order, 0)
    whole_number("starts", starts, 1)
    y = as_data(data)
    names, least = list(getattr(data, "columns", range(y.shape[1]))), _FEWEST + factor_order + own_order
    counts = np.isfinite(y).sum(axis=0)
    for i in np.flatnonzero(counts < least):
        raise InputError(
            f"Series {names[i]!r} has {counts[i]} observations and needs {least}. Drop it, or put time down the rows."
        )
    for i in np.flatnonzero(np.fmax.reduce(y) == np.fmin.reduce(y)):
        raise InputError(f"Series {names[i]!r} is constant. Drop it.")
    return y


def _estimate(y: Array, factor_order: int, own_order: int, regimes: int, starts: int) -> tuple[Parameters, Status]:
    """Search on the standardized data, then restore their units, normalize the factor and label the regimes."""
    centres, scales = np.nanmean(y, axis=0), np.nanstd(y, axis=0)
    p, status = maximize((y - centres) / scales, factor_order, own_order, regimes, starts)
    units = {"loadings": scales * p.loadings, "noise_variances": scales**2 * p.noise_variances}
    p = rescaled(replace(p, intercepts=centres + scales * p.intercepts, **units), p.loadings.sum())
    order = [0, 1] if p.means[0] >= p.means[1] else [1, 0]
    return replace(p, means=p.means[order], staying=p.staying[order]), status


def _fields(
    y: Array, data: Any, p: Parameters, status: Status
) -> tuple[Parameters, Any, Any, Any, float, Status, Array]:
    found = checked_pass(y, p)
    filtered = labelled(found.recession, data)
    return (
        p,
        filtered,
        functools.partial(_smoothed, y, p, filtered),
        labelled(found.factor, data),
        found.log_likelihood,
        status,
        y,
    )


def _smoothed(y: Array, p: Parameters, like: Any) -> Any:
    return labelled(smoothed_recession(y, p), like)
