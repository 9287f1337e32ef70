"""EM as the paper's section 4 and Appendix A have it, in which a random walk is seen with a little noise.

Let the walk's shocks have variance s and the noise variance phi, and let rho solve rho / (1 - rho)^2 = phi / s. With
the walk integrated out, the residuals r enter minus twice the log-likelihood as the sum over j = 1, 2, ... of

    (1 - rho)^3 / (1 + rho) / s * rho^(j - 1) * sum over t of (r[t] - r[t - j])^2,

where r is mirrored at both ends of the sample. So a walk needs no state: it is a few blocks of changes, since rho is
tiny. The M-step for s and phi follows from the derivatives of that sum, by Fisher's identity.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.models.nonstationary_factors.banded import Block, Dynamics, Expected, levels
from mcstudy.models.nonstationary_factors.estimation import Fit, assemble, checked_panel, iterate
from mcstudy.models.nonstationary_factors.inputs import Selection
from mcstudy.models.nonstationary_factors.model import VARIANCE_FLOOR, Panel, Parameters, Prior, coefficients
from mcstudy.models.nonstationary_factors.start import starting_values
from mcstudy.statespace.steps import LOG_TWO_PI

_NEGLIGIBLE = 1e-7
"""The relative weight below which changes over longer spans are left out."""


def appendix_em(
    data: ArrayLike,
    factors: int,
    lags: int = 0,
    *,
    unit_roots: Selection = False,
    noise: float = 1e-5,
    tolerance: float = 1e-4,
    max_iterations: int = 500,
) -> Fit:
    """Fit the model by the paper's own EM. It is here for comparison; for your data, prefer `fit`.

    A series with a unit root of its own also has measurement noise, whose variance is estimated again at each step.
    The factors follow a VAR(2). Their state before the sample starts from equation A3, and each step replaces it by
    its smoothed law. The paper gives the walks no first variance, so theirs is diffuse.

    Args:
        data: An array or DataFrame, (time, series), with no missing values. Remove intercepts and trends first.
        factors: The number of factors.
        lags: How many lags of the factors the series load on.
        unit_roots: The series whose idiosyncratic component is a random walk, chosen as in `fit`.
        noise: The starting variance of those series' measurement noise, in the data's units.
        tolerance: EM stops when a step adds less than this to the log-likelihood per observation.
        max_iterations: The most EM steps.

    Returns:
        A `Fit`. Its `fitted` values leave the measurement noise in the series with unit roots.
    """
    panel = checked_panel(data, factors, lags, 2, tolerance, max_iterations, unit_roots=unit_roots)
    if not panel.is_complete.all():
        raise InputError("The paper's EM needs a panel without missing values. Cut it to one, or use fit.")
    if not 0 < noise < math.inf:
        raise InputError(f"noise must be a positive variance; got {noise}.")
    start, prior = starting_values(panel, standardize=False)
    start = replace(start, noise_variances=np.where(panel.differenced, noise, start.noise_variances))
    steps = AppendixSteps(panel, _damped_prior(panel, start, prior.mean[:factors]))
    return assemble(data, panel, *iterate(steps, panel, start, tolerance, max_iterations))


def _damped_prior(panel: Panel, p: Parameters, first: Array) -> Prior:
    """Equation A3, with the spectral radius as the norm."""
    q, copies = panel.factors, max(panel.order, panel.lags)
    transition, shocks = np.eye(q * copies, k=-q), np.zeros((q * copies, q * copies))
    transition[:q, : q * panel.order], shocks[:q, :q] = p.autoregression, p.shock_covariance
    damped = 0.99 * transition / np.abs(np.linalg.eigvals(transition)).max()
    return Prior(np.tile(first, copies), linalg.solve_discrete_lyapunov(damped, shocks))


class AppendixSteps:
    """The two steps. `maximize` must follow the `expect` whose result it is given."""

    def __init__(self, panel: Panel, prior: Prior) -> None:
        self._panel, self._dynamics = panel, Dynamics(panel, -1, len(prior.mean))
        self._plain, self._walks = np.flatnonzero(~panel.differenced), np.flatnonzero(panel.differenced)
        self._levels, self._x = levels(panel, self._plain), panel.x.take(self._walks, axis=1)
        self._spans: list[Block] = []
        self._dynamics.set_prior(prior)
        self._path = self._dynamics.new_path([self._levels])

    def _precisions(self, p: Parameters) -> tuple[Array, Array]:
        """Each walk's rho, and its precision by (span, walk). Blocks are added as rho grows."""
        ratio, length = p.noise_variances[self._walks] / p.walk_variances[self._walks], len(self._x)
        rho = 2 * ratio / (1 + 2 * ratio + np.sqrt(1 + 4 * ratio))
        needed = max(math.ceil(math.log(_NEGLIGIBLE) / math.log(rho.max())), 2) if rho.size else 0
        if needed > length:
            raise InputError("The measurement noise is not small beside the random walks. Lower `noise`, or use fit.")
        if needed > len(self._spans):
            self._spans += [self._span(j) for j in range(len(self._spans) + 1, needed + 1)]
            self._path = self._dynamics.new_path([self._levels, *self._spans])
        first = (1 - rho) ** 3 / (1 + rho) / p.walk_variances[self._walks]
        return rho, first * rho ** np.arange(len(self._spans))[:, None]

    def _span(self, j: int) -> Block:
        last, near = len(self._x) - 1, np.arange(j // 2)
        now = np.concatenate([np.arange(j, last + 1), j - 1 - near, last - near])
        then = np.concatenate([np.arange(last + 1 - j), near, last - (j - 1 - near)])
        return Block(self._panel, self._walks, now, then, self._x[now] - self._x[then], None)

    def expect(self, p: Parameters) -> Expected:
        (rho, precisions), own, length = self._precisions(p), coefficients(p), len(self._x)
        blocks, weights = [self._levels, *self._spans], [1 / p.noise_variances[self._plain], *precisions]
        self._path.clear()
        for block, weight in zip(blocks, weights, strict=True):
            block.inform(self._path, own[block.series], weight)
        total, moments = self._dynamics.solve(self._path, p)
        sums = [block.sums(self._path, own[block.series]) for block in blocks]
        total += sum(float(found.squares @ weight) for found, weight in zip(sums, weights, strict=True))
        total += length * (LOG_TWO_PI + np.log(p.noise_variances[self._plain])).sum() - np.log1p(-(rho**2)).sum()
        total += (length - 1) * (LOG_TWO_PI + np.log(p.walk_variances[self._walks] / (1 - rho) ** 2)).sum()
        return Expected(-0.5 * float(total), self._dynamics.loaded(self._path), moments, sums)

    def maximize(self, old: Parameters, expected: Expected) -> Parameters:
        (plain, *spans), length, walks = expected.sums, len(self._x), self._walks
        loadings, noise, variances = old.loadings.copy(), old.noise_variances.copy(), old.walk_variances.copy()
        floor = VARIANCE_FLOOR * self._panel.change_variances
        change, left = self._levels.regress(plain)
        loadings[self._plain] += change[:, :-2]
        noise[self._plain] = np.maximum(left / length, floor[self._plain])
        if spans:
            rho, precisions = self._precisions(old)
            terms = precisions * [found.rr for found in spans]
            # The derivatives of the expected log-likelihood in the logs of the two variances.
            slopes = np.arange(len(spans))[:, None] - 3 * rho / (1 - rho) - rho / (1 + rho)
            on_rho = 2 * (length - 1) * rho / (1 - rho) + 2 * rho**2 / (1 - rho**2) + (terms * slopes).sum(axis=0)
            on_noise = -0.5 * on_rho * (1 - rho) / (1 + rho)
            on_walk = 0.5 * (terms.sum(axis=0) - (length - 1)) - on_noise
            with_noise = np.einsum("ji,jik->ik", precisions * noise[walks], [found.hr[:, :-2] for found in spans])
            change = np.linalg.solve(plain.hh[0, :-2, :-2], with_noise.T).T
            loadings[walks] += change
            noise[walks] += (2 * noise[walks] * on_noise - (change * with_noise).sum(axis=1)) / length
            variances[walks] = np.maximum(variances[walks] * (1 + 2 * on_walk / (length - 1)), floor[walks])
        self._dynamics.set_prior(self._dynamics.first_state(self._path))
        var = self._dynamics.regress(expected.factor_moments)
        return Parameters(loadings, old.intercepts, old.slopes, *var, noise, variances, old.slope_variances)
