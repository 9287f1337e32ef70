"""Looking at a run, and stopping it, from any shell. Neither runs code from the folder."""

import time
from pathlib import Path

from mcstudy.base.units import counted, duration
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.store.claim import live_claims
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder
from mcstudy.store.inventory import Inventory

_PATIENCE = 15.0


def describe_status(path: Path) -> str:
    folder = RunFolder(path)
    manifest, queue = folder.read(), Queue.of(folder)
    request = manifest.request
    inventory = Inventory(manifest, scan(folder, verify=False).records)
    total, missing = request.total(), inventory.count_missing()
    drivers, jobs = live_claims(folder), (queue and queue.jobs()) or []
    if drivers:
        state = "running"
    elif not missing:
        state = "complete" if folder.cube.exists() else "computed; `mcstudy merge` writes the cube"
    else:
        state = "queued" if jobs else "stopped; the same command resumes it"
    lines = [f"{request.name}: {state}"]
    lines.append(f"progress   {total - missing:,} of {total:,} replications ({100 * (total - missing) // total}%)")
    if drivers:
        rate, workers = (sum(driver.get(key, 0) for driver in drivers) for key in ("rate", "workers"))
        lines.append(f"rate       {rate:,.{int(rate < 10)}f} replications a second on {counted(workers, 'worker')}")
        left = [driver.get("seconds_left") for driver in drivers]
        lines.append(f"time left  {'not known yet' if None in left else f'about {duration(max(left))}'}")  # type: ignore[type-var,arg-type]
    failed = inventory.count_failed()
    lines.append(f"failures   {failed:,}" + ("; `mcstudy replay` lists them" if failed else ""))
    lines += [f"job        {job.id} {job.role}: {job.state}" for job in jobs]
    if not drivers and not folder.cube.exists() and folder.last_error.is_file():
        lines.append(f"last error {folder.last_error.read_text(errors='replace')}")
    return "\n".join(lines)


def cancel_run(path: Path) -> str:
    folder = RunFolder(path)
    folder.read()
    folder.claims.mkdir(exist_ok=True)
    folder.cancel.write_text("")  # A driver looks for this, on whatever host it is.
    drivers, queue = len(live_claims(folder)), Queue.of(folder)
    listed = sorted((queue and queue.jobs()) or [], key=lambda job: not job.waiting)  # The successor goes first.
    if queue:
        queue.cancel([job.id for job in listed])
    jobs = len(listed)
    deadline = time.monotonic() + _PATIENCE
    while live_claims(folder) and time.monotonic() < deadline:
        time.sleep(0.1)
    if not drivers and not jobs:
        return "Nothing is running there."
    stopping = " A driver is still finishing a block." if live_claims(folder) else ""
    return f"Cancelled {counted(drivers, 'driver')} and {counted(jobs, 'job')}.{stopping} What was stored is kept."
