"""Keeping as many worker jobs as the work needs, and never more than the profile allows.

A job counts from its submission until the queue has listed it and then dropped it, or until it has been cancelled. So
a queue that hides jobs, or does not answer, cannot bring about more of them.
"""

import contextlib
import math
import re
import time
from collections.abc import Callable
from pathlib import Path

from mcstudy.base.units import counted
from mcstudy.engine.backends.batch.profile import Profile
from mcstudy.engine.backends.batch.queue import DOUBTFUL_TRIES, Listed, Queue, QueueError, pause
from mcstudy.engine.backends.batch.schedulers import Phase
from mcstudy.engine.progress import say
from mcstudy.errors import RunError

_WORTH_A_JOB = 60.0
"""Seconds of work per core for which another job is submitted."""
_WORTH_KEEPING = 3.0
_FRUITLESS_JOBS = 5
_SECONDS_TO_APPEAR = 45.0
_SECONDS_OF_REFUSALS = 3600.0
_UNNUMBERED = "accepted, without a number"
_IN_DOUBT = "timed out, and so perhaps accepted"


class Fleet:
    """`tend` is called about once a second, and asks the queue only as often as the profile allows."""

    def __init__(
        self, queue: Queue, profile: Profile, script: Path, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._queue, self._profile, self._script, self._clock = queue, profile, script, clock
        self._listed: dict[str, Listed] = {}
        self._unseen: list[tuple[str, float]] = []
        """The jobs that no listing has shown yet, each with the time of its submission."""
        self._cancelled: set[str] = set()
        self._due = -math.inf
        self._refusals: list[float] = []
        self._accepted = self._had_workers = self._shows_jobs = False
        self._deafness = self._refusal = self._last_stuck = self._waiting = ""
        self._leftovers = True
        self.fruitless = 0
        """How many jobs have ended since a block last did."""
        self.closing = False

    @property
    def trouble(self) -> str:
        """What keeps workers from coming, if anything is known to."""
        deaf = self._deafness and (
            f"{self._deafness} So the {counted(len(self._listed) + len(self._unseen), 'worker job')} cannot be watched "
            "from the driver's node. If this lasts, use `mcstudy run --cluster` on the login node."
        )
        refusal = self._refusal and f"{self._refusal} It will be tried again."
        ended = self.fruitless and not self._had_workers
        early = f"{counted(self.fruitless, 'worker job')} ended early. {self._why_they_ended()}" if ended else ""
        return " ".join(filter(None, [deaf, refusal, early, self._waiting]))

    def tend(self, work_left: float, workers: int) -> None:
        """`workers` is how many are connected."""
        if workers:
            self._had_workers = True
        elif self._had_workers and (self._unseen or self._deafness):
            self._had_workers = False  # They have all left, whatever the queue hides.
            self._cancel([*(self._listed if self._deafness else ()), *(number for number, _ in self._unseen)])
            self.fruitless += 1
        wanted, kept = (self._jobs_for(work_left, seconds) for seconds in (_WORTH_A_JOB, _WORTH_KEEPING))
        if self._clock() < self._due:
            return
        self._due = self._clock() + self._profile.poll_seconds
        self._look(wanted, kept, workers)
        if self.fruitless >= _FRUITLESS_JOBS + 2 * wanted and not workers:
            raise RunError(
                f"{self.fruitless} worker jobs ended without finishing a block. Check the profile's prologue, "
                f"interface and limits. {self._why_they_ended()}"
            )
        self._submit(wanted - len(self._listed) - len(self._unseen), workers)

    def close(self) -> None:
        with contextlib.suppress(QueueError):
            self._listed |= {job.id: job for job in self._queue.jobs() if job.role == "worker"}
        self._cancel([*self._listed, *(number for number, _ in self._unseen)])

    def _look(self, wanted: int, kept: int, workers: int) -> None:
        try:
            listed = {job.id: job for job in self._queue.jobs() if job.role == "worker"}
        except QueueError as error:
            if str(error) != self._deafness:
                say(str(error))
            self._deafness, self._waiting = str(error), ""
            return
        if self._leftovers and not self._accepted:  # Those of a driver that died wait for a scheduler that is gone.
            self._cancel(list(listed))
        elif again := [number for number in listed if number in self._cancelled]:
            self._queue.cancel(again)
        self._deafness, self._leftovers, before = "", False, self._listed
        self.fruitless += len(before.keys() - listed.keys() - self._cancelled)
        strangers = len(listed.keys() - before.keys() - self._cancelled - {number for number, _ in self._unseen})
        for unnumbered in [job for job in self._unseen if not job[0].isdigit()][:strangers]:
            self._unseen.remove(unnumbered)
        self._listed, self._shows_jobs = listed, self._shows_jobs or bool(listed)
        # An empty listing settles a doubt, unless there are signs that the queue hides jobs.
        settled = self._shows_jobs or (not workers and all(number == _IN_DOUBT for number, _ in self._unseen))
        self._unseen = [job for job in self._unseen if job[0] not in listed and not (settled and job[0] == _IN_DOUBT)]
        self._cancelled &= listed.keys()
        self._replace_stuck(before)
        jobs = sorted(
            (job for job in self._listed.values() if job.id not in self._cancelled), key=lambda job: job.waiting
        )
        self._cancel([job.id for k, job in enumerate(jobs) if k >= (wanted if job.waiting else kept)])
        self._waiting = "" if workers or not jobs else self._why_waiting(jobs[0])
        self._give_up_on_unseen(workers)

    def _replace_stuck(self, before: dict[str, Listed]) -> None:
        """A job must be stuck in two listings running, since some sites hold every job for a moment."""
        earlier = {number for number, job in before.items() if job.phase is Phase.STUCK} - self._cancelled
        if stuck := [job for number, job in self._listed.items() if job.phase is Phase.STUCK and number in earlier]:
            reason = self._queue.reason(stuck[0]).rstrip(".") or "no reason is given"
            self._last_stuck = f"Job {stuck[0].id} was {stuck[0].state}: {reason}."
            say(f"{self._last_stuck} It is replaced.")
            self.fruitless += len(stuck)
            self._cancel([job.id for job in stuck])

    def _why_waiting(self, job: Listed) -> str:
        if job.phase is not Phase.RUNNING:
            return self._queue.advice(job)
        return (
            f"The worker's job {job.id} runs, and has not reached the driver yet. If this lasts, set `interface` in "
            "the profile to the network that the nodes share."
        )

    def _give_up_on_unseen(self, workers: int) -> None:
        patience = max(_SECONDS_TO_APPEAR, 3 * self._profile.poll_seconds)
        overdue = [number for number, since in self._unseen if self._clock() - since > patience]
        if overdue and self._shows_jobs:  # The queue does show such jobs, so these ended before it was asked.
            self._cancel(overdue)
            self.fruitless += len(overdue)
        elif overdue and not workers:
            lister = self._queue.scheduler.listing.split()[0]
            raise RunError(
                f"Submitted worker jobs ({len(overdue)}) never appeared in `{lister}`, and none reached the driver, so "
                "no more are submitted. Either they end at once, or the queue does not list them under their name, "
                f"{self._queue.names['worker']}. Look for them in the queue, and check the profile's prologue and "
                f"directives. {self._queue.last_log()}"
            )

    def _why_they_ended(self) -> str:
        return self._last_stuck or self._queue.last_log()

    def _cancel(self, numbers: list[str]) -> None:
        """A job that the scheduler would not cancel goes on counting for as long as it is listed."""
        known = [number for number in numbers if number.isdigit()]
        if not self._queue.cancel(known) or self._deafness:
            self._listed = {number: job for number, job in self._listed.items() if number not in known}
        self._cancelled.update(known)
        self._unseen = [job for job in self._unseen if job[0] not in numbers]

    def _jobs_for(self, work_left: float, seconds: float) -> int:
        workers = self._profile.workers
        return max(workers.min_jobs, min(workers.max_jobs, math.ceil(work_left / workers.cores / seconds)))

    def _submit(self, count: int, workers: int) -> None:
        began = self._clock()
        self._refusal = self._refusal if count > 0 else ""
        for _ in range(count):
            if self.closing or self._clock() - began > self._profile.poll_seconds:
                return
            try:
                self._unseen.append((self._queue.submit(self._script) or _UNNUMBERED, self._clock()))
            except QueueError as error:
                self._refused(error, idle=not (workers or self._listed or self._unseen))
                return
            self._accepted, self._refusals, self._refusal = True, [], ""
            self._due = min(self._due, self._clock() + 1)  # A job that ends at once is listed only briefly.

    def _refused(self, error: QueueError, idle: bool) -> None:
        """A site's cap on queued jobs, or a controller that is restarting, is no reason to stop."""
        self._refusals = [*self._refusals, self._clock()]
        hopeless = len(self._refusals) >= DOUBTFUL_TRIES and not (error.passing or self._accepted)
        if idle and (hopeless or self._clock() - self._refusals[0] > _SECONDS_OF_REFUSALS):
            raise error
        if str(error) != self._refusal:
            say(f"{error} It will be tried again.")
        self._refusal, self._due = str(error), self._clock() + pause(len(self._refusals))
        if re.search(r"(?i)time[d ]*out|did not answer", self._refusal):
            self._unseen.append((_IN_DOUBT, self._clock()))
