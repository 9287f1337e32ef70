"""The driver: it holds a run folder, feeds blocks to a pool, and stores each as it ends."""

import collections
import contextlib
import json
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

from mcstudy.base.units import counted, duration
from mcstudy.engine.backends import Pool
from mcstudy.engine.planning import Plan, next_round, shard_span
from mcstudy.engine.progress import Bar, say
from mcstudy.engine.settings import Settings
from mcstudy.engine.worker.messages import Done, Stretch
from mcstudy.errors import InputError, RunError, option
from mcstudy.store import provenance
from mcstudy.store.changes import DATA_FILE, reconcile
from mcstudy.store.claim import Claim
from mcstudy.store.folder import Manifest, RunFolder
from mcstudy.store.inventory import Inventory
from mcstudy.store.parts import PartWriter, Record, scan
from mcstudy.store.schema import Schema
from mcstudy.study import values as v

_HOPELESS_COUNT = 200
_HOPELESS_SLOW = (10, 3.0)
"""A method that has never worked stops the run after this many failures, or this many and these seconds."""


class OutOfTime(RunError):
    """The driver's own time limit is near."""


class Driver:
    def __init__(
        self,
        folder: RunFolder,
        manifest: Manifest,
        claim: Claim,
        settings: Settings,
        start_pool: Callable[[], Pool],
        deadline: float | None = None,
    ) -> None:
        self.folder, self.manifest, self._claim, self._settings = folder, manifest, claim, settings
        self._start_pool, self._deadline = start_pool, deadline
        self._pool: Pool | None = None
        self._began = time.time()
        self._writer = PartWriter(folder)
        self._session: dict[str, Any] = {}
        self._worked: set[str] = set()
        self._broken: dict[str, list[Record]] = collections.defaultdict(list)
        self._failed = 0
        self.computed = 0
        self._open()

    def _open(self) -> None:
        folder, manifest, alone = self.folder, self.manifest, self._settings.share is None
        old = folder.read() if folder.manifest.exists() else None
        found = scan(folder)
        reconcile(manifest, old, found.records, self._settings.on_change, folder.path, alone)
        manifest.sessions = found.sessions
        self.inventory = Inventory(manifest, found.records)
        self._schema = Schema(manifest.request)
        for _, record in self.inventory.requested():
            self._note(record)
        self._schema.check_size()
        if self.inventory.count_missing():
            folder.cube.unlink(missing_ok=True)  # It would pass for the result of the new request.
        folder.write(manifest)
        for path in found.damaged:
            say(f"{path} is damaged or cut short. The replications that it lost are computed again if needed.")
        if alone:
            folder.remove_leftovers()
        if alone and self._settings.on_change == "recompute":
            current = {r.place[0] for r in found.records if r.place and manifest.keys.get(r.method) == r.key}
            for path in {r.place[0] for r in found.records if r.place} - current:
                path.unlink()

    def compute(self) -> None:
        """Compute what the manifest's request lacks."""
        self._schema.check_size()
        missing = list(self._missing())
        if not missing:
            return
        if self._pool is None:
            self._pool = self._start_pool()
            about = {key: value for key, value in self.manifest.provenance.items() if key != "sources"}
            self._session = about | {"id": uuid.uuid4().hex, "workers": 0}
            self._writer.append_session(self._session)
        self.folder.cube.unlink(missing_ok=True)
        plan = Plan(missing, self._pool.seconds, self._settings.block_size)
        request = self.manifest.request
        wanted = sum(stop - start for start, stop in map(self._span, range(len(request.cells))))
        if self._settings.progress and wanted > plan.total and not self.computed:
            say(f"{request.name}: {wanted - plan.total:,} of {wanted:,} replications are stored already.")
        with Bar(request.name, wanted, self._settings.progress) as bar:
            self._feed(self._pool, plan, bar, wanted)
        self.computed += plan.total
        if self._settings.share is None:
            self._stop_if_hopeless(finished=True)

    def compute_to_precision(self, target: float, cap: int) -> None:
        """Add replications to each cell until the main table's errors in it are below the target.

        Each round's size follows from the stored results alone, not from timing.
        """
        request = self.manifest.request
        while True:
            self.compute()
            from mcstudy.engine.finishing import errors_so_far

            errors = errors_so_far(self.folder, self.manifest, self.inventory)
            short = {cell: error for cell, error in errors.items() if error >= target}
            growing = [cell for cell in short if request.replications[cell] < cap]
            for cell in growing:
                request.replications[cell] = min(cap, next_round(request.replications[cell], short[cell] / target))
            if not growing:
                break
            self.folder.write(self.manifest)
        if short:
            say(
                f"{len(short):,} of the cells reached the cap of {cap:,} replications with an error of up to "
                f"{max(short.values()):.3g}, above the target. Raise {option('max_replications')} to go on."
            )

    def _feed(self, pool: Pool, plan: Plan, bar: Bar, wanted: int) -> None:
        in_flight, tended = 0, 0.0
        recent: collections.deque[tuple[float, int]] = collections.deque(maxlen=60)
        while plan.remaining:
            while in_flight < pool.slots() and (block := plan.next(max(1, pool.workers()))):
                pool.submit(block)
                in_flight += 1
            for block, done in pool.wait(0.25):
                in_flight -= 1
                self._store(done)
                plan.finish(block, done)
                if plan.probed:
                    self._stop_if_hopeless(finished=False)
            if (now := time.monotonic()) - tended > 0.5:
                tended = now
                self._check_stop()
                plan.estimate()
                pool.maintain(plan.work_left)
                recent.append((now, plan.remaining))
                rate = (recent[0][1] - plan.remaining) / max(now - recent[0][0], 1e-9)
                left = plan.work_left / pool.workers() if plan.probed and pool.workers() else None
                bar.update(wanted - plan.remaining, left, self._failed)
                self._claim.state |= {"rate": rate, "seconds_left": left, "workers": pool.workers()}
                self._session["workers"] = max(self._session["workers"], pool.workers())

    def _check_stop(self) -> None:
        if self._claim.cancelled():
            raise RunError("The run was cancelled. What it had stored is kept; run again to resume.")
        if self._deadline and time.time() > self._deadline:
            raise OutOfTime("The driver's time is up.")

    def _span(self, cell: int) -> tuple[int, int]:
        return shard_span(self.manifest.request.replications[cell], cell, self._settings.share or (1, 1))

    def _missing(self) -> Iterator[Stretch]:
        for cell in range(len(self.manifest.request.cells)):
            yield from (Stretch(cell, *stretch) for stretch in self.inventory.missing(cell, self._span(cell)))

    def _store(self, done: Done) -> None:
        self._note_files(done.files)
        worked = len(self._worked)
        for record, _ in done.records:
            record.key = self.manifest.keys[record.method]
            self._note(record)
        if len(self._worked) > worked:
            self._schema.check_size()
        for record, data in done.records:
            self._writer.append(record, data)
            self.inventory.add(record)

    def _note(self, record: Record) -> None:
        self._schema.add(record)
        self._failed += record.failed()
        if record.broken() < record.stop - record.start:
            self._worked.add(record.method)
            self._broken.pop(record.method, None)
        elif record.method not in self._worked:
            self._broken[record.method].append(record)

    def _note_files(self, files: dict[str, tuple[str, float]]) -> None:
        known = self.manifest.fingerprints
        for path, (digest, modified) in files.items():
            name = f"{DATA_FILE}{path}"
            if known.get(name, digest) != digest:
                raise InputError(
                    f"The data file {path} changed during the run, or differs on a worker. Restore it and run "
                    f"again, or run again with {option('on_change', 'recompute')}."
                )
            if name not in known and modified < self._began:  # A newer file is the run's own scratch.
                known[name] = digest
                self.folder.write(self.manifest)

    def _stop_if_hopeless(self, finished: bool) -> None:
        for method, records in self._broken.items():
            count, seconds = sum(r.stop - r.start for r in records), sum(r.seconds for r in records)
            slow = count >= _HOPELESS_SLOW[0] and (seconds >= _HOPELESS_SLOW[1] or _fatal(records))
            if finished or slow or count >= _HOPELESS_COUNT:
                outcome = records[0].outcomes[0]
                cell = v.describe(dict(json.loads(records[0].cell)))
                raise RunError(
                    f"Every replication of method {method!r} has failed so far ({count:,}), so the run stopped. "
                    f"The first failure, at {cell}, replication {outcome['first']}:\n\n"
                    f"{outcome['traceback'].rstrip()}\n\nCorrect the cause and run again. To look inside: "
                    f"mcstudy replay {self.folder.path} --failure 1 --pdb"
                )

    def close(self) -> None:
        """Stop the workers, and make what is stored durable."""
        pool, self._pool = self._pool, None
        try:
            if pool:
                self._session |= {"ended": provenance.now(), "seconds": round(time.time() - self._began, 1)}
                self.manifest.sessions.append(self._session)
                with contextlib.suppress(RunError):
                    self._writer.append_session(self._session)
            self._writer.close()
        finally:
            if pool:
                pool.close()

    def summary(self) -> str:
        if not self.computed:
            return f"{self.manifest.request.name}: every replication was stored already."
        failed = f" {self._failed:,} failed." if self._failed else ""
        took = duration(time.time() - self._began)
        return f"{self.manifest.request.name}: {counted(self.computed, 'replication')} in {took}.{failed}"


def _fatal(records: list[Record]) -> bool:
    """Whether failures are crashes or hangs, whose time is not in the records."""
    return records[-1].outcomes[0]["traceback"].startswith(("Crash", "TimeoutError: still"))
