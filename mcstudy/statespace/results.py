"""What a state-space model's methods return. Dates run down the first axis."""

from dataclasses import dataclass

from mcstudy.base.arrays import Array


@dataclass(frozen=True)
class Filtered:
    """The state given the data so far. While a state is still diffuse its variance is infinite."""

    log_likelihood: float
    """The log-likelihood of the whole sample."""
    predicted_states: Array
    """The state's mean given the earlier dates, (time, state)."""
    predicted_covariances: Array
    """Its variance, (time, state, state)."""
    states: Array
    """The state's mean given the date's own data too, (time, state)."""
    covariances: Array
    """Its variance, (time, state, state)."""
    standardized_errors: Array
    """Each series' prediction error given the past and the series before it; NaN if missing or diffuse."""


@dataclass(frozen=True)
class Smoothed:
    """The state given the whole sample."""

    log_likelihood: float
    """The log-likelihood of the whole sample."""
    states: Array
    """The state's mean, (time, state)."""
    covariances: Array
    """Its variance, (time, state, state)."""
    lag_covariances: Array
    """Cov(x[t], x[t-1]) given the sample; zero at the first date."""


@dataclass(frozen=True)
class SmoothedShocks:
    """The standardized shocks given the whole sample: the state's, then the series' noise."""

    log_likelihood: float
    """The log-likelihood of the whole sample."""
    shocks: Array
    """Their means, (time, shock)."""
    covariances: Array
    """The variance of the shocks given the sample. The smoothed shocks' own variance is I less this."""


@dataclass(frozen=True)
class SteadyState:
    """The filter far from the start of a complete sample."""

    predicted_covariance: Array
    """The state's variance given the earlier dates, (state, state)."""
    filtered_covariance: Array
    """Its variance given the date's own data too."""
    error_covariance: Array
    """The variance of the vector of one-step prediction errors."""
    gain: Array
    """The filtered state is the predicted state plus this times the prediction errors."""


@dataclass(frozen=True)
class Simulated:
    """A simulated sample, with the states and standardized shocks behind it."""

    data: Array
    """(time, series)."""
    states: Array
    """(time, state)."""
    shocks: Array
    """(time, shock). Without a burn-in the state's shocks are NaN at the first date, whose state is drawn directly."""
