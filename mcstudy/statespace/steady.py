"""The steady state of a time-invariant system on complete data. The letters are those of `system`."""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels import jit
from mcstudy.kernels.linalg import copy
from mcstudy.statespace.filtering import FILTERED, PREDICTED, Record, new_record, predict_date, update_date
from mcstudy.statespace.sparse import find_entries
from mcstudy.statespace.steps import has_settled
from mcstudy.statespace.system import System


def new_steady_record(series: int, states: int) -> Record:
    """A record of one date, with room for the next date's variance."""
    return new_record(1, series, states)._replace(covariances=np.empty((2, 2, states, states)))


@jit
def settle_filter(system: System, start: Array, steady: Record, max_steps: int) -> bool:
    """Iterate the predicted variance from `start` in a steady record. Returns whether it settled."""
    P, filtered, following = steady.covariances[0, PREDICTED], steady.covariances[0, FILTERED], steady.covariances[1, 0]
    Z, noise, T, R = system.design[0], system.noise_variances[0], system.transition[0], system.shock_loadings[0]
    steady.source[0] = 0
    find_entries(system.transition, steady.entries)
    copy(start, P)
    for _ in range(max_steps):
        # Any finite values stand for the data.
        update_date(Z, noise, noise, steady.covariances[0], steady.gains[0], steady.precisions[0])
        predict_date(T, steady.entries, R, filtered, following, steady.work)
        if has_settled(following, P):
            return True
        copy(following, P)
    return False
