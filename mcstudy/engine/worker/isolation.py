"""Running blocks in a child process, so that a crash or a hang costs one replication and no worker.

The child marks each call in shared memory. When it dies or overstays, the guard reads the mark, starts
another child, and runs the block again with that one call recorded as failed.
"""

import collections
import contextlib
import dataclasses
import mmap
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from typing import Any

import psutil

from mcstudy.base.process import ONE_THREAD
from mcstudy.engine.worker.calls import CELL, COMPILING, COUNT, MARKER_FIELDS, REPLICATION, STEP
from mcstudy.engine.worker.messages import Block, Done, Stretch
from mcstudy.engine.worker.shipping import Program
from mcstudy.errors import RunError

TIMED_OUT = "TimeoutError: still running after "
CRASHED = "Crash: the process ended "
_POLL_SECONDS = 0.05
_LONGEST_POLL = 0.5
"""A poll that lasts longer was suspended with its job, and counts towards a time limit as a usual one."""
_FROM_OUTSIDE = (-signal.SIGTERM, -9)


class Closing(RunError):
    """The guard was closed while it had a block, which another worker can take."""


class _Died(Exception):
    pass


class Guard:
    def __init__(self, program: Program, timeout: float | None) -> None:
        self._program = program
        self._timeout = timeout
        self._child: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()
        self._loaded = False
        self._fatal_setups: dict[tuple[int, int, int], str] = {}

    def run(self, block: Block) -> Done:
        strikes: collections.Counter[tuple[int, int, int]] = collections.Counter()
        rest: list[Stretch] = []
        block.fatal |= self._fatal_setups
        while True:
            try:
                self._load()
                self._send(block)
                done: Done = self._receive(self._timeout or block.timeout)
                done.rest += rest
                return done
            except _Died as died:
                how, attempts = died.args
            step, count = self._marker[STEP], self._marker[COUNT]
            cell, replication = self._marker[CELL], self._marker[REPLICATION]
            call = (cell, step, replication) if step else (0, 0, 0)
            if step and count > 1:
                block = dataclasses.replace(block, singly=True)
                continue
            strikes[call] += 1
            if not step and strikes[call] >= 4:
                raise RunError(f"A worker's process keeps ending outside any replication: {how}.")
            if step and strikes[call] >= attempts:
                block.fatal[call] = how
                if replication < 0:
                    self._fatal_setups[call] = how
                rest += _cut_after(block, cell, replication)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            child = self._child
        if child:
            child.kill()
            child.wait()
            with contextlib.suppress(OSError):
                os.unlink(self._marker_file)

    def launch(self) -> None:
        """Start the child, which loads the program while the caller does something else."""
        handle, self._marker_file = tempfile.mkstemp(prefix="mcstudy-marker-")
        with open(handle, "r+b") as file:
            file.truncate(8 * MARKER_FIELDS)
            self._marker = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
        command = [sys.executable, "-P", "-m", "mcstudy.engine.worker", self._marker_file, str(os.getpid())]
        with self._lock:
            if self._closed:
                os.unlink(self._marker_file)
                raise Closing("The worker is closing.")
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | ONE_THREAD,
                start_new_session=True,  # Ctrl-C is for the driver, which ends its children itself.
            )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=_read_replies, args=(self._child, self._replies), daemon=True).start()
        self._loaded = False
        self._send(self._program)

    def _load(self) -> None:
        if self._child is None:
            self.launch()
        try:
            if not self._loaded:
                self._receive(None)
                self._loaded = True
        except _Died:
            raise
        except Exception:
            self._end()
            raise

    def _send(self, request: Any) -> None:
        assert self._child and self._child.stdin
        with contextlib.suppress(OSError):
            pickle.dump(request, self._child.stdin, pickle.HIGHEST_PROTOCOL)
            self._child.stdin.flush()

    def _receive(self, limit: float | None) -> Any:
        seen, running, polled = None, 0.0, time.monotonic()
        while True:
            try:
                reply = self._replies.get(timeout=_POLL_SECONDS if limit else None)
                break
            except queue.Empty:
                mark, earlier, polled = self._marker.tolist(), polled, time.monotonic()
                if mark != seen or not mark[STEP] or mark[COMPILING]:
                    seen, running = mark, 0.0
                elif not self._suspended():
                    running += polled - earlier if polled - earlier < _LONGEST_POLL else _POLL_SECONDS
                if limit and running > limit:
                    self._end()
                    raise _Died(f"{TIMED_OUT}{limit:g} s", 1) from None
        if reply is _Died:
            code = self._end()
            how = f"killed by {_signal_name(-code)}" if code < 0 else f"exit status {code}"
            # A crash must repeat before it is blamed on the replication; a kill may have come from outside.
            raise _Died(f"{CRASHED}({how})", 3 if code in _FROM_OUTSIDE else 2)
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _suspended(self) -> bool:
        with contextlib.suppress(psutil.Error):
            return self._child is not None and psutil.Process(self._child.pid).status() == psutil.STATUS_STOPPED
        return False

    def _end(self) -> int:
        child, self._child = self._child, None
        assert child and child.stdin
        child.kill()
        for tidy in (child.stdin.close, lambda: os.unlink(self._marker_file)):
            with contextlib.suppress(OSError):
                tidy()
        return child.wait()


def _signal_name(number: int) -> str:
    return next((known.name for known in signal.Signals if known == number), f"signal {number}")


def _read_replies(child: "subprocess.Popen[bytes]", replies: "queue.SimpleQueue[Any]") -> None:
    assert child.stdout
    with contextlib.suppress(Exception), child.stdout:
        while True:
            replies.put(pickle.load(child.stdout))
    replies.put(_Died)


def _cut_after(block: Block, cell: int, replication: int) -> list[Stretch]:
    """End a block at a replication, so that it is sure to get that far, and return the rest."""
    for k, stretch in enumerate(block.stretches):
        if stretch.cell == cell and stretch.start <= replication < stretch.stop:
            rest = [stretch._replace(start=replication + 1), *block.stretches[k + 1 :]]
            block.stretches = [*block.stretches[:k], stretch._replace(stop=replication + 1, audit=0)]
            block.seconds *= 4
            return [left for left in rest if left.start < left.stop]
    return []
