"""What every benchmark shares: how work is timed and how a result is stated."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """Our time and the peer's for the same work, in seconds."""

    work: str
    ours: float
    peer: float
    peer_name: str
    target: float | None = None
    """The least acceptable ratio of the peer's time to ours."""
    note: str = ""
    """What must be read beside the ratio: agreement of the results, the peer's settings."""


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of a few calls, after one call that compiles and warms caches."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)
