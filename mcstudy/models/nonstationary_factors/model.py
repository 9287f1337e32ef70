"""The parameters, and how a panel's series enter the state-space form.

The state stacks the factors and their lags, then the random walks w, then the slopes b. A random walk that is seen
without noise, gaps or a moving slope takes no state: the series' differences load on the factors' differences.
"""

from dataclasses import dataclass

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.models.nonstationary_factors.inputs import Mask

VARIANCE_FLOOR = 1e-6
"""The least variance of a series' noise or random walk, as a share of the variance of its changes."""


@dataclass(frozen=True)
class Parameters:
    """The model's parameters. Those of a part that a series lacks are zero."""

    loadings: Array
    """A row for each series: the loadings on the q factors, then on their first lags, and so on."""
    intercepts: Array
    slopes: Array
    autoregression: Array
    """The factors' VAR matrices, side by side."""
    shock_covariance: Array
    noise_variances: Array
    walk_variances: Array
    """The variances of e, the shocks to I(1) idiosyncratic components and local levels."""
    slope_variances: Array
    """The variances of eta, the shocks to local slopes."""


@dataclass(frozen=True)
class Prior:
    """The first state's distribution, which stays fixed while EM runs.

    For a series without noise it describes the series' own first value, in place of its random walk's.
    """

    mean: Array
    covariance: Array


class Panel:
    """The data and the model's structure, with all that does not change between EM steps."""

    def __init__(
        self,
        x: Array,
        factors: int,
        lags: int,
        order: int,
        *,
        constant: Mask,
        trends: Mask,
        unit_roots: Mask,
        local_levels: Mask,
        local_trends: Mask,
    ) -> None:
        self.x, self.factors, self.lags, self.order = x, factors, lags, order
        self.dates = np.arange(len(x), dtype=float)
        self.observed = seen = np.isfinite(x)
        self.interpolated = _interpolate(x)
        self.change_variances = np.nanvar(np.diff(self.interpolated, axis=0), axis=0)

        self.has_walk, self.has_noise, self.has_slope = (
            unit_roots | local_levels,
            ~unit_roots | local_levels,
            local_trends,
        )
        self.has_intercept = (constant | trends) & ~self.has_walk & ~local_trends
        self.has_trend = trends & ~local_trends
        gaps = (np.isfinite(self.interpolated) & ~seen).any(axis=0)
        self.differenced = ~self.has_noise & ~gaps & ~local_trends
        self.has_state = (self.has_walk | local_trends) & ~self.differenced
        self.has_level = constant | trends | self.has_state
        """The series whose origin is arbitrary."""

        self.loaded = factors * (lags + 1)
        self.factor_size = factors * max(order, lags + 1 + int(not self.has_noise.all()))
        self.walk_states = self.factor_size + np.arange(self.has_state.sum())
        self.slope_states = self.factor_size + len(self.walk_states) + np.arange(local_trends.sum())
        self.size = self.factor_size + len(self.walk_states) + len(self.slope_states)

        measured = np.where(self.differenced, np.diff(x, axis=0, prepend=np.nan), x)
        self.weights = np.isfinite(measured).astype(float)
        """1 where a level, or the difference that replaces it, is observed."""
        self.measured = np.nan_to_num(measured)
        patterns: dict[bytes, list[int]] = {}
        for t, row in enumerate(self.weights > 0):
            patterns.setdefault((row & ~self.has_state).tobytes(), []).append(t)
        self.patterns = [(np.frombuffer(row, bool), np.array(dates)) for row, dates in patterns.items()]
        """The series without a state that are observed together, and the dates on which they are."""

    def regressors(self, differenced: bool) -> Array:
        """The matrix that turns (factor state, 1, t) into (loaded factors, 1, t), or into their differences."""
        out = np.eye(self.loaded + 2, self.factor_size + 2)
        out[-2:] = 0.0
        if differenced:
            out[:-2, :-2] -= np.eye(self.loaded, self.factor_size, self.factors)
            out[-1, -2] = 1.0
        else:
            out[-2:, -2:] = np.eye(2)
        return out

    def measurement(self, parameters: Parameters) -> Array:
        """The coefficients of each series, as it is measured, on (factor state, 1, t)."""
        own = coefficients(parameters)
        return np.where(self.differenced[:, None], own @ self.regressors(True), own @ self.regressors(False))

    def transition(self, parameters: Parameters) -> Array:
        out, m = np.eye(self.size), self.factor_size
        out[:m, :m] = np.eye(m, k=-self.factors)
        out[: self.factors, : self.factors * self.order] = parameters.autoregression
        out[self.walk_states[self.has_slope[self.has_state]], self.slope_states] = 1.0
        return out


def coefficients(parameters: Parameters) -> Array:
    """Each series' coefficients on (loaded factors, 1, t)."""
    return np.column_stack([parameters.loadings, parameters.intercepts, parameters.slopes])


def _interpolate(x: Array) -> Array:
    """Straight lines across gaps. Missing values at either end stay missing."""
    out, dates = x.copy(), np.arange(len(x))
    for i in np.flatnonzero(np.isnan(x).any(axis=0)):
        seen = np.isfinite(x[:, i])
        out[:, i] = np.interp(dates, dates[seen], x[seen, i], left=np.nan, right=np.nan)
    return out
