"""The parameters, and how a panel's series enter the state-space form.

The state stacks the factors and their lags, then the random walks w, then the slopes b. A random walk that is seen
without noise or a moving slope takes no state: the series' differences load on the factors' differences. Only beside
local levels or trends, which need the Kalman smoother, does such a walk take a state for its gaps.
"""

import functools
from dataclasses import dataclass

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.models.nonstationary_factors.columns import demeaned_changes, interpolate
from mcstudy.models.nonstationary_factors.inputs import Mask

VARIANCE_FLOOR = 1e-6
"""The least variance of a series' noise or random walk, as a share of the variance of its changes."""
LEVEL_SPREAD = 1000.0
"""The prior variance of a random walk's first value, in the same units."""


@dataclass(frozen=True)
class Parameters:
    """The model's parameters. Those of a part that a series lacks are zero."""

    loadings: Array
    """A row for each series: the loadings on the q factors, then on their first lags, and so on."""
    intercepts: Array
    """By series."""
    slopes: Array
    """The fixed linear trends' slopes, by series."""
    autoregression: Array
    """The factors' VAR matrices, side by side: (factor, factor times order)."""
    shock_covariance: Array
    """That of the factors' shocks u, (factor, factor)."""
    noise_variances: Array
    """The variances of the white noise, by series."""
    walk_variances: Array
    """The variances of e, the shocks to I(1) idiosyncratic components and local levels, by series."""
    slope_variances: Array
    """The variances of eta, the shocks to local slopes, by series."""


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
        self.is_complete: Mask = np.asarray(seen.all(axis=0))
        self.interpolated = x if (complete := self.is_complete.all()) else interpolate(x)
        self.changes, self.change_variances = demeaned_changes(self.interpolated)

        self.has_walk, self.has_noise, self.has_slope = (
            unit_roots | local_levels,
            ~unit_roots | local_levels,
            local_trends,
        )
        self.has_intercept = (constant | trends) & ~self.has_walk & ~local_trends
        self.has_trend = trends & ~local_trends
        self.has_gaps = ~self.is_complete if complete else (np.isfinite(self.interpolated) & ~seen).any(axis=0)
        gaps_take_states = (local_levels | local_trends).any()
        self.differenced = ~self.has_noise & ~local_trends & ~(self.has_gaps & gaps_take_states)
        self.has_state = (self.has_walk | local_trends) & ~self.differenced
        self.has_level = constant | trends | self.has_state | (self.has_walk & self.has_gaps)
        """The series whose origin is arbitrary."""

        self.loaded = factors * (lags + 1)
        self.factor_size = factors * max(order, lags + 1 + int(not self.has_noise.all()))
        self.walk_states = self.factor_size + np.arange(self.has_state.sum())
        self.slope_states = self.factor_size + len(self.walk_states) + np.arange(local_trends.sum())
        self.size = self.factor_size + len(self.walk_states) + len(self.slope_states)

    @functools.cached_property
    def _measured(self) -> Array:
        return np.where(self.differenced, np.diff(self.x, axis=0, prepend=np.nan), self.x)

    @functools.cached_property
    def measured(self) -> Array:
        """For the Kalman smoother: each level, or the difference that replaces it, with zero for a missing one."""
        return np.nan_to_num(self._measured)

    @functools.cached_property
    def weights(self) -> Array:
        """1 where `measured` is observed."""
        return np.isfinite(self._measured).astype(float)

    @functools.cached_property
    def patterns(self) -> list[tuple[Mask, np.ndarray]]:
        """The series without a state that are observed together, and the dates on which they are."""
        found: dict[bytes, list[int]] = {}
        for t, row in enumerate(self.weights > 0):
            found.setdefault((row & ~self.has_state).tobytes(), []).append(t)
        return [(np.frombuffer(row, bool), np.array(dates)) for row, dates in found.items()]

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
    return np.concatenate([parameters.loadings.T, parameters.intercepts[None], parameters.slopes[None]]).T
