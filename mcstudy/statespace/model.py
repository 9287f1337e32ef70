"""A linear Gaussian state-space model from its system matrices."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.innovations import Innovations, normal
from mcstudy.kernels import jit
from mcstudy.statespace import filtering, shocks, states
from mcstudy.statespace.filtering import FILTERED, PREDICTED, Record, new_record
from mcstudy.statespace.inputs import as_covariance, as_data, as_dated, as_floats, first_state
from mcstudy.statespace.results import Filtered, Simulated, Smoothed, SmoothedShocks, SteadyState
from mcstudy.statespace.simulation import simulate_path
from mcstudy.statespace.steady import settle_filter
from mcstudy.statespace.system import System


class StateSpace:
    """The model ::

        y[t] = intercept + design x[t] + sqrt(noise_variances) u[t]
        x[t] = drift + transition x[t-1] + shock_loadings e[t]

    The shocks have mean 0 and variance I. They are numbered from 0: first e, then, if `noise_variances`
    is given, one u for each series. Correlated noise belongs in the state. Any of the six matrices may
    lead with a date axis.

    By default the first state is stationary, and exactly diffuse along any unit or explosive roots.
    `diffuse` lists the diffuse states instead. `initial_mean` and `initial_covariance` replace the
    stationary moments; with the latter, only the listed states are diffuse.
    """

    _system: System
    """The matrices as kernels take them."""
    shock_count: int

    def __init__(
        self,
        design: ArrayLike,
        transition: ArrayLike,
        shock_loadings: ArrayLike,
        noise_variances: ArrayLike | None = None,
        *,
        intercept: ArrayLike = 0.0,
        drift: ArrayLike = 0.0,
        initial_mean: ArrayLike | None = None,
        initial_covariance: ArrayLike | None = None,
        diffuse: Sequence[int] | None = None,
    ) -> None:
        Z, T = as_floats("design", design), as_floats("transition", transition)
        R = as_floats("shock_loadings", shock_loadings)
        if 0 in (Z.size, T.size, R.size):
            raise InputError("design, transition and shock_loadings must not be empty.")
        size = T.shape[-1] if T.ndim else 1
        series = Z.shape[-2] if Z.ndim > 1 else max(Z.size // size, 1)
        own = R.shape[-1] if R.ndim > 1 else max(R.size // size, 1)
        dated = (
            as_dated("intercept", intercept, (series,)),
            as_dated("design", Z, (series, size)),
            as_dated("noise_variances", 0.0 if noise_variances is None else noise_variances, (series,)),
            as_dated("drift", drift, (size,)),
            as_dated("transition", T, (size, size)),
            as_dated("shock_loadings", R, (size, own)),
        )
        if (dated[2] < 0).any():
            raise InputError("noise_variances must not be negative.")
        listed = None if diffuse is None else list(diffuse)
        if listed and (len(set(listed)) < len(listed) or not set(listed) <= set(range(size))):
            raise InputError(f"diffuse must list states once each, by position from 0 to {size - 1}; got {listed}.")
        if initial_covariance is None:
            mean, covariance, unbounded = first_state(dated[3][0], dated[4][0], dated[5][0], listed)
        else:
            mean, covariance = np.zeros(size), as_covariance("initial_covariance", initial_covariance, size)
            unbounded = np.diag(np.isin(np.arange(size), listed or []).astype(float))
        if initial_mean is not None:
            mean = as_dated("initial_mean", initial_mean, (size,))[0]
        self._system = System(*dated, mean, covariance, unbounded)
        self.shock_count = own if noise_variances is None else own + series

    @classmethod
    def _from_system(cls, system: System, shock_count: int) -> "StateSpace":
        """The model of matrices that are already in the kernels' form. Nothing is checked."""
        model = cls.__new__(cls)
        model._system, model.shock_count = system, shock_count
        return model

    def _conform(self, data: ArrayLike) -> Array:
        """The data as a (time, series) array, checked against the model's shape."""
        y = as_data(data, self._system.design.shape[1])
        self._check_length(len(y))
        return y

    def log_likelihood(self, data: ArrayLike) -> float:
        """The exact Gaussian log-likelihood; the diffuse one of Durbin and Koopman if a state is diffuse."""
        return self._filter(data)[1]

    def filter(self, data: ArrayLike) -> Filtered:
        """Run the Kalman filter."""
        record, log_likelihood, diffuse_dates = self._filter(data)
        covariances, precisions = record.covariances[record.source], record.precisions[record.source]
        unbounded = record.diffuse_covariances[:diffuse_dates]
        covariances[:diffuse_dates][unbounded != 0] = np.copysign(np.inf, unbounded[unbounded != 0])
        return Filtered(
            log_likelihood,
            record.means[:, PREDICTED],
            covariances[:, PREDICTED],
            record.means[:, FILTERED],
            covariances[:, FILTERED],
            np.where(precisions > 0, record.errors * np.sqrt(precisions), np.nan),
        )

    def smooth(self, data: ArrayLike) -> Smoothed:
        """Run the filter and the state smoother."""
        record, log_likelihood, diffuse_dates = self._filter(data)
        length, _, size = record.means.shape
        if diffuse_dates == length and record.diffuse_covariances[-1, FILTERED].any():
            raise InputError(
                "The data do not determine every diffuse state. Give more observations, or initial_covariance."
            )
        out = states.new_state_moments(length, size)
        _smooth_states(self._system, record, diffuse_dates, out)
        return Smoothed(log_likelihood, out.means, out.covariances, out.lag_covariances)

    def smooth_shocks(self, data: ArrayLike) -> SmoothedShocks:
        """Run the filter and the disturbance smoother."""
        record, log_likelihood, _ = self._filter(data)
        length, series, size = record.gains.shape
        out = shocks.new_shock_moments(length, self._system.shock_loadings.shape[2] + series, size)
        _smooth_shocks(self._system, record, out)
        count = self.shock_count
        covariances = np.eye(count) - out.variances[out.source, :count, :count]
        return SmoothedShocks(log_likelihood, out.means[:count].T, covariances)

    def steady_state(self) -> SteadyState:
        """The limit of the filter's variances and gain."""
        system = self._system
        if any(len(matrix) > 1 for matrix in system[:6]):
            raise InputError("A model whose matrices vary by date has no steady state.")
        Z = system.design[0]
        steady = new_record(1, *Z.shape)
        if not _settle_filter(system, system.initial_covariance + system.diffuse, steady, 1_000_000):
            raise InputError(
                "The filter does not settle: a state with a unit root has no shock, or no series reveals it."
            )
        predicted, filtered = steady.covariances[0]
        errors = Z @ predicted @ Z.T + np.diag(system.noise_variances[0])
        gain = np.zeros(Z.shape[::-1])
        for i, k in enumerate(steady.gains[0]):
            gain += np.outer(k, np.eye(len(Z))[i] - Z[i] @ gain)
        return SteadyState(predicted, filtered, errors, gain)

    def simulate(
        self, rng: np.random.Generator, length: int, innovations: Innovations | None = None, burn_in: int = 0
    ) -> Simulated:
        """Draw a sample, after `burn_in` discarded dates. The first state drawn is normal.

        Its diffuse part is at its mean. The shocks follow `innovations`, normal by default.
        """
        check_lengths(length, burn_in)
        self._check_length(length)
        if burn_in and any(len(matrix) > 1 for matrix in self._system[:6]):
            raise InputError("A model whose matrices vary by date cannot have a burn-in.")
        _, series, size = self._system.design.shape
        drawn, x = np.empty((burn_in + length, self.shock_count)), np.empty((burn_in + length, size))
        y, sampler = np.empty((length, series)), (innovations or normal())._sampler(self.shock_count)
        _simulate(rng, self._system, sampler, drawn, x, y, np.empty((size, size)))
        drawn[0, : self._system.shock_loadings.shape[2]] = np.nan  # The first state is drawn without them.
        return Simulated(y, x[burn_in:], drawn[burn_in:])

    def _filter(self, data: ArrayLike) -> tuple[Record, float, int]:
        y = self._conform(data)
        record = new_record(*y.shape, self._system.initial_mean.size)
        return record, *_run_filter(self._system, y, record)

    def _check_length(self, length: int) -> None:
        for name, matrix in zip(System._fields, self._system[:6], strict=False):
            if len(matrix) not in (1, length):
                raise InputError(f"{name} has {len(matrix)} dates, but the sample has {length}.")


def check_lengths(length: int, burn_in: int) -> None:
    """Refuse a sample length or burn-in that cannot be simulated."""
    whole_number("length", length, 1)
    whole_number("burn_in", burn_in, 0)


_run_filter = jit(filtering.run_filter)
_settle_filter = jit(settle_filter)
_simulate = jit(simulate_path)


@jit
def _smooth_states(system: System, record: Record, diffuse_dates: int, out: states.StateMoments) -> None:
    states.smooth_state_means(system, record, diffuse_dates, out)
    states.smooth_state_covariances(system, record, diffuse_dates, out)


@jit
def _smooth_shocks(system: System, record: Record, out: shocks.ShockMoments) -> None:
    shocks.smooth_shock_means(system, record, out)
    shocks.smooth_shock_variances(system, record, out)
