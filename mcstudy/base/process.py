"""Threads, garbage and memory in the processes that run a study."""

import atexit
import ctypes
import gc
import sys

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
"""Replications run side by side, so each gets one thread. Threaded sums would also change the last bits."""


_usual_thresholds: list[tuple[int, ...]] = []


def collect_garbage_rarely() -> None:
    """For start-up: libraries make a million lasting objects, which Python would search again and again."""
    _usual_thresholds.append(gc.get_threshold())
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def reuse_freed_memory() -> None:
    """Keep a replication's large arrays from going back to the system, only to be paged in again for the next.

    glibc keeps blocks up to the size of the largest that it has seen freed. This one is never touched.
    """
    bytes(8 << 20)


def release_memory() -> None:
    """Give the system back what this process has freed, which the C library would keep."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def collect_garbage_as_usual() -> None:
    """For replications, whose cycles may hold large arrays."""
    while _usual_thresholds:
        gc.freeze()
        gc.set_threshold(*_usual_thresholds.pop())
