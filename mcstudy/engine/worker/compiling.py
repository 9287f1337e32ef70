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

CACHE_VARIABLE = "MCSTUDY_CACHE_DIR"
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
                    (lock / "beat").write_text(f"{_process_table()} {os.getpid()} {time.monotonic()}")
            time.sleep(_BEAT_SECONDS)

    @staticmethod
    def _wait(lock: Path) -> None:
        seen, since = None, time.monotonic()
        while lock.name in os.listdir(lock.parent):  # A listing is fresh where a lookup may come from NFS's cache.
            with contextlib.suppress(OSError):
                if (beat := (lock / "beat").read_bytes()) != seen:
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


def is_compiling() -> bool:
    """Whether a process that shares this one's kernels holds a lock."""
    if "numba" not in sys.modules:
        return False
    from mcstudy.base.kernel_cache import cache_root

    with contextlib.suppress(OSError):
        for beat in root.glob("*/*/*.lock/beat") if (root := cache_root()) else ():
            if time.time() - beat.stat().st_mtime < _LAPSE_SECONDS:
                return True
    return False


@functools.cache
def compile_in_turns() -> None:
    """Have Numba's cache take turns. Its class is not public; if that has changed, each process compiles for itself."""
    from numba.core import caching, event

    from mcstudy.base.kernel_cache import WARM_UPS

    cache_class: Any = getattr(caching, "Cache", None)
    if not all(hasattr(cache_class, name) for name in ("load_overload", "save_overload", "cache_path")):
        return
    load, save, turns = cache_class.load_overload, cache_class.save_overload, Turns(WARM_UPS)

    def lock_of(cache: Any) -> Path:
        return Path(
            cache.cache_path, f"{hashlib.sha256(repr(cache).split(' at 0x')[0].encode()).hexdigest()[:16]}.lock"
        )

    def look(cache: Any, *arguments: Any) -> Any:
        with contextlib.suppress(OSError, EOFError):  # Another node is replacing the index.
            return load(cache, *arguments)

    def load_or_take_turn(cache: Any, *arguments: Any) -> Any:
        while (found := look(cache, *arguments)) is None:
            if turns.take(lock_of(cache)):
                if (found := look(cache, *arguments)) is not None:
                    turns.release(lock_of(cache))
                break
        return found

    def save_and_release(cache: Any, *arguments: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the others a compilation.
            save(cache, *arguments)
        turns.release(lock_of(cache))

    class AfterFailure(event.Listener):
        depth = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1

        def on_end(self, _: Any) -> None:
            self.depth -= 1
            if not self.depth:
                turns.release()

    cache_class.load_overload, cache_class.save_overload = load_or_take_turn, save_and_release
    event.register("numba:compiler_lock", AfterFailure())
