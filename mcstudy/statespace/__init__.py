"""Linear Gaussian state-space models: filter, smoothers, steady state, simulation, maximum likelihood.

`predict` and `update` are the Kalman steps for use inside other kernels, and `as_data` checks a
user's (time, series) data.
"""

from mcstudy.statespace.block import ModelBlock
from mcstudy.statespace.estimation import Fit, fit
from mcstudy.statespace.inputs import as_data
from mcstudy.statespace.model import StateSpace
from mcstudy.statespace.results import Filtered, Simulated, Smoothed, SmoothedShocks, SteadyState
from mcstudy.statespace.steps import predict, update

__all__ = [
    "Filtered",
    "Fit",
    "ModelBlock",
    "Simulated",
    "Smoothed",
    "SmoothedShocks",
    "StateSpace",
    "SteadyState",
    "as_data",
    "fit",
    "predict",
    "update",
]
