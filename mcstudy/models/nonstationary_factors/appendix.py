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
from mcstudy.kernels import jit
from mcstudy.models.nonstationary_factors.banded import Dynamics, Expected, inverse_root
from mcstudy.models.nonstationary_factors.blocks import Block, levels
from mcstudy.models.nonstationary_factors.estimation import Fit, assemble, checked_panel, iterate
from mcstudy.models.nonstationary_factors.inputs import Selection
from mcstudy.models.nonstationary_factors.model import VARIANCE_FLOOR, Panel, Parameters, Prior, coefficients
from mcstudy.models.nonstationary_factors.path import Places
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
        self._spans = [self._span(j) for j in (1, 2) if self._walks.size]
        self._dynamics.set_prior(prior)
        self._path = self._dynamics.new_path([self._levels, *self._spans])

    def _weigh_spans(self, p: Parameters) -> float:
        """Find each walk's rho, and its precision by (span, walk). Blocks are added as rho grows.

        Returns the walks' part of minus twice the log-likelihood, but for the squares.
        """
        variances, length = p.walk_variances[self._walks], len(self._x)
        ratio = p.noise_variances[self._walks] / variances
        self._rho = rho = ratio / (0.5 + ratio + np.sqrt(0.25 + ratio))
        needed = math.ceil(math.log(_NEGLIGIBLE) / math.log(rho.max())) if rho.size else 0
        if needed > length:
            raise InputError("The measurement noise is not small beside the random walks. Lower `noise`, or use fit.")
        if needed > len(self._spans):
            self._spans += [self._span(j) for j in range(len(self._spans) + 1, needed + 1)]
            self._path = self._dynamics.new_path([self._levels, *self._spans])
        self._precisions = np.empty((len(self._spans), rho.size))
        return _fill_precisions(rho, variances, length, self._precisions)

    def _span(self, j: int) -> Block:
        last, near = len(self._x) - 1, np.arange(j // 2)
        now = np.concatenate([np.arange(j, last + 1), j - 1 - near, last - near])
        then = np.concatenate([np.arange(last + 1 - j), near, last - (j - 1 - near)])
        return Block(self._panel, self._walks, now, then, self._x.take(now, axis=0) - self._x.take(then, axis=0), None)

    def expect(self, p: Parameters) -> Expected:
        own, noise, constant = coefficients(p).T, p.noise_variances[self._plain], self._weigh_spans(p)
        path, walks = self._path, own.take(self._walks, axis=1)
        parts = [(self._levels, own.take(self._plain, axis=1), 1 / noise)]
        parts += [(span, walks, precisions) for span, precisions in zip(self._spans, self._precisions, strict=True)]
        total, moments, sums = self._dynamics.smooth(path, p, parts)
        total += constant + len(self._x) * (noise.size * LOG_TWO_PI + np.log(noise).sum())
        return Expected(-0.5 * float(total), self._dynamics.loaded(path), moments, sums)

    def maximize(self, old: Parameters, expected: Expected) -> Parameters:
        (plain, *spans), length, walks = expected.sums, len(self._x), self._walks
        changes, noise, variances = np.empty(old.loadings.shape), old.noise_variances.copy(), old.walk_variances.copy()
        floor = VARIANCE_FLOOR * self._panel.change_variances
        change, left = self._levels.regress(plain)
        changes[self._plain], noise[self._plain] = change[:, :-2], np.maximum(left / length, floor[self._plain])
        if spans:
            hr, rr = np.array([found.hr for found in spans]), np.array([found.rr for found in spans])
            whiten = inverse_root(plain.hh[0, :-2, :-2])[0]
            terms = self._rho, self._precisions, hr, rr, whiten.T.dot(whiten)
            _update_walks(walks, length, *terms, floor, changes, noise, variances)
        self._dynamics.set_prior(self._dynamics.first_state(self._path))
        loadings, var = old.loadings + changes, self._dynamics.regress(expected.factor_moments)
        return Parameters(loadings, old.intercepts, old.slopes, *var, noise, variances, old.slope_variances)


@jit
def _fill_precisions(roots: Array, variances: Array, length: int, out: Array) -> float:
    total = 0.0
    for i in range(roots.size):
        rho = roots[i]
        precision = (1 - rho) * (1 - rho) * (1 - rho) / (1 + rho) / variances[i]
        for j in range(len(out)):
            out[j, i], precision = precision, precision * rho
        total += (length - 1) * (LOG_TWO_PI + math.log(variances[i] / ((1 - rho) * (1 - rho)))) - math.log1p(-rho * rho)
    return total


@jit
def _update_walks(
    walks: Places, length: int, roots: Array, precisions: Array, hr: Array, rr: Array, inverse: Array, floor: Array,
    changes: Array, noise: Array, variances: Array,
) -> None:  # fmt: skip
    """The walks' M-step, from their `Sums` by span and the `inverse` of the factors' summed second moments.

    The last four arrays are by series: `changes` gets those of the loadings, and the variances are replaced.
    """
    width = len(inverse)
    for i in range(walks.size):
        series, rho, squares = walks[i], roots[i], 0.0
        # The derivatives of the expected log-likelihood in the logs of the two variances.
        on_rho = 2 * (length - 1) * rho / (1 - rho) + 2 * rho * rho / (1 - rho * rho)
        for j in range(len(precisions)):
            squares += precisions[j, i] * rr[j, i]
            on_rho += precisions[j, i] * rr[j, i] * (j - 3 * rho / (1 - rho) - rho / (1 + rho))
        on_noise = -0.5 * on_rho * (1 - rho) / (1 + rho)
        on_walk, explained = 0.5 * (squares - (length - 1)) - on_noise, 0.0
        for a in range(width):
            change = with_noise = 0.0
            for j in range(len(precisions)):
                weight = precisions[j, i] * noise[series]
                with_noise += weight * hr[j, i, a]
                for b in range(width):
                    change += inverse[a, b] * weight * hr[j, i, b]
            changes[series, a] = change
            explained += change * with_noise
        noise[series] += (2 * noise[series] * on_noise - explained) / length
        variances[series] = max(variances[series] * (1 + 2 * on_walk / (length - 1)), floor[series])
