"""The first step: the pricing parameters, by least squares with the factors concentrated out (sections 3.4, 4.1.1)."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.kernels import Status, jit
from mcstudy.kernels.minimize import descend
from mcstudy.kernels.newey_west import long_run_covariance
from mcstudy.models.term_structure.estimate import inverse, spacings_at
from mcstudy.models.term_structure.model import limits
from mcstudy.models.term_structure.panel import weighted
from mcstudy.models.term_structure.projection import Projection
from mcstudy.models.term_structure.regression import Regressions


class Pricing:
    """The search, run on creation. Derivatives are total ones: the factors are found anew at every point.

    A `rough` search gives starting values: it stops early, and allows dates that do not identify the factors.
    """

    def __init__(self, regressions: Regressions, held: Mapping[str, float], rough: bool = False) -> None:
        model, panel = regressions.model, regressions.panel
        self._regressions = regressions
        self.names = tuple(name for name in model.parameters if name not in held)
        self._free = np.array([name not in held for name in model.parameters], bool)
        self.theta = np.array([held.get(name, start) for name, start in model.parameters.items()], float)
        self._start = self._point = self.theta[self._free]
        self.found, self.status = regressions(self.theta, residuals=len(self.names) != 1), Status.CONVERGED
        regressions.check(self.found, identified=not rough)
        self._freedom = panel._values.size - int(np.isfinite(self.found.collapsed).sum())
        if self._freedom <= len(self.names):
            raise InputError(
                f"The factors fit every yield exactly, which leaves nothing to estimate from. Give more than "
                f"{len(regressions.latent)} bonds per date."
            )
        self._slopes, self._bends = np.empty((0, panel._values.size)), np.empty(0)
        self.information = np.empty((0, 0))
        """A positive definite approximation to the inverse of the estimates' covariance matrix."""
        self.factor_slopes = np.empty((*self.found.factors.shape, len(self.names)))
        """The factors' derivatives, by (date, factor, parameter)."""
        if self.names:
            self._floor = 1e-16 * float(np.vdot(y := weighted(panel, panel._values), y))  # Keeps an exact fit finite.
            lower, upper = limits(model.bounds, self.names)
            objective = self._newton if len(self.names) == 1 else self._gauss_newton
            minimum = descend(objective, self._start, lower, upper, tolerance=1.0 if rough else 1e-7)
            if rough:
                self.found = self._at(minimum.point, residuals=False)
            elif len(self.names) == 1 or (minimum.point != self._point).any():
                self._differentiate(minimum.point)
            self.theta[self._free], self.status = minimum.point, minimum.status

    def _at(self, point: Array | float, residuals: bool = True) -> Projection:
        theta = self.theta.copy()
        theta[self._free] = point
        return self._regressions(theta, residuals)

    def _differentiate(self, point: Array) -> None:
        if (point != self._point).any() or len(self.names) == 1:
            self._point, self.found = point, self._at(point)
        self._spacings, centre = spacings_at(point, self._start), self.found.residuals
        self._slopes, self._bends = np.empty((point.size, centre.size)), np.empty(point.size)
        for i, step in enumerate(np.diag(self._spacings)):
            above, below = self._at(point + step), self._at(point - step)
            np.subtract(above.residuals, below.residuals, out=self._slopes[i])
            self._slopes[i] *= 0.5 / step[i]
            self.factor_slopes[..., i] = (above.factors - below.factors) / (2 * step[i])
            self._bends[i] = np.sum(above.squares + below.squares - 2 * self.found.squares) / (2 * step[i] ** 2)

    def _newton(self, point: Array, gradient: Array, curvature: Array) -> float:
        """For one parameter, three sums of squares give the whole Hessian, and Newton's steps are much the faster."""
        at, step = point.item(), spacings_at(point, self._start).item()
        centre, above, below = (float(self._at(at + move, False).squares.sum()) for move in (0.0, step, -step))
        total, bend = centre + self._floor, (above + below - 2 * centre) / (2 * step**2)
        if not total > 0 or not math.isfinite(bend):
            return math.inf
        slope = (above - below) / (4 * step)
        # Gauss-Newton's curvature lies above slope^2 / total. It takes over where the sum is nearly flat or concave.
        if bend <= 0.1 * slope**2 / total or total < 1e8 * self._floor:
            return self._gauss_newton(point, gradient, curvature)
        gradient[0], curvature[0, 0] = self._freedom / total * slope, self._freedom / total * bend
        self.information = curvature.copy()
        return self._freedom / 2 * math.log(total)

    def _gauss_newton(self, point: Array, gradient: Array, curvature: Array) -> float:
        self._differentiate(point)
        total = self.found.squares.sum() + self._floor
        gradient[:] = self._freedom / total * (self._slopes @ self.found.residuals)
        curvature[:] = self._freedom / total * (self._slopes @ self._slopes.T)
        if point.size == 1:
            curvature[:] = max(self._freedom / total * self._bends[0], 0.1 * curvature[0, 0])
        self.information = curvature.copy()
        return self._freedom / 2 * math.log(total) if np.isfinite(gradient).all() and total > 0 else math.inf

    def covariances(self, lags: int = 0) -> tuple[Array, Array]:
        """The sandwich of equations 31 and 37, with the homoscedastic middle (34) and with the robust one (33).

        With `lags`, both middles are instead Newey and West's, from each date's score.
        """
        panel, found, slopes = self._regressions.panel, self.found, self._slopes
        hessian = slopes @ slopes.T
        if len(self.names) == 1:
            hessian[0, 0] = self._bends[0]
        else:
            for i, j in itertools.combinations_with_replacement(range(len(self.names)), 2):
                a, b = np.diag(self._spacings)[[i, j]]
                corners = [self._at(self._point + step).residuals for step in (a + b, -a - b, a - b, b - a)]
                bend = (corners[0] + corners[1] - corners[2] - corners[3]) @ found.residuals
                hessian[j, i] = hessian[i, j] = hessian[i, j] + bend / (4 * a[i] * b[j])
        bread = inverse(hessian)
        if lags and self.names:
            by_date = np.add.reduceat(slopes * found.residuals, panel._starts[:-1], axis=1)
            return (bread @ long_run_covariance(by_date, lags) @ bread * len(panel),) * 2
        homoscedastic, robust = np.zeros((2, *bread.shape))
        _add_middles(panel._starts, slopes, found.residuals, found.squares, homoscedastic, robust)
        return bread @ homoscedastic @ bread, bread @ robust @ bread


@jit(fastmath={"contract", "reassoc"})
def _add_middles(starts: Any, slopes: Array, residuals: Array, squares: Array, plain: Array, robust: Array) -> None:
    """The slopes' products, weighted by their date's mean squared residual and by their own squared residual."""
    for i in range(len(slopes)):
        for j in range(len(slopes)):
            for t in range(len(squares)):
                products = weighted_products = 0.0
                for bond in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
                    product = slopes[i, bond] * slopes[j, bond]
                    products += product
                    weighted_products += product * residuals[bond] * residuals[bond]
                plain[i, j] += products * squares[t] / (starts[t + 1] - starts[t])
                robust[i, j] += weighted_products
