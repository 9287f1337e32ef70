"""The rival: the Kalman smoother and full maximum likelihood, for linear models with Gaussian VAR(1) factors."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.base.labels import labelled
from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.kernels.fitted import Fitted
from mcstudy.kernels.minimize import descend
from mcstudy.kernels.optimizer import Supplies
from mcstudy.models.term_structure.estimate import (
    Estimate,
    inverse,
    lower_triangle,
    pack,
    required,
    spacings_at,
)
from mcstudy.models.term_structure.kalman import Collapsed
from mcstudy.models.term_structure.model import Model, all_names, limits, read
from mcstudy.models.term_structure.panel import as_panel
from mcstudy.models.term_structure.pricing import Pricing
from mcstudy.models.term_structure.regression import Filtered, Regressions
from mcstudy.models.term_structure.stationary import System


@dataclass(frozen=True)
class LikelihoodFit(Fitted):
    """The maximum likelihood estimates."""

    parameters: dict[str, float]
    """Every parameter by name, held ones included."""
    estimate: Estimate
    """The estimated ones, with the covariance matrix from the outer product of the scores."""
    smoothed: Filtered
    """The Kalman smoother at the estimates."""
    log_likelihood: float
    """The exact one, at the estimates."""
    status: Status
    """How the search ended. The estimates are an optimum only if ``status.ok``."""

    @property
    def standard_errors(self) -> dict[str, float]:
        """The estimated parameters' standard errors."""
        return self.estimate.standard_errors

    @functools.cached_property
    def estimates(self) -> dict[str, float]:
        """The parameters that were estimated, by name."""
        return self.estimate.parameters

    def __str__(self) -> str:
        return f"{self.estimate}\nThe log-likelihood is {self.log_likelihood:.3f}. {self.status.message}"


def smooth(data: Any, model: Model, parameters: Mapping[str, Any]) -> Filtered:
    """The Kalman smoother. A date may have any number of bonds, or none.

    Args:
        data: A `Panel`, or a DataFrame whose column names are the maturities.
        model: A model with `loadings`.
        parameters: By name: the pricing parameters, ``noise``, ``alpha``, ``h`` and ``Q``.

    Returns:
        The factors given all dates, their covariances, and the exact log-likelihood.
    """
    point = required(read(model, parameters), all_names(model))
    return _smoothed(_collapse(data, model), point)


def maximum_likelihood(data: Any, model: Model, *, hold: Mapping[str, Any] | None = None) -> LikelihoodFit:
    """Maximize the likelihood over the pricing parameters, the noise and a stationary VAR, less those in `hold`.

    Each date's bonds are collapsed to one value per factor, so the cost is linear in their number.

    Args:
        data: A `Panel`, or a DataFrame whose column names are the maturities.
        model: A model with `loadings`.
        hold: Parameters to keep at the given values.

    Returns:
        The estimates, their standard errors, and the smoothed factors.
    """
    held = read(model, hold)
    panel, names = _collapse(data, model), all_names(model)
    free = np.array([name not in held for name in names])
    estimated = tuple(name for name in names if name not in held)
    if not 0 < len(estimated) < len(panel.regressions.panel):
        raise InputError(
            f"There are {len(estimated)} free parameters. Leave at least one out of `hold`, and fewer than the dates."
        )
    start, information = _start(panel, held)
    spacings = spacings_at(start, np.concatenate([list(model.parameters.values()), start[panel.cut :]])) * free
    information = information[free][:, free]

    def whole(values: Array) -> Array:
        point = start.copy()
        point[free] = values
        return point

    def objective(values: Array, gradient: Array, curvature: Array) -> float:
        point = whole(values)
        if (system := panel.system(point)) is None:
            return math.inf
        smoothed = panel.smooth(point, system)
        gradient[:], curvature[:] = -panel.score(point, system, smoothed, spacings[: panel.cut])[free], information
        return -smoothed.log_likelihood

    minimum = descend(objective, start[free], *limits(model.bounds, estimated), Supplies.FIRST_CURVATURE, 1e-5)
    point = whole(minimum.point)
    smoothed, covariance = _smoothed(panel, point), inverse(_outer_product(panel, point, 1e-2 * spacings))
    status = Status.SINGULAR if minimum.status == Status.CONVERGED and np.isnan(covariance).any() else minimum.status
    estimate = Estimate(estimated, minimum.point, covariance, status)
    return LikelihoodFit(dict(zip(names, point.tolist(), strict=True)), estimate, smoothed, -minimum.value, status)


