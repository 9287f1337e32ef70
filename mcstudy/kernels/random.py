"""Selecting a replication's random stream inside a kernel."""

import numba
import numpy as np

from mcstudy.base.streams import MOVES_IN_PLACE, Streams, move
from mcstudy.kernels.compile import leaf


def _move_in_place(streams: Streams, index: int) -> None:
    for word in range(streams.state.size):
        streams.state[word] = streams.seeds[index, word]


def _move_through_python(streams: Streams, index: int) -> None:
    with numba.objmode():
        move(streams, index)


_move = leaf(_move_in_place, borrows=True) if MOVES_IN_PLACE else numba.njit(_move_through_python)


@leaf(borrows=True)
def stream(streams: Streams, index: int) -> np.random.Generator:
    """The generator at the start of the block's `index`-th replication.

    Every call returns the same generator, moved: finish one replication's draws before the next call.
    """
    _move(streams, index)
    return streams.generator
