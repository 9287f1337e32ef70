"""A common factor whose mean switches between two regimes (Camacho, Perez-Quiros and Poncela, 2014).

    y[t] = intercepts + loadings f[t] + u[t]
    f[t] = means[s[t]] + a[t]

The regime s is a Markov chain: 0 is expansion and 1 recession. The factor's deviation a and each series' own term u
are independent Gaussian autoregressions. `fit` estimates the model in one step; `two_step` extracts a linear factor
first. `steady_state`, `filter_weights`, `conditional_factor` and `information_gain` are the paper's closed forms.
"""

from mcstudy.models.markov_switching.closed_forms import (
    conditional_factor,
    filter_weights,
    information_gain,
    steady_state,
)
from mcstudy.models.markov_switching.estimation import Fit, TwoStepFit, fit, two_step
from mcstudy.models.markov_switching.filtering import Filtered, filter, smooth
from mcstudy.models.markov_switching.model import Parameters
from mcstudy.models.markov_switching.simulation import Simulated, simulate

__all__ = [
    "Fit",
    "Filtered",
    "Parameters",
    "Simulated",
    "TwoStepFit",
    "conditional_factor",
    "filter",
    "filter_weights",
    "fit",
    "information_gain",
    "simulate",
    "smooth",
    "steady_state",
    "two_step",
]
