"""Keyed random streams, one per replication, usable from Python and inside compiled kernels.

A 128-bit key selects a Philox sequence. Its r-th block is the starting state of an SFC64 generator
for replication r. Moving to another replication overwrites that generator's state in place, which
costs a few nanoseconds, where building a new Generator costs about ten microseconds. How NumPy lays that state
out in memory is private, so it is checked at import; if it differs, the state is set the public way.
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
    """The one generator, which is moved from stream to stream."""
    state: NDArray[np.uint64]
    """Its state, through which it is moved. Leave it alone."""
    seeds: NDArray[np.uint64]
    """The first state of each stream, (replication, 4). Its length is the block's."""


def make_streams(key: int, count: int, first: int = 0) -> Streams:
    """The streams of `count` replications under a key, beginning with replication number `first`."""
    seeds = np.zeros((count, _STATE_WORDS), np.uint64)
    seeds[:, :3] = np.random.Philox(key=key, counter=first).random_raw(4 * count).reshape(count, 4)[:, :3]
    seeds[:, 3] = 1
    spawner = _Spawner()
    spawner.bits = bits = np.random.SFC64(spawner)  # type: ignore[arg-type]
    state = _memory_of(bits) if MOVES_IN_PLACE else np.zeros(_STATE_WORDS, np.uint64)
    return Streams(np.random.Generator(bits), state, seeds)


def move(streams: Streams, index: int) -> None:
    """Put the generator at the start of the block's `index`-th replication."""
    if MOVES_IN_PLACE:
        streams.state[:] = streams.seeds[index]
    else:
        _set_words(streams.generator.bit_generator, streams.seeds[index, :4])


def words_of(bits: Any) -> list[int]:
    """An SFC64's three words and its counter."""
    return list(bits.state["state"]["state"].tolist())


def _set_words(bits: Any, words: Any, buffered: int | None = None) -> None:
    state = {"bit_generator": "SFC64", "state": {"state": np.array(words, np.uint64)}}
    bits.state = state | {"has_uint32": int(buffered is not None), "uinteger": buffered or 0}


def _memory_of(bits: Any) -> NDArray[np.uint64]:
    memory: Any = (ctypes.c_uint64 * _STATE_WORDS).from_address(bits.ctypes.state_address)
    return np.frombuffer(memory, np.uint64)


def _layout_is_known() -> bool:
    """Whether a state that is set the public way shows in memory where it is expected."""
    bits = np.random.SFC64(0)
    try:
        _set_words(bits, [11, 22, 33, 44], buffered=55)
        memory = _memory_of(bits)
    except (AttributeError, TypeError):
        return False
    return memory[:4].tolist() == [11, 22, 33, 44] and sorted(memory[4:].view(np.uint32).tolist()) == [1, 55]


MOVES_IN_PLACE = _layout_is_known()


class _Spawner(ISpawnableSeedSequence):
    """Makes ``rng.spawn`` a function of the current replication's stream, like any other draw."""

    bits: Any

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        return np.zeros(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        state = self.bits.state
        children = np.random.SeedSequence(words_of(self.bits)).spawn(n_children)
        state["state"]["state"][3] += np.uint64(1 << 48)  # The next call must give other children.
        self.bits.state = state
        return children

    def __reduce__(self) -> tuple[Any, ...]:
        return np.random.SeedSequence, (words_of(self.bits),)
