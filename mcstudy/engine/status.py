"""Looking at a run, and stopping it, from any shell. Neither runs code from the folder."""

import collections
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcstudy.base.units import counted, duration
from mcstudy.engine.backends.batch.leftovers import remove_kernels, remove_keys
from mcstudy.engine.backends.batch.queue import Listed, Queue, QueueError
from mcstudy.engine.backends.batch.schedulers import Phase
from mcstudy.errors import InputError, RunError
from mcstudy.store.claim import live_claims, release_jobs, remove_lapsed
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder
from mcstudy.store.inventory import Inventory

_PATIENCE = 15.0
_MOST_JOBS_SHOWN = 12


def describe_status(path: Path) -> str:
    folder = RunFolder(path)
    manifest, queue = folder.read(), Queue.of(folder)
    request = manifest.request
    with scan(folder, verify=False) as found:
        inventory = Inventory(manifest, found.records)
        total, missing, failed = request.total(), inventory.count_missing(), inventory.count_failed()
    drivers, (jobs, deafness) = live_claims(folder), _jobs(queue)
    first = min((job for job in jobs if job.role == "driver"), key=lambda job: (job.waiting, int(job.id)), default=None)
    if queue and not deafness and first and first.phase is not Phase.RUNNING:  # Its claim has outlived it.
        drivers = [driver for driver in drivers if not driver.get("job")]
    why = [driver["trouble"] for driver in drivers if driver.get("trouble")]
    if drivers:
        state = "running"
    elif not missing and not first:
        state = "complete" if folder.cube.exists() else "computed; `mcstudy merge` writes the cube"
    elif queue and first and first.phase is Phase.RUNNING:
        state = "starting"
    elif queue and first:
        state, why = {Phase.WAITING: "queued"}.get(first.phase, first.phase.value), [queue.advice(first)]
    elif deafness and not folder.last_error.exists() and not folder.cancel.exists():
        state = "not running now; it may be queued"
    else:
        state = "stopped; the same command resumes it"
        if folder.cancel.exists():
            why = ["It was cancelled."]
        elif queue and not folder.last_error.exists():
            why = [f"No driver's job is in the queue. {queue.last_log()}"]
    if deafness and (missing or drivers):
        why.append(f"The queue cannot be seen from here: {deafness} Try again, on the login node.")
    if queue and drivers:
        why += [queue.advice(job) for job in jobs if job.role == "driver" and job.phase is Phase.STUCK]
    lines = [f"{request.name}: {state}"]
    lines.append(f"progress   {total - missing:,} of {total:,} replications ({100 * (total - missing) // total}%)")
    lines += _pace(drivers) if drivers else []
    lines.append(f"failures   {failed:,}" + ("; `mcstudy replay` lists them" if failed else ""))
    lines += _job_lines(jobs)
    lines += [f"why        {sentence}" for sentence in why]
    if not drivers and not folder.cube.exists() and folder.last_error.is_file():
        lines.append(f"last error {folder.last_error.read_text(encoding='utf-8', errors='replace')}")
    return "\n".join(lines)


def _pace(drivers: list[dict[str, Any]]) -> list[str]:
    rate, workers = (sum(driver.get(key, 0) for driver in drivers) for key in ("rate", "workers"))
    left: list[Any] = [driver.get("seconds_left") for driver in drivers]
    return [
        f"rate       {rate:,.{int(rate < 10)}f} replications a second on {counted(workers, 'worker')}",
        f"time left  {'not known yet' if None in left else f'about {duration(max(left))}'}",
    ]


def _job_lines(jobs: list[Listed]) -> list[str]:
    jobs = sorted(jobs, key=lambda job: (job.role, job.phase is not Phase.STUCK, int(job.id)))
    lines = [
        f"job        {job.id} {job.role}: {job.state}" + (f" ({job.reason})" if job.reason else "")
        for job in jobs[:_MOST_JOBS_SHOWN]
    ]
    rest = collections.Counter(job.state for job in jobs[_MOST_JOBS_SHOWN:])
    return lines + [f"jobs       {count:,} more workers: {state}" for state, count in rest.items()]


def _jobs(queue: Queue | None) -> tuple[list[Listed], str]:
    """The jobs, or why they are not known."""
    try:
        return queue.jobs() if queue else [], ""
    except QueueError as error:
        return [], str(error)


def cancel_run(path: Path) -> str:
    folder = RunFolder(path)
    folder.read()
    drivers, queue = len(live_claims(folder)), Queue.of(folder)
    jobs, deafness = _jobs(queue)
    try:
        folder.claims.mkdir(exist_ok=True)
        folder.cancel.write_text("")  # A driver looks for this, on whatever host it is.
    except OSError as error:
        if not drivers and not jobs:
            return "Nothing is running there."
        raise InputError(
            f"Cannot write in {folder.path}: {error.strerror}. Cancel the run as a user who can."
        ) from None
    cancelled, complaint, deadline = set(), "", time.monotonic() + _PATIENCE
    while queue and jobs and time.monotonic() < deadline:  # A driver may have been submitting.
        cancelled |= {job.id for job in jobs}
        complaint = queue.cancel(
            job.id for job in sorted(jobs, key=lambda job: not job.waiting)
        )  # The successor first.
        time.sleep(0.5)
        jobs, deafness = _jobs(queue)
    if jobs and complaint:
        raise RunError(f"The run is told to stop, but {counted(len(jobs), 'job')} stayed in the queue. {complaint}")
    if cancelled and not jobs and not deafness:
        _await(lambda: not live_claims(folder), 3.0)  # A driver that is given the time tidies up itself.
        release_jobs(folder)
    stopped = _await(lambda: not live_claims(folder), deadline - time.monotonic())
    if stopped:
        with contextlib.suppress(OSError):
            remove_lapsed(folder)
        remove_keys(folder)
        remove_kernels(folder)
    unseen = f" The queue cannot be seen from here, so jobs may be left in it: {deafness}" if deafness else ""
    if not drivers and not cancelled:
        return f"Nothing is running there.{unseen}"
    stopping = "" if stopped else " A driver is still finishing a block."
    what = f"{counted(drivers, 'driver')} and {counted(len(cancelled), 'job')}"
    return f"Cancelled {what}.{stopping} What was stored is kept.{unseen}"


def _await(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return met
