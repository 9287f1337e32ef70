"""The long-run covariance of Newey and West (1987), with Bartlett weights.

It is the covariance of the centred series' moving sums over lags + 1 dates, divided by lags + 1. The sums run on past
the last date, until they are empty. `moving_sums` gives them inside a pipeline of stages.
"""

from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels.stages import INSIDE, LENGTH, Stage, Stages


def long_run_covariance(rows: Array, lags: int) -> Array:
    """For series that lie along the rows."""
    size, length = rows.shape
    changes = np.zeros((size, length + lags + 1))
    changes[:, :length] = centred = rows - rows.mean(axis=1, keepdims=True)
    changes[:, lags + 1 :] -= centred
    sums = changes.cumsum(axis=1)
    return sums @ sums.T / (length * (lags + 1))


def moving_sums(stages: Stages, stage: Stage, columns: Any, totals: Any, lags: int) -> list[Any]:
    """Those of some columns, which are centred in place. The slots `totals` hold the columns' sums."""
    centred = (stage.column(columns) - stage.slot(totals) / stage.slot(LENGTH)) * stage.column(INSIDE)
    places = stages.slots(len(columns))
    sums = stage.slot(places) + (centred - stage.column(columns, -lags - 1))
    stage.record(columns, centred)
    stage.store(places, sums)
    return list(sums)
