"""The second step: the factors' law of motion, from estimated factors and their errors' variances (section 3.5)."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError, unknown
from mcstudy.kernels import Status
from mcstudy.kernels.minimize import descend
from mcstudy.kernels.newey_west import long_run_covariance
from mcstudy.models.term_structure.estimate import (
    Estimate,
    inverse,
    jacobian,
    lower_triangle,
    spacings_at,
    unpack,
    var_names,
)
from mcstudy.models.term_structure.model import limits
from mcstudy.models.term_structure.noise import newey_west_lags
from mcstudy.models.term_structure.regression import Filtered
from mcstudy.models.term_structure.var_moments import date_terms, sample_moments
from mcstudy.statespace import as_data


def autoregression(factors: Filtered | ArrayLike, lags: int | None = None) -> Estimate:
    """A VAR(1) by the moments of equation 21, which allow for the factors' estimation error.

    A Q that is not positive definite is returned as it is, with a warning.

    Args:
        factors: What `filter` returns. Plain (date, factor) values are taken as exact, which gives least squares.
        lags: For Newey and West's standard errors. By default 1, or more if the filter found autocorrelated noise.

    Returns:
        The estimates of ``alpha``, ``h`` and ``Q``.
    """
    x = as_data(factors.factors if isinstance(factors, Filtered) else factors)
    length, size = x.shape
    U, L, root = np.zeros((length, size, size)), None, 0.0
    if isinstance(factors, Filtered):
        U, L, root = factors.covariances, factors.lag_covariances, factors.noise_autocorrelation
    lags = newey_west_lags(root, length) if lags is None else lags
    if length < 2 * size + 2 or not np.isfinite(x).all() or not np.isfinite(U).all():
        raise InputError(f"The dynamics need finite factors and covariances at {2 * size + 2} or more dates in a row.")
    series = x, np.ascontiguousarray(U), np.zeros(U.shape) if L is None else np.ascontiguousarray(L)
    means, moments = np.zeros((2, size)), np.zeros((3, size, size))
    sample_moments(size)(*series, means, moments)
    if np.isnan(inverse(moments[0])).any():
        raise InputError("The factors are constant or collinear over time, so they have no VAR. Use fewer factors.")
    precision = np.linalg.inv(moments[1])
    h = moments[2] @ precision
    influence = np.empty((len(var_names(size)), length - 1))
    date_terms(size)(*series, means, precision, h, influence)
    values = np.concatenate([means[1] - h @ means[0], h.ravel(), influence[size + h.size :].sum(axis=1) / (length - 1)])
    if lapack.dpotrf(unpack(values, size)[2])[1]:
        warnings.warn(
            "The corrected Q is not positive definite: the factors' estimation error is as large as their shocks. "
            "Use more bonds, or maximum likelihood.",
            stacklevel=2,
        )
    return Estimate(var_names(size), values, _newey_west(influence.T, lags) / (length - 1))


def simulated_moments(
    transition: Callable[[Array, Array, Array], ArrayLike],
    start: Mapping[str, float],
    *,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    moments: Callable[[Array, Array], ArrayLike] | None = None,
    shocks: int | None = None,
    paths: int = 20,
    lags: int = 1,
    seed: int = 0,
) -> Callable[[Filtered], Estimate]:
    """A second step for dynamics with no closed form, to be a `Model`'s `dynamics` or applied to a `Filtered`.

    Whole paths are simulated from the first date's factors, and each date gets an error with the filter's variance.

    Args:
        transition: ``transition(parameters, factors, shocks)`` returns the next date's factors. `parameters` is an
            array in the order of `start`; `factors` and the standard normal `shocks` have a row for each path.
        start: The parameters' names and starting values.
        bounds: For a parameter's name, its least and greatest value.
        moments: ``moments(previous, current)`` returns a row of moments for each row of factors. By default they
            are those of equation 20, in the residuals of the data's least-squares VAR.
        shocks: How many shocks a date needs; by default one for each factor.
        paths: How many paths. The estimates' variance is inflated by 1 / `paths`.
        lags: For the Newey-West weighting matrix. Persistent moments need many.
        seed: Fixes the simulated draws.

    Returns:
        A function from a `Filtered` to the `Estimate` of these parameters.
    """
    names, first = tuple(start), np.array(list(start.values()), float)
    for name in bounds or {}:
        if name not in names:
            raise unknown("parameter", name, names)
    if not names or paths < 1:
        raise InputError("Simulated moments need at least one parameter in `start`, and at least one path.")

    def estimate(filtered: Filtered) -> Estimate:
        x, rng = np.asarray(filtered.factors), np.random.default_rng(seed)
        length, size = x.shape
        measure = moments or _residual_moments(x)
        observed = np.asarray(measure(x[:-1], x[1:]), float)
        if observed.ndim != 2 or len(observed) != length - 1 or observed.shape[1] < len(names):
            raise InputError(f"`moments` must give each date at least {len(names)} moments; got {observed.shape}.")
        weights = inverse(_newey_west(observed, lags) * (1 + 1 / paths) / (length - 1))
        if np.isnan(weights).any():
            raise InputError("The moments are constant, collinear or not finite. Use fewer, or others.")
        errors = _draw_errors(filtered, rng.standard_normal((length, paths, size)))
        drawn = rng.standard_normal((length, paths, shocks or size))

        def gaps(point: Array) -> Array:
            path = np.empty((length, paths, size))
            path[0] = x[0] - errors[0]
            for t in range(1, length):
                path[t] = transition(point, path[t - 1], drawn[t])
            path += errors
            simulated = measure(path[:-1].reshape(-1, size), path[1:].reshape(-1, size))
            return np.asarray(simulated).mean(axis=0) - observed.mean(axis=0)

        def objective(point: Array, gradient: Array, curvature: Array) -> float:
            gap, slopes = gaps(point), jacobian(gaps, point, spacings_at(point, first))
            gradient[:], curvature[:] = slopes.T @ weights @ gap, slopes.T @ weights @ slopes
            return float(gap @ weights @ gap) / 2

        information = np.empty((len(names), len(names)))
        with np.errstate(all="ignore"):
            minimum = descend(objective, first, *limits(bounds or {}, names), tolerance=1e-6)
            objective(minimum.point, np.empty(len(names)), information)
        covariance = inverse(information)
        singular = minimum.status.ok and np.isnan(covariance).any()
        return Estimate(names, minimum.point, covariance, Status.SINGULAR if singular else minimum.status)

    return estimate


def _draw_errors(filtered: Filtered, normals: Array) -> Array:
    """The factors' estimation errors by (date, path, factor), with the filter's variances and lag covariances."""
    fresh, L = filtered.covariances.copy(), filtered.lag_covariances
    if L is not None:
        carried = L[1:] @ np.linalg.pinv(fresh[:-1], hermitian=True)
        fresh[1:] -= carried @ L[1:].swapaxes(1, 2)
    roots, vectors = np.linalg.eigh(fresh)
    errors = (normals * np.sqrt(roots.clip(0))[:, None]) @ vectors.swapaxes(1, 2)
    for t in range(1, 0 if L is None else len(errors)):
        errors[t] += errors[t - 1] @ carried[t - 1].T
    return errors


def _residual_moments(x: Array) -> Callable[[Array, Array], Any]:
    fitted, mean = autoregression(x), x.mean(axis=0)
    alpha, h, (rows, columns) = fitted["alpha"], fitted["h"], lower_triangle(x.shape[1])

    def moments(previous: Array, current: Array) -> Array:
        w = current - alpha - previous @ h.T
        products = w[:, :, None] * (previous - mean)[:, None, :]
        return np.hstack([w, products.reshape(len(w), -1), w[:, rows] * w[:, columns]])

    return moments


def _newey_west(series: Array, lags: int) -> Array:
    return long_run_covariance(series.T, whole_number("lags", lags, 0))
