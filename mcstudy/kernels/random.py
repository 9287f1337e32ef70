"""Selecting a replication's random stream inside a kernel."""

import numpy as np

from mcstudy.base.streams import Streams
from mcstudy.kernels.compile import leaf


@leaf(borrows=True)
def stream(streams: Streams, index: int) -> np.random.Generator:
    """The generator at the start of the block's `index`-th replication.

    Every call returns the same generator, moved: finish one replication's draws before the next call.
    """
    for word in range(streams.state.size):
        streams.state[word] = streams.seeds[index, word]
    return streams.generator
