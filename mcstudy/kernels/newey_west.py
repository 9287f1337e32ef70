"""The long-run covariance of Newey and West (1987)."""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.kernels.compile import jit, leaf
from mcstudy.kernels.linalg import long_dot


def long_run_covariance(rows: Array, lags: int) -> Array:
    """`newey_west` from Python, for rows of any length."""
    size, length = rows.shape
    centred = np.zeros((size, max(length, lags + 1)))
    centred[:, :length] = rows - rows.mean(axis=1, keepdims=True)
    out = np.empty((size, size))
    _compiled(centred, np.zeros(size), int(lags), out, np.empty((size, centred.shape[1] + lags)))
    return out * (centred.shape[1] / length)


@leaf
def newey_west(rows: Array, means: Array, lags: int, out: Array, work: Array) -> None:
    """The long-run covariance of the centred rows, with Bartlett weights.

    It is the covariance of moving sums over lags + 1 dates, which `work` holds.
    """
    size, length = rows.shape
    for a in range(size):
        row, sums, mean, running = rows[a], work[a], means[a], 0.0
        for t in range(lags + 1):
            sums[t] = running = running + (row[t] - mean)
        entering, later = row[lags + 1 :], sums[lags + 1 :]
        for t in range(entering.size):
            later[t] = running = running + (entering[t] - row[t])
        for t in range(entering.size, later.size):
            later[t] = running = running - (row[t] - mean)
        for b in range(a + 1):
            out[a, b] = out[b, a] = long_dot(sums, work[b]) / (length * (lags + 1))


_compiled = jit(newey_west)
