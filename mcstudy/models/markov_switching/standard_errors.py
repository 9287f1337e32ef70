"""Standard errors from the numerical Hessian, for estimates in the normalization that `fit` reports."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels.minimize import inverse_hessian
from mcstudy.models.markov_switching.filtering import checked_pass
from mcstudy.models.markov_switching.model import Parameters


def rescaled(p: Parameters, sign: float) -> Parameters:
    """The same model with loadings of mean square 1, times `sign`, and intercepts orthogonal to them."""
    unit = math.copysign(math.sqrt(np.mean(p.loadings**2)), sign)
    loadings = p.loadings / unit
    level = np.mean(p.intercepts * loadings)
    means, variance = level + unit * p.means, unit**2 * p.factor_variance
    return replace(
        p, means=means, factor_variance=variance, loadings=loadings, intercepts=p.intercepts - level * loadings
    )


def standard_errors(y: Array, p: Parameters) -> dict[str, Any]:
    """By parameter. NaN for one that is fixed or on a bound, and for all if the point is no strict maximum."""
    shapes = {field.name: np.shape(getattr(p, field.name)) for field in fields(p)}
    names = np.repeat(list(shapes), [math.prod(shape) for shape in shapes.values()])

    def pack(parameters: Parameters) -> Array:
        return np.concatenate([np.ravel(getattr(parameters, name)) for name in shapes])

    def unpack(vector: Array) -> dict[str, Any]:
        return {name: vector[names == name].reshape(shape)[()] for name, shape in shapes.items()}

    def objective(vector: Array) -> float:
        try:
            return -checked_pass(y, Parameters(**unpack(vector))).log_likelihood
        except InputError:
            return math.inf

    point, variances = pack(p), np.nanvar(y, axis=0)
    lower = np.where(np.isin(names, ["staying", "factor_variance", "noise_variances"]), 0.0, -np.inf)
    held = (names == "staying") & (np.abs(point - 0.5) > 0.5 - 1e-5)
    held[names == "noise_variances"] = p.noise_variances < 1.01e-4 * variances
    held[names == "factor_variance"] = p.factor_variance < 1e-7 * variances.mean()
    anchor = np.abs(p.loadings / np.sqrt(variances)).argmax()  # Its loading and intercept fix the factor's scale.
    held[[np.flatnonzero(names == name)[anchor] for name in ("loadings", "intercepts")]] = True
    upper = np.where(held, point, np.where(names == "staying", 1.0, np.inf))
    covariance = inverse_hessian(objective, point, np.where(held, point, lower), upper)
    free = np.isfinite(np.diag(covariance))
    steps = np.diag(1e-4 * np.sqrt(np.nan_to_num(np.diag(covariance))))[free]
    slopes = np.array(
        [(pack(rescaled(Parameters(**unpack(point + step)), 1.0)) - point) / step.sum() for step in steps]
    )
    slopes = slopes.reshape(-1, point.size)
    errors = np.sqrt(np.einsum("ik,ij,jk->k", slopes, covariance[np.ix_(free, free)], slopes))
    reported = free | (np.isin(names, ["loadings", "intercepts"]) & (p.loadings.size > 1) & free.any())
    return unpack(np.where(reported, errors, np.nan))
