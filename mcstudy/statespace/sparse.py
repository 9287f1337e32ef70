"""Products with a transition matrix that skip its zeros. Most large models have about two entries a row."""

import numpy as np
from numpy.typing import NDArray

from mcstudy.base.arrays import Array
from mcstudy.kernels import leaf

Entries = NDArray[np.uint32]
"""Row 0 holds the number of entries that are not zero. Each later row is an entry's row and column."""

ROUNDING = 1e-14
"""Two opposite entries below this are a rotation's sin(pi), and stand for zero."""


def without_rounding(transitions: Array) -> Array:
    """A copy of dated transitions in which such entries are zero."""
    small = (np.abs(transitions) < ROUNDING) & (transitions != 0)
    return np.where(small & small.mT, 0.0, transitions)


@leaf
def find_entries(transitions: Array, entries: Entries) -> None:
    """List the entries that are not zero at some date."""
    count = 0
    for i in range(transitions.shape[1]):
        for j in range(transitions.shape[1]):
            for t in range(transitions.shape[0]):
                value, opposite = abs(transitions[t, i, j]), abs(transitions[t, j, i])
                if value != 0.0 and not (value < ROUNDING and 0.0 < opposite < ROUNDING):
                    count += 1
                    entries[count, 0], entries[count, 1] = i, j
                    break
    entries[0, 0] = count


@leaf
def move(T: Array, entries: Entries, back: int, a: Array, columns: int, out: Array) -> None:
    """The first `columns` of ``out = T @ a``, or with `back` = 1 of ``T.T @ a``."""
    for i in range(T.shape[0]):
        for j in range(columns):
            out[i, j] = 0.0
    for entry in range(1, entries[0, 0] + 1):
        i, k, value = entries[entry, back], entries[entry, 1 - back], T[entries[entry, 0], entries[entry, 1]]
        for j in range(columns):
            out[i, j] += value * a[k, j]


@leaf
def move_covariance(T: Array, entries: Entries, back: int, P: Array, out: Array, work: Array) -> None:
    """``out = T @ P @ T.T``, or with `back` = 1 ``T.T @ P @ T``. `out` may be P, and `work` is shaped like it."""
    size = T.shape[0]
    move(T, entries, back, P, size, work)
    for i in range(size):
        for j in range(i):
            work[i, j], work[j, i] = work[j, i], work[i, j]
    move(T, entries, back, work, size, out)
    for i in range(size):
        for j in range(i):
            out[j, i] = out[i, j]
