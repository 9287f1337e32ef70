"""The system matrices in the form that kernels take.

    y[t] = intercept + design x[t] + sqrt(noise_variances) u[t]
    x[t] = drift + transition x[t-1] + shock_loadings e[t]

The shocks e and u have variance I, and are numbered in that order. The first state x[0] has mean
`initial_mean` and variance `initial_covariance` + k `diffuse`, as k grows without bound.

The kernels use the letters of Durbin and Koopman (2012): Z, T and R are the design, the transition and
the shock loadings; a and P the state's mean and variance; v and F a prediction error and its variance;
k its gain; r and N the smoother's weighted sum of later errors and its variance. Series are taken
one at a time (their section 6.4), so v and F are scalars and nothing is inverted.
"""

from typing import NamedTuple

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.views import at


class System(NamedTuple):
    """Contiguous float arrays. The first six lead with a date axis, of length 1 if they are constant."""

    intercept: Array
    design: Array
    noise_variances: Array
    drift: Array
    transition: Array
    shock_loadings: Array
    initial_mean: Array
    initial_covariance: Array
    diffuse: Array


def as_block(system: System) -> System:
    """The block of one system."""
    return System(*(array[None] for array in system))


@leaf(borrows=True)
def member(block: System, index: int) -> System:
    """One system of a block, whose arrays all lead with a further axis of replications."""
    return System(
        at(block.intercept, index),
        at(block.design, index),
        at(block.noise_variances, index),
        at(block.drift, index),
        at(block.transition, index),
        at(block.shock_loadings, index),
        at(block.initial_mean, index),
        at(block.initial_covariance, index),
        at(block.diffuse, index),
    )


@leaf
def is_invariant(system: System) -> bool:
    """Whether the matrices that determine variances are the same at all dates."""
    observation = system.design.shape[0] + system.noise_variances.shape[0]
    return observation + system.transition.shape[0] + system.shock_loadings.shape[0] == 4
