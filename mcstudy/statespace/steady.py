"""The steady state of a time-invariant system on complete data. The letters are those of `system`."""

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf
from mcstudy.kernels.linalg import copy
from mcstudy.statespace.filtering import FILTERED, PREDICTED, Record, update_date
from mcstudy.statespace.shocks import ShockMoments, step_variances_back
from mcstudy.statespace.steps import has_settled, predict_covariance
from mcstudy.statespace.system import System


@leaf
def settle_filter(system: System, start: Array, steady: Record, max_steps: int) -> bool:
    """Iterate the predicted variance from `start` in a record of one date. Returns whether it settled."""
    P, following = steady.covariances[0, PREDICTED], steady.diffuse_covariances[0, PREDICTED]
    noise = system.noise_variances[0]
    steady.source[0] = 0
    copy(start, P)
    for _ in range(max_steps):
        update_date(system.design[0], noise, noise, steady, 0, False)  # Any finite values stand for data.
        copy(steady.covariances[0, FILTERED], following)
        predict_covariance(following, system.transition[0], system.shock_loadings[0], steady.work)
        if has_settled(following, P):
            return True
        copy(following, P)
    return False


@leaf
def settle_smoother(system: System, steady: Record, out: ShockMoments, max_steps: int) -> bool:
    """Iterate N from its value in `out`, which has one date, at the steady gains. Returns whether it settled."""
    settled, steps = False, 0
    while not settled and steps < max_steps:
        settled = step_variances_back(system, steady, 0, out)
        steps += 1
    return settled
