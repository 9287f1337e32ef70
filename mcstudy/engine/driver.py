"""The driver: it holds a run folder, feeds blocks to a pool, and stores each as it ends."""

import collections
import contextlib
import importlib
import time
import uuid
from collections.abc import Iterator
from typing import Any

from mcstudy.base.units import counted, duration
from mcstudy.engine.backends import Pool
from mcstudy.engine.backends.choice import Backends
from mcstudy.engine.checks import notices
from mcstudy.engine.checks.changes import find_changes
from mcstudy.engine.checks.prospects import Prospects
from mcstudy.engine.checks.recomputing import Compute, blocks_of
from mcstudy.engine.checks.resuming import resume
from mcstudy.engine.planning import Plan, next_round, shard_span
from mcstudy.engine.progress import Bar, say
from mcstudy.engine.worker.compiling import is_compiling
from mcstudy.engine.worker.isolation import CRASHED, TIMED_OUT
from mcstudy.engine.worker.messages import Done, Stretch
from mcstudy.errors import InputError, RunError, option
from mcstudy.store import provenance
from mcstudy.store.claim import Claim
from mcstudy.store.contents import Scan, scan, withdraw_cube
from mcstudy.store.findings import Findings
from mcstudy.store.folder import Manifest, RunFolder, remove_file
from mcstudy.store.inventory import Inventory
from mcstudy.store.marks import DATA_FILE
from mcstudy.store.parts import InPart, PartWriter, Record, caused_by_machine
from mcstudy.store.schema import Schema
from mcstudy.study.experiment import setup_factors

_RETRY_SECONDS = 60.0
_FOR_THE_CUBE = ("mcstudy.engine.finishing", "dask.array")
"""These are imported while the first blocks run. xarray imports the second when it first opens a file."""


class OutOfTime(RunError):
    """The driver's own time limit is near."""


