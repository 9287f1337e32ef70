"""Putting the driver itself in a batch job."""

import dataclasses
import json
import os
import shlex

from mcstudy.engine.backends.batch.profile import load_profile
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.engine.backends.batch.scripts import driver_script, worker_script
from mcstudy.engine.session import Session
from mcstudy.errors import InputError, RunError

SUBMISSION, DRIVER_SCRIPT, ATTEMPTS = "submission.json", "driver.sh", "attempts.json"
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
        if drivers := [listed.id for listed in queue.jobs() or () if listed.role == "driver"]:
            raise InputError(f"Job {drivers[0]} is already driving {shown}. Wait for it, or use `mcstudy cancel`.")
        with session.opened(
            will_compute=False
        ):  # Whatever a run would refuse is refused now, and `status` works at once.
            queue.open()
            submission = {
                "source": session.manifest.provenance["experiment"],
                "directory": os.getcwd(),
                "profile": dataclasses.asdict(self._profile),
                "settings": {name: getattr(session.settings, name) for name in _PASSED_ON}
                | {"retry_failed": session.settings.retrying_all},
            }
            (jobs / SUBMISSION).write_text(json.dumps(submission, indent=1))
            (jobs / DRIVER_SCRIPT).write_text(self._driver)
            for file in (self._folder.last_error, jobs / ATTEMPTS):
                file.unlink(missing_ok=True)
        try:
            number = queue.submit(jobs / DRIVER_SCRIPT)
        except RunError as error:
            raise InputError(str(error)) from None
        return f"Submitted driver job {number}. Follow it with: mcstudy status {shown}"
