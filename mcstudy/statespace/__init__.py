"""Linear Gaussian state-space models: filter, smoothers, steady state, simulation, maximum likelihood.

`predict` and `update` are the Kalman steps for use inside other kernels, and `as_data` checks a
user's (time, series) data.
"""

from mcstudy.statespace.block import ModelBlock
from mcstudy.statespace.estimation import fit
from mcstudy.statespace.families import Family, family
from mcstudy.statespace.fits import BlockFit, FamilyFit, Fit
from mcstudy.statespace.inputs import as_data
from mcstudy.statespace.kinds import Between, Invertible, Real, Stationary, Variance
from mcstudy.statespace.model import StateSpace
from mcstudy.statespace.results import Filtered, Simulated, Smoothed, SmoothedShocks, SteadyState
from mcstudy.statespace.steps import predict, update

__all__ = [
    "Between",
    "BlockFit",
    "Family",
    "FamilyFit",
    "Filtered",
    "Fit",
    "Invertible",
    "ModelBlock",
    "Real",
    "Simulated",
    "Smoothed",
    "SmoothedShocks",
    "StateSpace",
    "Stationary",
    "SteadyState",
    "Variance",
    "as_data",
    "family",
    "fit",
    "predict",
    "update",
]
