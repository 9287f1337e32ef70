"""The process that runs the user's code for a worker: ``python -m mcstudy.engine.worker MARKER PARENT``.

It reads a program and then blocks from standard input, and answers each on standard output.
"""

import contextlib
import ctypes
import mmap
import os
import pickle
import signal
import sys
import traceback
from typing import Any

from mcstudy.base.compile_events import listener
from mcstudy.base.process import collect_garbage_as_usual, collect_garbage_rarely
from mcstudy.engine.worker.calls import COMPILING
from mcstudy.engine.worker.compiling import compile_in_turns
from mcstudy.engine.worker.messages import Refused
from mcstudy.engine.worker.replications import Runner
from mcstudy.engine.worker.shipping import unpack
from mcstudy.errors import InputError, RunError

_PR_SET_PDEATHSIG = 1


def main(marker_file: str, parent: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            return
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What the user's code prints must not get among the replies.
    with open(marker_file, "r+b") as file:
        marker: Any = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
    with contextlib.suppress(OSError):
        os.unlink(marker_file)
    runner = None
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            request = pickle.load(requests)
            reply: Any = None
            try:
                if runner is None:
                    if request.compiles:  # Some kernels compile as they are imported.
                        compile_in_turns()
                    runner = Runner(*unpack(request), marker)
                    _mark_compilation(marker)
                else:
                    reply = runner.run(request)
            except (InputError, Refused) as error:
                reply = error
            except Exception:
                reply = RunError(f"A worker could not run the experiment:\n{traceback.format_exc()}")
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()


def _mark_compilation(marker: Any) -> None:
    """Keep the time that Numba takes to compile from counting towards a replication's time limit."""
    if "numba" not in sys.modules:
        return
    from numba.core import event

    def on_start(_: Any) -> None:
        marker[COMPILING] = 1
        collect_garbage_rarely()

    def on_end(_: Any) -> None:
        marker[COMPILING] = 0
        collect_garbage_as_usual()

    event.register("numba:compiler_lock", listener(on_start, on_end))


if __name__ == "__main__":
    collect_garbage_rarely()
    main(sys.argv[1], int(sys.argv[2]))
