"""The program of a driver job, which starts in the run's jobs folder.

It queues its own successor, held until this job ends. The run then goes on whether this job reaches its time limit or
its node dies. A driver that completes the run, or cannot, cancels the successor. HTCondor has no such holds, and starts
the same job again instead.
"""

import contextlib
import json
import math
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path

import psutil

from mcstudy.engine.backends.batch.leftovers import remove_kernels
from mcstudy.engine.backends.batch.profile import read_profile
from mcstudy.engine.backends.batch.queue import Queue, QueueError, number_in
from mcstudy.engine.backends.batch.scripts import START_AGAIN, driver_file, margin
from mcstudy.engine.backends.batch.submit import ATTEMPTS, SUBMISSION
from mcstudy.engine.driver import OutOfTime
from mcstudy.engine.progress import say
from mcstudy.engine.session import Session
from mcstudy.engine.settings import Settings
from mcstudy.errors import InputError, RunError, naming_flags
from mcstudy.store.claim import release_jobs
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder

_MOST_EMPTY_DRIVERS = 3


class Successor:
    """The next driver's job. It is submitted from a thread, so that a busy scheduler does not hold up the run."""

    def __init__(self, queue: Queue, script: Path, own: str) -> None:
        self._queue, self._script, self._own = queue, script, own
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep_trying, daemon=True)
        self._queued, self._listed_itself, self._number = False, False, ""

    def start(self) -> None:
        if self._own and self._queue.scheduler.after:
            self._thread.start()

    def ensure(self, seconds: float) -> str:
        """Make sure that a driver follows, and say which."""
        self._stop()
        if not self._queue.scheduler.after:
            return "This job will start again."
        with contextlib.suppress(QueueError):
            others = self._others()
            self._queued = bool(others) or (self._queued and not self._listed_itself)
        if not self._queued:
            try:
                self._submit(seconds, lambda _, pause: time.sleep(min(pause, seconds / 4)))
            except QueueError as error:
                raise RunError(f"The next driver could not be queued: {error} Submit again to resume.") from None
        return f"Job {self._number} goes on." if self._number else "The next job goes on."

    def cancel(self) -> None:
        self._stop()
        others = [self._number] if self._number else []
        with contextlib.suppress(QueueError):
            others += self._others()
        self._queue.cancel(dict.fromkeys(others))

    def _others(self) -> list[str]:
        drivers = [job.id for job in self._queue.jobs() if job.role == "driver"]
        self._listed_itself = number_in(self._own) in drivers
        return [number for number in drivers if number != number_in(self._own)] if self._own else []

    def _submit(self, seconds: float, wait: Callable[[QueueError, float], object]) -> None:
        self._number = self._queue.submit_driver(self._script, self._own or None, seconds, wait) or ""
        self._queued = True

    def _keep_trying(self) -> None:
        def wait(error: QueueError, pause: float) -> None:
            say(f"The next driver is not queued yet. {error}")
            if self._stopped.wait(pause):
                raise error

        with contextlib.suppress(QueueError):
            self._submit(math.inf, wait)

    def _stop(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join()


def main() -> int:
    folder = RunFolder(Path.cwd().parent)
    if folder.cancel.exists():
        return 0
    submission = json.loads((folder.jobs / SUBMISSION).read_text())
    profile = read_profile(submission["profile"])
    queue = Queue(folder, profile.scheduler)
    own = os.environ.get(queue.scheduler.job_variable, "")
    os.environ["MCSTUDY_DRIVER_JOB"] = own or "unknown"
    signal.signal(signal.SIGTERM, _ended_from_outside)
    spare = margin(profile.driver)
    deadline = psutil.Process().create_time() + profile.driver.seconds - spare
    successor = Successor(queue, driver_file(folder, profile.scheduler), own)
    try:
        empty, stored = _count_empty_drivers(folder)
        if own:
            release_jobs(folder)  # This job was held until the last one ended.
        queue.check()
        successor.start()
        os.chdir(submission["directory"])
        settings = Settings(out=folder.path, cluster=profile, **submission["settings"])
        try:
            Session(submission["source"], settings).execute(deadline)
        except OutOfTime as late:
            if empty + 1 >= _MOST_EMPTY_DRIVERS and _stored(folder) == stored:
                raise RunError(
                    f"{empty + 1} driver jobs in a row stored nothing, so no other follows. {late} The driver's "
                    "`walltime` must cover the workers' wait in the queue, and a replication."
                ) from None
            say(f"The time limit is near, at {time.ctime()}. {successor.ensure(spare / 2)}")
            return 0 if queue.scheduler.after else START_AGAIN
    except (InputError, RunError) as error:
        _report(folder, str(error))
        successor.cancel()
        remove_kernels(folder)
        return 1
    except Exception as error:  # The next driver may fare better, as after a fault of the node's.
        traceback.print_exc()
        _report(folder, f"{type(error).__name__}: {error}")
        return START_AGAIN
    successor.cancel()
    remove_kernels(folder)
    return 0


def _ended_from_outside(*_: object) -> None:
    say("The driver's job was ended from outside.")
    sys.exit(START_AGAIN)


def _report(folder: RunFolder, message: str) -> None:
    say(f"mcstudy: {message}")
    with contextlib.suppress(OSError):
        folder.last_error.write_text(message, encoding="utf-8")


def _stored(folder: RunFolder) -> int:
    with scan(folder, verify=False) as found:
        return sum(record.stop - record.start for record in found.records)


def _count_empty_drivers(folder: RunFolder) -> tuple[int, int]:
    """How many drivers just before this one stored nothing, and how much is stored. Too many end the chain."""
    path, stored = folder.jobs / ATTEMPTS, _stored(folder)
    try:
        before, count = json.loads(path.read_text())
    except (OSError, ValueError):
        before, count = None, 0
    count = count + 1 if before == stored else 0
    if count >= _MOST_EMPTY_DRIVERS:
        cause = folder.last_error.read_text(encoding="utf-8") if folder.last_error.exists() else ""
        raise RunError(
            f"{count} driver jobs in a row died without storing anything. Their logs are in {folder.jobs / 'logs'}; "
            f"the driver may need more memory or time. {cause}".rstrip()
        )
    path.write_text(json.dumps([stored, count]))
    folder.last_error.unlink(missing_ok=True)
    return count, stored


if __name__ == "__main__":
    with naming_flags():
        sys.exit(main())
