"""Taking turns at compiling, for processes that share a folder of compiled kernels.

A process that misses Numba's cache takes that kernel's lock, looks again, and only then compiles and saves. So each
kernel is compiled once for each kind of processor, by which Numba keys it, and no two processes write one index.
A lock is a folder, since making one is atomic on every shared file system. Its holder keeps rewriting a file in it.
A process that finds a lock taken first compiles what the study will need later, so a first run compiles in parallel.
"""

import contextlib
import functools
import hashlib
import os
import shutil
import socket
import sys
import threading
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from mcstudy.base.compile_events import listener

CACHE_VARIABLE = "MCSTUDY_CACHE_DIR"
_BEAT = "holder.beat"
_BEAT_SECONDS = 1.0
_LAPSE_SECONDS = 30.0


class Turns:
    def __init__(self, warm_ups: list[Callable[[], object]] | None = None) -> None:
        self._warm_ups = warm_ups
        self._held: set[Path] = set()
        self._heart: threading.Thread | None = None

    def take(self, lock: Path) -> bool:
        """Wait a moment for a lock. A folder that cannot be written needs none."""
        try:
            if lock not in self._held:
                lock.mkdir(parents=True)
        except FileExistsError:
            if self._warm_ups and not self._held:  # With a lock in hand, two processes could wait for each other.
                with warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
                    self._warm_ups.pop(0)()
            else:
                self._wait(lock)
            return False
        except OSError:
            return True
        self._held.add(lock)
        if self._heart is None:
            self._heart = threading.Thread(target=self._beat, daemon=True)
            self._heart.start()
        return True

    def release(self, lock: Path | None = None) -> None:
        for held in self._held & ({lock} if lock else self._held):
            self._held.discard(held)
            for _ in range(2):  # A beat may be under way.
                shutil.rmtree(held, ignore_errors=True)

    def _beat(self) -> None:
        while True:
            for lock in list(self._held):
                with contextlib.suppress(OSError):
                    (lock / _BEAT).write_text(f"{_process_table()} {os.getpid()} {time.monotonic()}")
            time.sleep(_BEAT_SECONDS)

    @staticmethod
    def _wait(lock: Path) -> None:
        seen, since = None, time.monotonic()
        while lock.name in os.listdir(lock.parent):  # A listing is fresh where a lookup may come from NFS's cache.
            with contextlib.suppress(OSError):
                if (beat := (lock / _BEAT).read_bytes()) != seen:
                    seen, since = beat, time.monotonic()
            if time.monotonic() - since > _LAPSE_SECONDS or _has_ended(seen):
                shutil.rmtree(lock, ignore_errors=True)
                return
            time.sleep(min(_BEAT_SECONDS, 0.05 + (time.monotonic() - since) / 4))


@functools.cache
def _process_table() -> str:
    """A word that two processes share only if they can see each other."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}:{os.readlink(namespace) if namespace.is_symlink() else ''}"


def _has_ended(beat: bytes | None) -> bool:
    words = (beat or b"").decode(errors="replace").split()
    return len(words) == 3 and words[0] == _process_table() and not psutil.pid_exists(int(words[1]))


def _locks() -> Path | None:
    from mcstudy.base.kernel_cache import cache_root

    return root / "locks" if (root := cache_root()) else None


def is_compiling() -> bool:
    """Whether a process that shares this one's kernels holds a lock."""
    folder = _locks() if "numba" in sys.modules else None
    with contextlib.suppress(OSError):
        for beat in folder.glob(f"*/{_BEAT}") if folder else ():
            if time.time() - beat.stat().st_mtime < _LAPSE_SECONDS:
                return True
    return False


@functools.cache
def compile_in_turns() -> None:
    """Have this process take turns with the others that share its kernels."""
    from numba.core import event

    from mcstudy.base.kernel_cache import WARM_UPS
    from mcstudy.base.numba_internals import intercept_cache

    if (folder := _locks()) is None:
        return
    turns = Turns(WARM_UPS)

    def lock_of(kernel: str) -> Path:
        return folder / hashlib.sha256(kernel.encode(errors="replace")).hexdigest()[:16]

    def look(load: Callable[[], Any]) -> Any:
        with contextlib.suppress(OSError, EOFError):  # Another node is replacing the index.
            return load()

    def load_or_take_turn(kernel: str, load: Callable[[], Any]) -> Any:
        while (found := look(load)) is None:
            if turns.take(lock_of(kernel)):
                if (found := look(load)) is not None:
                    turns.release(lock_of(kernel))
                break
        return found

    def save_and_release(kernel: str, save: Callable[[], None]) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the others a compilation.
            save()
        turns.release(lock_of(kernel))

    intercept_cache(load_or_take_turn, save_and_release)
    # A compilation that fails saves nothing.
    event.register("numba:compiler_lock", listener(lambda _: None, on_end=lambda _: turns.release()))
