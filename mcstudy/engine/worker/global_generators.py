"""The global random generators, seeded from each replication's stream for the functions that use them.

Seeding a global generator costs more than a small replication, so it is done only for the functions that have been
seen to use it. Between functions each is on a known course, so that a use shows as a departure from it.
"""

import contextlib
import random
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

_AT_REST = b"no seed gives this state"
_PROBES = 32


class _Global(NamedTuple):
    seed: Callable[[bytes], object]
    probe: Callable[[], Any]
    """A value that depends on the state, and may move it."""
    save: Callable[[], Any]
    restore: Callable[[Any], object]


# All are Mersenne twisters, so each adds a word of its own to the seed, or they would draw the same numbers.
_NUMPY = _Global(
    lambda seed: np.random.seed(np.frombuffer(seed + b"np..", "<u4")),
    lambda: np.random.random(),
    lambda: np.random.get_state(legacy=False),
    lambda state: np.random.set_state(state),
)
_PYTHON = _Global(
    lambda seed: random.seed(int.from_bytes(seed + b"py..", "little")), random.random, random.getstate, random.setstate
)


class GlobalGenerators:
    """NumPy's, Python's and, once it has been imported, Numba's."""

    def __init__(self) -> None:
        self.used: dict[int, list[str]] = defaultdict(list)
        """For each step, the generators that it is known to use."""
        self.surprised = False
        """Whether a step has used one that was not seeded for it, since this was last reset."""
        self._generators: dict[str, _Global] = {}
        self._course: dict[str, list[Any]] = {}
        """What each one's probes give, one after the other, if nothing else uses it."""
        self._ahead: dict[str, list[Any]] = {}
        self._saved: dict[str, Any] = {}

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[None]:
        """Take the generators over, and afterwards give the caller's states back."""
        self._take("NumPy", _NUMPY)
        self._take("Python", _PYTHON)
        self._take_numba()
        try:
            yield
        finally:
            while self._saved:
                name, state = self._saved.popitem()
                self._generators[name].restore(state)

    def seed(self, step: int, seed: bytes) -> None:
        for name in self.used[step]:
            self._generators[name].seed(seed)

    def after(self, step: int) -> dict[str, Any]:
        """Note which generators a step's calls used, and return a probe of where they left each."""
        self.surprised |= self._take_numba()
        left = {}
        for name, generator in self._generators.items():
            if (probe := generator.probe()) != self._ahead[name].pop(0):
                left[name] = probe
                if name not in self.used[step]:
                    self.used[step].append(name)
                    self.surprised = True
            if name in left or not self._ahead[name]:
                self._rest(name)
        return left

    def _take(self, name: str, generator: _Global) -> None:
        self._generators[name], self._saved[name] = generator, generator.save()
        if name not in self._course:
            generator.seed(_AT_REST)
            self._course[name] = [generator.probe() for _ in range(_PROBES)]
        self._rest(name)

    def _rest(self, name: str) -> None:
        self._generators[name].seed(_AT_REST)
        self._ahead[name] = list(self._course[name])

    def _take_numba(self) -> bool:
        if "Numba" in self._saved or "numba" not in sys.modules:
            return False
        from mcstudy.base import numba_internals as n

        self._take("Numba", _Global(n.seed_generators, n.probe_generators, n.save_generators, n.restore_generators))
        return True
