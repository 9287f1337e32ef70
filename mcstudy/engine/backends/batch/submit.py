"""Putting the driver itself in a batch job."""

import contextlib
import dataclasses
import json
import os
import shlex
import time

from mcstudy.engine.backends.batch.leftovers import remove_kernels
from mcstudy.engine.backends.batch.profile import load_profile
from mcstudy.engine.backends.batch.queue import Queue, QueueError
from mcstudy.engine.backends.batch.schedulers import Phase
from mcstudy.engine.backends.batch.scripts import driver_script, worker_script
from mcstudy.engine.progress import say
from mcstudy.engine.session import Session
from mcstudy.errors import InputError

_SECONDS_OF_RETRIES = 120.0
SUBMISSION, ATTEMPTS = "submission.json", "attempts.json"
_PASSED_ON = ("replications", "seed", "factors", "target_mcse", "max_replications", "timeout")


class Submission:
    def __init__(self, session: Session) -> None:
        assert session.settings.cluster
        self._session, self._folder = session, session.folder
        self._profile = load_profile(session.settings.cluster)
        self._driver = driver_script(self._profile, session.folder)

    def scripts(self) -> str:
        profile = self._profile
        address = f"{'tls' if profile.tls else 'tcp'}://DRIVER_HOST:PORT"
        worker = worker_script(profile, self._folder, address, "tls-KEYS" if profile.tls else None)
        count = f"{profile.workers.min_jobs} to {profile.workers.max_jobs}"
        return f"# The driver's job:\n{self._driver}\n# Each of {count} worker jobs:\n{worker}".rstrip()

    def send(self) -> str:
        session, jobs = self._session, self._folder.jobs
        queue, shown = Queue(self._folder, self._profile.scheduler), shlex.quote(str(self._folder.path))
        queue.check()
        with contextlib.suppress(QueueError):  # A second driver would still be refused when it starts.
            for job in (job for job in queue.jobs() if job.role == "driver"):
                then = queue.advice(job) if job.phase is Phase.STUCK else "Wait for it, or use `mcstudy cancel`."
                raise InputError(f"Job {job.id} is already driving {shown}. {then}")
        # Whatever a run would refuse is refused now, and `status` works at once.
        with session.opened(will_compute=False):
            queue.open()
            remove_kernels(self._folder)
            submission = {
                "source": session.manifest.provenance["experiment"],
                "directory": os.getcwd(),
                "profile": dataclasses.asdict(self._profile),
                "settings": {name: getattr(session.settings, name) for name in _PASSED_ON}
                | {"retry_failed": session.settings.retrying_all},
            }
            (jobs / SUBMISSION).write_text(json.dumps(submission, indent=1))
            script = self._driver.write(self._folder)
            for file in (self._folder.last_error, jobs / ATTEMPTS):
                file.unlink(missing_ok=True)
        try:
            number = queue.submit_driver(script, None, _SECONDS_OF_RETRIES, _wait)
        except QueueError as error:
            self._folder.last_error.write_text(str(error), encoding="utf-8")
            raise error if error.passing else InputError(str(error)) from None
        sent = f"driver job {number}" if number else "the driver's job, though the reply gave no number for it"
        return f"Submitted {sent}. Follow it with: mcstudy status {shown}"


def _wait(error: QueueError, seconds: float) -> None:
    if error.passing:
        say(f"{error} Trying again in {seconds:g} s.")
    time.sleep(seconds)
