"""The rival: the Kalman smoother and full maximum likelihood, for linear models with Gaussian VAR(1) factors."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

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
    unpack,
)
from mcstudy.models.term_structure.kalman import Collapsed, moments
from mcstudy.models.term_structure.model import Model, all_names, limits, read
from mcstudy.models.term_structure.panel import as_panel
from mcstudy.models.term_structure.pricing import Pricing
from mcstudy.models.term_structure.regression import Filtered, Regressions
from mcstudy.statespace.system import System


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
    status: Status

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
    """The Kalman smoother's factors and the exact log-likelihood. A date may have any number of bonds, or none.

    `parameters` holds the pricing parameters, ``noise``, ``alpha``, ``h`` and ``Q``.
    """
    point = required(read(model, parameters), all_names(model))
    return _smoothed(_collapse(data, model), point)


def maximum_likelihood(data: Any, model: Model, *, hold: Mapping[str, Any] | None = None) -> LikelihoodFit:
    """Maximize the likelihood over the pricing parameters, the noise and a stationary VAR, less those in `hold`.

    Each date's bonds are collapsed to one value per factor, so the cost is linear in their number.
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
    steps = 1e-2 * spacings_at(start, np.concatenate([list(model.parameters.values()), start[panel.cut :]])) * free
    information = information[np.ix_(free, free)]

    def whole(values: Array) -> Array:
        point = start.copy()
        point[free] = values
        return point

    def objective(values: Array, gradient: Array, curvature: Array) -> float:
        point = whole(values)
        if (system := panel.system(point)) is None:
            return math.inf
        log_likelihood, smoothed = panel.smooth(point, system)
        gradient[:], curvature[:] = -panel.score(point, system, smoothed, steps[: panel.cut])[free], information
        return -log_likelihood

    minimum = descend(objective, start[free], *limits(model.bounds, estimated), Supplies.FIRST_CURVATURE, 1e-5)
    point = whole(minimum.point)
    smoothed, covariance = _smoothed(panel, point), inverse(_outer_product(panel, point, steps))
    status = Status.SINGULAR if minimum.status == Status.CONVERGED and np.isnan(covariance).any() else minimum.status
    estimate = Estimate(estimated, minimum.point, covariance, status)
    return LikelihoodFit(dict(zip(names, point.tolist(), strict=True)), estimate, smoothed, -minimum.value, status)


def _collapse(data: Any, model: Model) -> Collapsed:
    if model.loadings is None:
        raise InputError("The Kalman filter needs a model with `loadings`. For a non-linear one use `filter` or `fit`.")
    return Collapsed(Regressions(as_panel(data), model))


def _system(panel: Collapsed, point: Array) -> System:
    if (system := panel.system(point)) is None:
        raise InputError("The noise must be positive, Q positive definite, and the roots of h inside the unit circle.")
    return system


def _smoothed(panel: Collapsed, point: Array) -> Filtered:
    regressions = panel.regressions
    regressions.check(panel.projection(point), identified=False)
    log_likelihood, found = panel.smooth(point, _system(panel, point))
    factors = labelled(found.states, regressions.panel._frame, list(regressions.model.factors))
    noise, theta = float(point[panel.cut]), point[: panel.cut]
    return Filtered(factors, found.covariances, noise, log_likelihood, Status.CONVERGED, regressions, theta)


def _start(panel: Collapsed, held: Mapping[str, float]) -> tuple[Array, Array]:
    """Starting values, and a guess of the information matrix that takes the factors as observed.

    The SR approach's first step is followed by a few EM steps for the dynamics, which any number of bonds allows.
    """
    step, names = Pricing(panel.regressions, held, rough=True), all_names(panel.regressions.model)
    found, size, cut = step.found, panel.size, panel.cut
    seen: NDArray[np.bool_] = np.isfinite(found.collapsed)
    noise = math.sqrt(found.squares.sum() / (found.residuals.size - seen.sum()))
    R, y = found.roots[seen], found.collapsed[seen]
    mean = np.linalg.lstsq(R, y, rcond=None)[0]
    spread = np.sum((y - R @ mean) ** 2) / np.sum(R**2, axis=0).clip(1e-300)
    dynamics = pack(0.1 * mean, 0.9 * np.eye(size), 0.1 * np.diag(spread))

    def holding(values: Array) -> Array:
        return np.array([held.get(name, value) for name, value in zip(names, values, strict=True)])

    point = holding(np.concatenate([step.theta, [noise], dynamics]))
    system, information = _system(panel, point), np.eye(len(names))
    priced = [names.index(name) for name in step.names]
    information[np.ix_(priced, priced)], information[cut, cut] = step.information, 2 * found.residuals.size / noise**2
    if all(name in held for name in names[cut + 1 :]):
        return point, information
    for _ in range(3):
        smoothed = panel.smooth(point, system)[1]
        sums = moments(smoothed)
        B = np.linalg.solve(sums.zz, sums.xz.T).T
        Q = (sums.xx - B @ sums.xz.T) / sums.zz[0, 0]
        h = B[:, 1:] * min(1.0, 0.998 / np.abs(np.linalg.eigvals(B[:, 1:])).max())
        alpha = B[:, 0] + (B[:, 1:] - h) @ smoothed.states.mean(axis=0)
        proposed = holding(np.concatenate([point[: cut + 1], pack(alpha, h, Q)]))
        if (better := panel.system(proposed)) is not None:
            point, system = proposed, better
    information[cut + 1 :, cut + 1 :] = _var_information(sums.zz, unpack(point[cut + 1 :], size)[2])
    return point, information


def _var_information(zz: Array, Q: Array) -> Array:
    size, precision = len(Q), np.linalg.inv(Q)
    places = np.arange(size * (size + 1)).reshape(size, size + 1)
    order, (i, j) = np.concatenate([places[:, 0], places[:, 1:].ravel()]), lower_triangle(size)
    on_Q = precision[np.ix_(i, i)] * precision[np.ix_(j, j)] + precision[np.ix_(i, j)] * precision[np.ix_(j, i)]
    halves = np.where(i == j, 0.5, 1.0)
    return linalg.block_diag(np.kron(precision, zz)[np.ix_(order, order)], zz[0, 0] * on_Q * np.outer(halves, halves))


def _outer_product(panel: Collapsed, point: Array, steps: Array) -> Array:
    """The information matrix from each date's score, for the parameters whose step is not zero."""
    centre = panel.contributions(point)
    moves = np.diag(steps)[steps > 0]
    scores = np.array([(panel.contributions(point + move) - centre) / move.sum() for move in moves])
    return scores @ scores.T
