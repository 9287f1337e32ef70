"""Keyed random streams, one per replication, usable from Python and inside compiled kernels.

A 128-bit key selects a Philox sequence. Its r-th block is the starting state of an SFC64 generator
for replication r. Moving to another replication overwrites that generator's state in place, which
costs a few nanoseconds, where building a new Generator costs about ten microseconds.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

# NumPy's sfc64_state: three words, a counter, and one word that buffers half of a 64-bit draw.
_STATE_WORDS = 5


class Streams(NamedTuple):
    """The random streams of a block of replications. `mcstudy.kernels.stream` selects one of them."""

    generator: np.random.Generator
    state: NDArray[np.uint64]
    seeds: NDArray[np.uint64]


def make_streams(key: int, count: int, first: int = 0) -> Streams:
    """The streams of `count` replications under a key, beginning with replication number `first`."""
    seeds = np.zeros((count, _STATE_WORDS), np.uint64)
    seeds[:, :3] = np.random.Philox(key=key, counter=first).random_raw(4 * count).reshape(count, 4)[:, :3]
    seeds[:, 3] = 1
    spawner = _Spawner()
    bits = np.random.SFC64(spawner)  # type: ignore[arg-type]
    memory: Any = (ctypes.c_uint64 * _STATE_WORDS).from_address(bits.ctypes.state_address)
    spawner.state = np.frombuffer(memory, np.uint64)
    return Streams(np.random.Generator(bits), spawner.state, seeds)


class _Spawner(ISpawnableSeedSequence):
    """Makes ``rng.spawn`` a function of the current replication's stream, like any other draw."""

    state: NDArray[np.uint64]

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        return np.zeros(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        children = np.random.SeedSequence([int(word) for word in self.state[:4]]).spawn(n_children)
        self.state[3] += np.uint64(1 << 48)  # The next call must give other children.
        return children

    def __reduce__(self) -> tuple[Any, ...]:
        return np.random.SeedSequence, ([int(word) for word in self.state[:4]],)
