"""A linear Gaussian state-space model from its system matrices."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.errors import InputError
from mcstudy.innovations import Innovations
from mcstudy.innovations.own import Shocks, custom
from mcstudy.statespace.diffuse import COLUMNS, RANK, Diffuse, new_diffuse, run_filter
from mcstudy.statespace.filtered import filtered_moments
from mcstudy.statespace.filtering import Record, new_record
from mcstudy.statespace.inputs import Declared, as_data, as_declared, checking, first_state
from mcstudy.statespace.results import Filtered, Simulated, Smoothed, SmoothedShocks, SteadyState
from mcstudy.statespace.shocks import new_shock_moments, smooth_shocks
from mcstudy.statespace.simulation import follow_shocks
from mcstudy.statespace.states import new_state_moments, smooth_states
from mcstudy.statespace.steady import new_steady_record, settle_filter
from mcstudy.statespace.system import System, as_block
from mcstudy.statespace.widening import directions, widen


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

    Args:
        design: (series, state). A matrix with one entry may be a number, and one with one row or column a vector.
        transition: (state, state).
        shock_loadings: (state, shock).
        noise_variances: One for each series, or one for all. Without it the series have no noise.
        intercept: One for each series, or one for all.
        drift: One for each state, or one for all.
        initial_mean: The first state's mean.
        initial_covariance: Its variance, (state, state).
        diffuse: The positions of the states whose first value is unknown.

    Example:
        >>> level = StateSpace(design=1, transition=1, shock_loadings=1, noise_variances=2)
        >>> level.smooth([1.0, np.nan, 4.0]).states.ravel().round(2)
        array([2. , 2.5, 3. ])
    """

    shock_count: int
    """How many shocks there are: the state's, and one for each series if there is noise."""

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
        matrices = design, transition, shock_loadings, noise_variances, intercept, drift
        self._declared = as_declared(*matrices, initial_mean, initial_covariance, diffuse)
        self.shock_count = self._declared.shock_count
        if checking.get():
            self._system = _with_first_state(self._declared)

    @functools.cached_property
    def _system(self) -> System:
        """The matrices as kernels take them."""
        return _with_first_state(self._declared)

    @functools.cached_property
    def _declared(self) -> Declared:
        """The matrices as they were given."""
        system = self._system
        return Declared(*system[:8], np.flatnonzero(np.diag(system.diffuse)).tolist(), self.shock_count)

    @classmethod
    def _from_system(cls, system: System, shock_count: int) -> "StateSpace":
        """The model of matrices that are already in the kernels' form. Nothing is checked."""
        model = cls.__new__(cls)
        model._system, model.shock_count = system, shock_count
        return model

    def _conform(self, data: ArrayLike) -> Array:
        """The data as a (time, series) array, checked against the model's shape."""
        y = as_data(data, self._system.design.shape[1])
        check_dates(map(len, self._system[:6]), len(y))
        return y

    def log_likelihood(self, data: ArrayLike) -> float:
        """The exact Gaussian log-likelihood; the diffuse one of Durbin and Koopman if a state is diffuse."""
        return self._filter(data)[2]

    def filter(self, data: ArrayLike) -> Filtered:
        """The states given the data so far. `data` is (time, series), with NaN for missing values."""
        record, diffuse, log_likelihood = self._filter(data, history=True)
        return filtered_moments(log_likelihood, record, diffuse)

    def smooth(self, data: ArrayLike) -> Smoothed:
        """The states given the whole sample. `data` is (time, series), with NaN for missing values."""
        record, diffuse, log_likelihood = self._filter(data)
        if diffuse.sizes[RANK] < diffuse.sizes[COLUMNS]:
            raise InputError(
                "The data do not determine every diffuse state. Give more observations, drop a regressor that "
                "others explain exactly, or give initial_covariance."
            )
        out = new_state_moments(*record.gains.shape)
        smooth_states(self._system, record, diffuse, out)
        return Smoothed(log_likelihood, out.means, out.covariances, out.lag_covariances)

    def smooth_shocks(self, data: ArrayLike) -> SmoothedShocks:
        """The shocks given the whole sample. `data` is (time, series), with NaN for missing values."""
        record, diffuse, log_likelihood = self._filter(data)
        length, series, size = record.gains.shape
        out = new_shock_moments(length, self._system.shock_loadings.shape[2] + series, size)
        smooth_shocks(self._system, record, diffuse, out)
        count = self.shock_count
        covariances = np.eye(count) - out.variances[out.source, :count, :count]
        return SmoothedShocks(log_likelihood, out.means[:count].T, covariances)

    def steady_state(self) -> SteadyState:
        """The limit of the filter's variances and gain."""
        system = self._system
        if any(len(matrix) > 1 for matrix in system[:6]):
            raise InputError("A model whose matrices vary by date has no steady state.")
        Z = system.design[0]
        steady = new_steady_record(*Z.shape)
        if not settle_filter(system, system.initial_covariance + system.diffuse, steady, 1_000_000):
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
        self, rng: np.random.Generator, length: int, innovations: Shocks = None, burn_in: int = 0
    ) -> Simulated:
        """Draw a sample, after `burn_in` discarded dates. The first state drawn is normal.

        Its diffuse part is at its mean. The shocks follow `innovations`, normal by default. Matrices that vary
        by date keep their first values during the burn-in.

        Args:
            rng: The generator to draw from.
            length: The number of dates.
            innovations: A law of `mcstudy.innovations`, or anything that `innovations.custom` takes.
            burn_in: How many dates to draw first and discard.

        Returns:
            The `data`, (time, series), with the `states` and `shocks` behind them.
        """
        check_lengths(length, burn_in)
        check_dates(map(len, self._system[:6]), length)
        return self._simulate(rng, length, custom(innovations), burn_in)

    def _simulate(
        self, rng: np.random.Generator, length: int, law: Innovations, burn_in: int, member: tuple[int, int] = (0, 1)
    ) -> Simulated:
        _, series, size = self._system.design.shape
        first, drawn = rng.standard_normal(size), law._draw(rng, length, self.shock_count, burn_in, member)
        x, y = np.empty((burn_in + length, size)), np.empty((length, series))
        follow_shocks(self._system, first, drawn, x, y)
        drawn[0, : self._system.shock_loadings.shape[2]] = np.nan  # The first state is drawn without them.
        return Simulated(y, x[burn_in:], drawn[burn_in:])

    def _filter(self, data: ArrayLike, history: bool = False) -> tuple[Record, Diffuse, float]:
        y = self._conform(data)
        system, A = self._widened
        record, diffuse = new_record(len(y), y.shape[1], len(A)), new_diffuse(len(y), y.shape[1], A, history)
        return record, diffuse, run_filter(system, y, record, diffuse)

    @functools.cached_property
    def _widened(self) -> tuple[System, Array]:
        """The system as the filter starts it, and its diffuse directions."""
        A = directions(self._system.diffuse)
        return self._system._replace(initial_covariance=widen(as_block(self._system), A).covariance[0]), A


def _with_first_state(declared: Declared) -> System:
    size, listed = declared.transition.shape[-1], declared.diffuse
    if declared.initial_covariance is None:
        mean, covariance, unbounded = first_state(
            declared.drift[0], declared.transition[0], declared.shock_loadings[0], listed
        )
    else:
        mean, covariance = np.zeros(size), declared.initial_covariance
        unbounded = np.diag(np.isin(np.arange(size), listed or []).astype(float))
    return System(
        *declared[:6], mean if declared.initial_mean is None else declared.initial_mean, covariance, unbounded
    )


def check_dates(dates: Iterable[int], length: int) -> None:
    """Refuse a sample that is not as long as the matrices that vary by date. `dates` are the six matrices'."""
    for name, count in zip(System._fields, dates, strict=False):
        if count not in (1, length):
            raise InputError(f"{name} has {count} dates, but the sample has {length}.")


def check_lengths(length: int, burn_in: int) -> None:
    """Refuse a sample length or burn-in that cannot be simulated."""
    whole_number("length", length, 1)
    whole_number("burn_in", burn_in, 0)