def _collapse(data: Any, model: Model) -> Collapsed:
    if model.loadings is None:
        raise InputError("The Kalman filter needs a model with `loadings`. For a non-linear one use `filter` or `fit`.")
    if (panel := as_panel(data))._observed:
        raise InputError("The Kalman filter takes every factor as latent. For observed ones use `filter` or `fit`.")
    return Collapsed(Regressions(panel, model))


def _system(panel: Collapsed, point: Array) -> System:
    if (system := panel.system(point)) is None:
        raise InputError("The noise must be positive, Q positive definite, and the roots of h inside the unit circle.")
    return system


def _smoothed(panel: Collapsed, point: Array) -> Filtered:
    regressions = panel.regressions
    regressions.check(panel.projection(point), identified=False)
    found = panel.smooth(point, _system(panel, point))
    factors = labelled(found.states, regressions.panel._frame, list(regressions.model.factors))
    noise, theta = float(point[panel.cut]), point[: panel.cut]
    return Filtered(factors, found.covariances, noise, found.log_likelihood, Status.CONVERGED, regressions, theta)


def _start(panel: Collapsed, held: Mapping[str, float]) -> tuple[Array, Array]:
    """Starting values, and a guess of the information matrix that takes the factors as observed.

    The SR approach's first step is followed by a few EM steps for the dynamics, which any number of bonds allows.
    """
    step, names = Pricing(panel.regressions, held, rough=True), all_names(panel.regressions.model)
    found, size, cut, count = step.found, panel.size, panel.cut, panel.regressions.panel._values.size
    seen: NDArray[np.bool_] = np.isfinite(found.collapsed)
    noise = math.sqrt(found.squares.sum() / (count - seen.sum()))
    dynamics, known = np.zeros(len(names) - cut - 1), all(name in held for name in names[cut + 1 :])
    if not known:
        R, y = found.roots.reshape(-1, size).compress(seen.ravel(), axis=0), found.collapsed[seen]
        mean = np.linalg.lstsq(R, y, rcond=None)[0]
        spread = np.sum((y - R @ mean) ** 2) / np.einsum("ti,ti->i", R, R).clip(1e-300)
        dynamics = pack(0.1 * mean, 0.9 * np.eye(size), 0.1 * np.diag(spread))

    def holding(values: Array) -> Array:
        return np.array([held.get(name, value) for name, value in zip(names, values, strict=True)])

    point = holding(np.concatenate([step.theta, [noise], dynamics]))
    system, information = _system(panel, point), np.eye(len(names))
    priced = np.array([names.index(name) for name in step.names], int)
    information[priced[:, None], priced], information[cut, cut] = step.information, 2 * count / noise**2
    if known:
        return point, information
    for _ in range(3):
        smoothed = panel.smooth(point, system)
        zz, products = smoothed.past_moments(), system.Q @ smoothed.on_B
        change = np.linalg.solve(zz, products.T).T
        B = np.column_stack([system.alpha, system.h]) + change
        Q = system.Q + (2 * system.Q @ smoothed.on_Q @ system.Q - change @ products.T) / zz[0, 0]
        h = B[:, 1:] * min(1.0, 0.998 / np.abs(np.linalg.eigvals(B[:, 1:])).max())
        alpha = B[:, 0] + (B[:, 1:] - h) @ smoothed.states.mean(axis=0)
        proposed = holding(np.concatenate([point[: cut + 1], pack(alpha, h, Q)]))
        if (better := panel.system(proposed)) is not None:
            point, system = proposed, better
    information[cut + 1 :, cut + 1 :] = _var_information(zz, system.Q)
    return point, information


def _var_information(zz: Array, Q: Array) -> Array:
    size, precision = len(Q), np.linalg.inv(Q)
    (i, j), counted, cut = lower_triangle(size), np.arange(size), size * (size + 1)
    equations, terms = np.append(counted, counted.repeat(size)), np.append(0 * counted, np.tile(counted + 1, size))
    on_Q = precision[i][:, i] * precision[j][:, j] + precision[i][:, j] * precision[j][:, i]
    halves, out = np.where(i == j, 0.5, 1.0), np.zeros((cut + len(i),) * 2)
    out[:cut, :cut] = precision[equations][:, equations] * zz[terms][:, terms]
    out[cut:, cut:] = zz[0, 0] * on_Q * np.outer(halves, halves)
    return out


def _outer_product(panel: Collapsed, point: Array, steps: Array) -> Array:
    """The information matrix from each date's score, for the parameters whose step is not zero."""
    points = point + np.vstack([np.diag(steps)[steps > 0], np.zeros(point.size)])
    found = np.array([panel.contributions(moved, panel.system(moved)) for moved in points])
    scores = (found[:-1] - found[-1]) / steps[steps > 0, None]
    return scores @ scores.T
