"""The program of a driver job, which starts in the run's jobs folder.

It first queues its own successor, held until this job ends. The run then goes on whether this job reaches
its time limit or its node dies. A driver that completes the run, or cannot, cancels the successor.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import psutil

from mcstudy.engine.backends.batch.profile import read_profile
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.engine.backends.batch.scripts import margin
from mcstudy.engine.backends.batch.submit import ATTEMPTS, DRIVER_SCRIPT, SUBMISSION
from mcstudy.engine.driver import OutOfTime
from mcstudy.engine.progress import say
from mcstudy.engine.session import Session
from mcstudy.engine.settings import Settings
from mcstudy.errors import InputError, RunError, naming_flags
from mcstudy.store.claim import release_jobs
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder

_MOST_CRASHES = 3


def main() -> int:
    folder = RunFolder(Path.cwd().parent)
    if folder.cancel.exists():
        return 0
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("The driver's job was ended from outside."))
    submission = json.loads((folder.jobs / SUBMISSION).read_text())
    profile = read_profile(submission["profile"])
    queue, script = Queue(folder, profile.scheduler), folder.jobs / DRIVER_SCRIPT
    own = os.environ.get(queue.scheduler.job_variable, "")
    os.environ["MCSTUDY_DRIVER_JOB"] = own or "unknown"
    deadline = psutil.Process().create_time() + profile.driver.seconds - margin(profile.driver)
    successor = []
    try:
        _count_attempt(folder)
        if own:
            release_jobs(folder)  # This job was held until the last one ended.
            successor = [queue.submit(script, after=own)]
        os.chdir(submission["directory"])
        settings = Settings(out=folder.path, cluster=profile, **submission["settings"])
        Session(submission["source"], settings).execute(deadline)
    except OutOfTime:
        (folder.jobs / ATTEMPTS).unlink()
        say(f"The time limit is near, at {time.ctime()}. Job {(successor or [queue.submit(script)])[0]} goes on.")
        return 0
    except (InputError, RunError) as error:
        queue.cancel(successor)
        say(f"mcstudy: {error}")
        folder.last_error.write_text(str(error))
        return 1
    queue.cancel(successor)
    return 0


def _count_attempt(folder: RunFolder) -> None:
    """End a chain of drivers that each die without storing anything."""
    path, stored = folder.jobs / ATTEMPTS, len(scan(folder, verify=False).records)
    try:
        before, count = json.loads(path.read_text())
    except (OSError, ValueError):
        before, count = None, 0
    count = count + 1 if before == stored else 0
    if count >= _MOST_CRASHES:
        raise RunError(
            f"{count} driver jobs in a row died without storing anything. Their logs are in {folder.jobs / 'logs'}; "
            "the driver may need more memory or time."
        )
    path.write_text(json.dumps([stored, count]))


if __name__ == "__main__":
    with naming_flags():
        sys.exit(main())
