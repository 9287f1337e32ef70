"""One driver to a folder, without file locks, which cluster file systems often lack.

A driver writes a claim file of its own and then looks for others. It rewrites the file as a heartbeat,
with its progress. A claim lapses when its process is gone or, seen from another host, when the
heartbeat has stopped. Clocks may disagree, so a file's time is never taken to show that: the
heartbeat is watched. Shards of one split do not conflict.
"""

import contextlib
import json
import os
import random
import socket
import tempfile
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import psutil

from mcstudy.errors import InputError, RunError
from mcstudy.store.folder import RunFolder, replacing

HEARTBEAT = 2.0
LAPSE = 120.0
_WATCHED = 4 * HEARTBEAT
_verdicts: dict[Path, tuple[bytes, float]] = {}
"""For each claim of another host, what it last held, and when by this process's clock it lapses if it stays so."""


class Claim:
    def __init__(self, folder: RunFolder, shard: tuple[int, int] | None = None) -> None:
        self._folder = folder
        self._path = folder.claims / f"{uuid.uuid4().hex}.json"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self.state: dict[str, Any] = {"host": _host(), "pid": os.getpid(), "born": _birth(os.getpid())}
        self.state |= {"shard": shard and list(shard), "job": os.environ.get("MCSTUDY_DRIVER_JOB")}

    def __enter__(self) -> "Claim":
        for _ in range(3):  # Two drivers that start together both step back, and one returns first.
            self._write()
            rivals = [claim for claim in live_claims(self._folder, self._path) if self._conflicts(claim)]
            if not rivals:
                break
            self._path.unlink()
            time.sleep(random.SystemRandom().uniform(0.02, 0.2))
        else:
            raise InputError(
                f"Another driver is running in {self._folder.path} (process {rivals[0]['pid']} on "
                f"{rivals[0]['host'].partition(' ')[0]}). Wait for it, or stop it with `mcstudy cancel`. If it "
                f"has died, its claim lapses within {LAPSE:.0f} s."
            )
        remove_lapsed(self._folder)
        if not self.state["shard"]:
            self._folder.cancel.unlink(missing_ok=True)
        self._since = self._path.stat().st_mtime
        self._heart.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heart.join()
        self._path.unlink(missing_ok=True)

    def cancelled(self) -> bool:
        """Whether `mcstudy cancel` has been called since this driver started."""
        try:
            return self._folder.cancel.stat().st_mtime >= self._since
        except OSError:
            return False

    def _conflicts(self, other: dict[str, Any]) -> bool:
        mine, theirs = self.state["shard"], other["shard"]
        return not (mine and theirs and mine[1] == theirs[1] and mine[0] != theirs[0])

    def _write(self) -> None:
        with replacing(self._path) as temporary:
            temporary.write_text(json.dumps(self.state | {"beat": time.monotonic()}), encoding="utf-8")

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with contextlib.suppress(RunError):  # A full disk is reported by the write of the next part.
                self._write()


def live_claims(folder: RunFolder, but: Path | None = None) -> list[dict[str, Any]]:
    files = [f for f in sorted(folder.claims.glob("*.json")) if f != but and not f.name.startswith(".")]
    return [claim for claim in map(_read_if_live, files) if claim]


def release_jobs(folder: RunFolder) -> None:
    """Remove the claims of driver jobs, when they are known to have ended."""
    for file in folder.claims.glob("*.json"):
        with contextlib.suppress(OSError, ValueError):
            if json.loads(file.read_bytes()).get("job"):
                file.unlink()


def remove_lapsed(folder: RunFolder) -> None:
    for file in folder.claims.glob("*.json"):
        if _read_if_live(file) is None:
            file.unlink(missing_ok=True)


def _read_if_live(file: Path) -> dict[str, Any] | None:
    try:
        if file.name.startswith("."):  # Another driver's heartbeat, in the middle of being written.
            return {}
        claim: dict[str, Any] = json.loads(content := file.read_bytes())
        if claim["host"] == _host():
            born = _birth(claim["pid"])
            return claim if born is not None and abs(born - claim["born"]) < 2 else None
        return claim if _is_beating(file, content) else None
    except (OSError, ValueError, KeyError):
        return None


def _is_beating(file: Path, content: bytes) -> bool:
    """A claim that seems fresh is believed. One that seems old, or from the future, must be seen to change."""
    known, lapses = _verdicts.get(file, (None, 0.0))
    if known is not None and known != content:
        _verdicts[file] = content, time.monotonic() + LAPSE
        return True
    if -_WATCHED < _now_in(file.parent) - file.stat().st_mtime < LAPSE:
        return True
    if known is None:
        lapses = time.monotonic() + _WATCHED
        _verdicts[file] = content, lapses
        while time.monotonic() < lapses:
            time.sleep(HEARTBEAT / 8)
            if (content := file.read_bytes()) != _verdicts[file][0]:
                return _is_beating(file, content)
    return time.monotonic() < lapses


def _now_in(folder: Path) -> float:
    """The time by the clock that stamps a folder's files, which on NFS is the server's."""
    try:
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".") as probe:
            return os.fstat(probe.fileno()).st_mtime
    except OSError:
        return time.time()


def _birth(pid: int) -> float | None:
    """When a process started, in seconds after boot, or None if it has ended."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process.create_time() - psutil.boot_time()
    except psutil.Error:
        return None


def _host() -> str:
    """The host's name and, since containers may share one, its space of process ids."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()