class Driver:
    """`deadline` is when a driver's job must hand over, and `stop_at` when the time that the user allows is up."""

    def __init__(
        self,
        folder: RunFolder,
        manifest: Manifest,
        claim: Claim,
        backends: Backends,
        deadline: float | None = None,
        stop_at: float | None = None,
    ) -> None:
        self.folder, self.manifest, self._claim, self._backends = folder, manifest, claim, backends
        self._settings, self._experiment = backends.settings, backends.experiment
        self._deadline, self._stop_at = deadline, stop_at
        self._pool: Pool | None = None
        self._began = time.time()
        self._writer = PartWriter(folder)
        self._session: dict[str, Any] = {}
        self._prospects = Prospects(folder.path)
        self._said: set[str] = set()
        self._failed = 0
        self.found = Scan()
        self.computed = 0
        self.out_of_time = False

    def open(self, will_compute: bool) -> None:
        """Find which stored results may be reused, and write the manifest. If this refuses, nothing is touched."""
        folder, manifest, alone = self.folder, self.manifest, self._settings.share is None
        old = folder.read() if folder.manifest.exists() else None
        if old and "imported" in old.provenance:
            raise InputError(
                f"{folder.path} holds imported results, which cannot be run. Choose another {option('out')}."
            )
        found = self.found = scan(folder)
        changes = find_changes(self._experiment, self._backends.survey, manifest, old)

        def computer(stored: Inventory, refusing: bool) -> Compute:
            self.inventory = stored
            working = will_compute and not refusing and (any(self._missing()) or any(self._to_retry()))
            return lambda *work: self._recompute(working, bool(changes.edits), *work)

        comparison = resume(manifest, old, changes, found.records, self._settings, folder.path, computer)
        manifest.sessions = found.sessions
        self.inventory = Inventory(manifest, found.records)
        self._retries = list(self._to_retry())
        self._schema = Schema(manifest.request)
        for _, record in self.inventory.requested():
            self._note(record)
        self._failed = self.inventory.count_failed()
        self._schema.check_size()
        if self.inventory.count_missing():
            withdraw_cube(folder, found)
        remove_file(folder.partial_cube)
        self._tell()
        folder.write(manifest)
        self._note_files(comparison.files)
        for path in found.damaged:
            say(f"{path} is damaged or cut short. The replications that it lost are computed again if needed.")
        if alone:
            folder.remove_leftovers()
        if alone and self._settings.on_change == "recompute":
            parts = [(r.place.path, manifest.holds(r)) for r in found.records if isinstance(r.place, InPart)]
            for path in {path for path, _ in parts} - {path for path, current in parts if current}:
                remove_file(path)

    def _recompute(
        self, working: bool, edited: bool, stretches: list[Stretch], fewest: int, seconds: float, thorough: bool
    ) -> list[Done]:
        """Compute stretches without storing them: on the run's workers if it needs those anyway, or else here."""
        with contextlib.ExitStack() as stack:
            pool = self._workers() if working else stack.enter_context(contextlib.closing(self._backends.near(edited)))
            blocks = blocks_of(stretches, fewest, seconds, thorough, pool.workers())
            ended: list[Done] = []
            for block in blocks:
                pool.submit(block)
            while len(ended) < len(blocks):
                self._check_stop()
                pool.maintain(0.0)
                self._claim.state["trouble"] = pool.trouble()
                for block, done in pool.wait(0.25):
                    if done.records:
                        ended.append(done)
                    else:
                        pool.submit(block)
            return ended

    def _workers(self) -> Pool:
        if self._pool is None:
            self._pool = self._backends.start(may_crash=any(x.startswith((CRASHED, TIMED_OUT)) for x in self._causes()))
        return self._pool

    def _causes(self) -> Iterator[str]:
        return (outcome["traceback"] or "" for outcome, _ in self.inventory.all_standing())

    def _retry_limit(self) -> float | None:
        """A call that timed out may never end, so a retry that was not asked for is limited, if generously."""
        limits = [float(x.removeprefix(TIMED_OUT).split()[0]) for x in self._causes() if x.startswith(TIMED_OUT)]
        if not limits or self._settings.timeout or self._settings.retry_failed:
            return None
        return max(_RETRY_SECONDS, 2 * max(limits))

    def compute(self) -> None:
        """Compute what the manifest's request lacks, and then the failures that are to be tried again."""
        self._schema.check_size()
        missing, retries, self._retries = list(self._missing()), self._retries, []
        if not (missing or retries):
            return
        pool, request = self._workers(), self.manifest.request
        if not self._session:
            about = {key: value for key, value in self.manifest.provenance.items() if key != "sources"}
            self._session = about | {"id": uuid.uuid4().hex, "workers": 0}
            self._writer.append_session(self._session)
            if notice := notices.redrawn_samples(self._experiment, request):
                say(f"Note: {notice}")
        withdraw_cube(self.folder, self.found)
        spans = {cell: self._span(cell) for cell in range(len(request.cells)) if request.methods_in(cell)}
        if missing:
            plan = Plan(missing, pool.seconds, self._settings.block_size, spans, self._stop_at)
            wanted = sum(stop - start for start, stop in spans.values())
            if self._settings.progress and wanted > plan.total and not self.computed:
                say(f"{request.name}: {wanted - plan.total:,} of {wanted:,} replications are stored already.")
            self._feed(pool, plan, wanted)
        if retries and not self.out_of_time:
            plan = Plan(retries, pool.seconds, self._settings.block_size, spans, self._stop_at)
            if self._settings.progress:
                why = "" if self._settings.retrying_all else " that ran out of time or memory, or crashed,"
                say(f"{request.name}: trying {counted(plan.total, 'failed replication')}{why} again.")
            self._feed(pool, plan, plan.total, retrying=True)
        self._failed = self.inventory.count_failed()
        if self._settings.share is None and not self.out_of_time:
            self._prospects.stop_if_hopeless(finished=True)

    def compute_to_precision(self, target: float, cap: int) -> None:
        """Add replications to each cell until the main table's errors in it are below the target.

        Each round's size follows from the stored results alone, not from timing.
        """
        request = self.manifest.request
        while True:
            self.compute()
            if self.out_of_time:
                return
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

    def _feed(self, pool: Pool, plan: Plan, wanted: int, retrying: bool = False) -> None:
        in_flight, tended = 0, 0.0
        attempt = 1 + max(record.attempt for _, record in self.inventory.requested()) if retrying else 0
        limit = self._retry_limit() if retrying else None
        recent: collections.deque[tuple[float, int]] = collections.deque(maxlen=60)
        with Bar(self.manifest.request.name, wanted, self._settings.progress) as bar:
            while plan.remaining:
                if self._stop_at and time.time() > self._stop_at:
                    self.out_of_time = True
                    break
                while in_flight < pool.slots() and (block := plan.next(max(1, pool.workers()))):
                    block.timeout = limit
                    pool.submit(block)
                    in_flight += 1
                for module in _FOR_THE_CUBE if pool.slots() > 1 and not self._settings.shard else ():
                    importlib.import_module(module)
                for block, done in pool.wait(0.25):
                    in_flight -= 1
                    self._store(done, attempt)
                    plan.finish(block, done)
                    if plan.probed:
                        self._prospects.stop_if_hopeless(finished=False)
                if (now := time.monotonic()) - tended > 0.5:
                    tended = now
                    self._check_stop()
                    plan.estimate()
                    pool.maintain(plan.work_left)
                    recent.append((now, plan.remaining))
                    rate = (recent[0][1] - plan.remaining) / max(now - recent[0][0], 1e-9)
                    left = plan.work_left / pool.workers() if plan.probed and pool.workers() else None
                    compiling = not plan.probed and is_compiling()
                    bar.update(wanted - plan.remaining, left, 0 if retrying else self._failed, compiling)
                    self._claim.state |= {"rate": rate, "seconds_left": left, "workers": pool.workers()}
                    self._claim.state["trouble"] = pool.trouble()
                    self._session["workers"] = max(self._session["workers"], pool.workers())
            bar.update(wanted - plan.remaining, None, 0 if retrying else self._failed)
        self.computed += plan.total - plan.remaining

    def _check_stop(self) -> None:
        if self._claim.cancelled():
            raise RunError("The run was cancelled. What it had stored is kept; run again to resume.")
        if self._deadline and time.time() > self._deadline:
            raise OutOfTime(self._claim.state.get("trouble") or "The driver's time was up.")

    def _span(self, cell: int) -> tuple[int, int]:
        return shard_span(self.manifest.request.replications[cell], cell, self._settings.share or (1, 1))

    def _missing(self) -> Iterator[Stretch]:
        for cell in range(len(self.manifest.request.cells)):
            yield from (Stretch(cell, *stretch) for stretch in self.inventory.missing(cell, self._span(cell)))

    def _to_retry(self) -> Iterator[Stretch]:
        chosen = (lambda outcome: bool(outcome["traceback"])) if self._settings.retrying_all else caused_by_machine
        for cell in range(len(self.manifest.request.cells)):
            yield from (Stretch(cell, *stretch) for stretch in self.inventory.failures(cell, chosen, self._span(cell)))

    def _store(self, done: Done, attempt: int) -> None:
        self._note_files(done.files)
        self._note_findings(done.findings)
        worked = len(self._prospects.worked)
        for record, _ in done.records:
            record.key, record.attempt = self.manifest.key_of(record.method, record.cell), attempt
            self._note(record)
        if len(self._prospects.worked) > worked:
            self._schema.check_size()
        for record, data in done.records:
            self._writer.append(record, data)
            self.inventory.add(record)

    def _note(self, record: Record) -> None:
        self._schema.add(record)
        self._failed += record.failed()
        self._prospects.add(record)

    def _note_findings(self, findings: Findings) -> None:
        if self.manifest.findings.include(findings):
            self._tell()
            self.folder.write(self.manifest)

    def _tell(self) -> None:
        """Put what has been found into the manifest's warnings, and say those that are new."""
        manifest, findings = self.manifest, self.manifest.findings
        manifest.setup_factors = setup_factors(self._experiment) if findings.random_setup else []
        redrawn = notices.redrawn_setup(self._experiment, manifest.request) if findings.random_setup else None
        sentences = [x for method in manifest.request.methods for x in findings.warnings.get(method, {}).values()]
        manifest.warnings = list(dict.fromkeys(filter(None, [*sentences, redrawn])))
        for sentence in manifest.warnings:
            if sentence not in self._said:
                self._said.add(sentence)
                say(f"Warning: {sentence}")

    def _note_files(self, files: dict[str, tuple[str, float]]) -> None:
        known = self.manifest.fingerprints
        for path, (digest, modified) in files.items():
            name = f"{DATA_FILE}{path}"
            if known.get(name, digest) != digest:
                raise InputError(
                    f"The data file {path} changed during the run, or differs on a worker. Restore it and run "
                    f"again, or run again with {option('on_change', 'recompute')}."
                )
            if name not in known and not self._began <= modified <= time.time() + 5:  # That is the run's own scratch.
                known[name] = digest
                self.folder.write(self.manifest)

    def close(self) -> None:
        """Stop the workers, and make what is stored durable."""
        pool, self._pool = self._pool, None
        try:
            if pool and self._session:
                self._session |= {"ended": provenance.now(), "seconds": round(time.time() - self._began, 1)}
                self.manifest.sessions.append(self._session)
                with contextlib.suppress(RunError):
                    self._writer.append_session(self._session)
            self._writer.close()
        finally:
            if pool:
                pool.close()

    def summary(self) -> str:
        aside = (
            " The folder holds more cells, methods or replications than this run asked for. They are kept, but left "
            "out of the cube until a run asks for them again."
        ) * any(self.inventory.unrequested())
        if not self.computed and not self.out_of_time:
            return f"{self.manifest.request.name}: every replication was stored already.{aside}"
        failed = f" {self._failed:,} failed." if self._failed else ""
        took = duration(time.time() - self._began)
        return f"{self.manifest.request.name}: {counted(self.computed, 'replication')} in {took}.{failed}{aside}"
