"""Submitting, listing and cancelling the jobs of one run folder.

Jobs are found by their names, which derive from the folder's path. The commands are fixed in `schedulers`: nothing
in a run folder can choose what is executed.
"""

import contextlib
import getpass
import hashlib
import os
import re
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, NamedTuple

from mcstudy.engine.backends.batch.schedulers import EMPTY_QUEUE, NEVER_STARTS, PASSING, SCHEDULERS, Phase
from mcstudy.errors import InputError, RunError, option
from mcstudy.store.folder import RunFolder

_COMMAND_SECONDS = 120
_LONGEST_PAUSE = 60.0
DOUBTFUL_TRIES = 3
"""How often a job is offered, if it is refused in words that are not known to pass."""


class QueueError(RunError):
    """A command of the scheduler failed. If it is `passing`, it is worth trying again for long."""

    def __init__(self, message: str, passing: bool = False) -> None:
        super().__init__(message)
        self.passing = passing


class Listed(NamedTuple):
    id: str
    role: str
    phase: Phase
    state: str
    reason: str

    @property
    def waiting(self) -> bool:
        return self.phase not in (Phase.RUNNING, Phase.SUSPENDED)


def pause(failures: int) -> float:
    """The seconds to wait after so many failures in a row."""
    return min(2.0 ** min(failures - 1, 10), _LONGEST_PAUSE)


class Queue:
    def __init__(self, folder: RunFolder, scheduler: str) -> None:
        self._folder, self._kind = folder, scheduler
        self.scheduler = SCHEDULERS[scheduler]
        tag = hashlib.sha256(bytes(folder.path.resolve())).hexdigest()[:6]
        self.names = {"driver": f"mcsd{tag}", "worker": f"mcsw{tag}"}  # Grid Engine lists ten characters.
        self._whole_ids: dict[str, str] = {}
        self._cluster_of: dict[str, str] = {}
        self._clusters = folder.jobs / "clusters"
        """The other Slurm clusters that jobs have gone to."""

    @classmethod
    def of(cls, folder: RunFolder) -> "Queue | None":
        """The queue that a folder's jobs went to, if it has had any."""
        with contextlib.suppress(OSError, UnicodeError):
            if (name := (folder.jobs / "scheduler").read_text().strip()) in SCHEDULERS:
                return cls(folder, name)
        return None

    def check(self) -> None:
        if shutil.which(self.scheduler.submit):
            return
        if os.environ.get("MCSTUDY_DRIVER_JOB"):
            raise InputError(
                f"The driver's job cannot start workers: `{self.scheduler.submit}` is not on the node "
                f"{socket.gethostname()}. Put it on the PATH in the profile's `prologue`. If nodes may not submit "
                f"jobs, use `mcstudy run --cluster` on the login node, or {option('shard')} in a job array."
            )
        raise InputError(
            f"The command `{self.scheduler.submit}` is not here. Run this on the cluster's login node, or "
            "choose the profile of your site's scheduler."
        )

    def open(self) -> None:
        (self._folder.jobs / "logs").mkdir(parents=True, exist_ok=True)
        (self._folder.jobs / "scheduler").write_text(self._kind)

    def submit(self, script: Path, after: str | None = None) -> str | None:
        """Submit from the log folder, where schedulers put a job's output.

        Returns the job's number, or None if it was accepted in words that do not give one.
        """
        command = [self.scheduler.submit, *(word.format(after) for word in self.scheduler.after if after)]
        with script.open() as file:  # LSF reads a script's directives only from standard input.
            command += [] if self._kind == "lsf" else [str(script.resolve())]
            ended = self._call(command, file, self._folder.jobs / "logs")
        for pattern in self.scheduler.replies:
            for text in (ended.stdout, ended.stderr):
                if (found := list(re.finditer(pattern, text, re.MULTILINE))) and (
                    not ended.returncode or pattern == self.scheduler.replies[0]
                ):
                    return self._note(found[-1]["id"], found[-1].groupdict().get("cluster"))
        cause = _last_words(ended)
        if ended.returncode or re.search(r"(?i)\berror\b|reject|denied|not submitted", cause):
            passing = bool(PASSING.search(cause))
            remedy = "" if passing else " Check the profile against your site's limits."
            raise QueueError(f"`{command[0]}` refused the job: {cause}.{remedy}", passing)
        return None

    def submit_driver(
        self, script: Path, after: str | None, seconds: float, wait: Callable[[QueueError, float], object]
    ) -> str | None:
        """Submit a driver, and for some seconds try again with longer pauses, which `wait` makes."""
        began, failures = time.monotonic(), 0
        while True:
            try:
                return self.submit(script, after)
            except QueueError as error:
                failures += 1
                if time.monotonic() - began > seconds or (failures >= DOUBTFUL_TRIES and not error.passing):
                    raise
                wait(error, pause(failures))
            with contextlib.suppress(QueueError):  # A submission that timed out may have gone through.
                for job in self.jobs():
                    if job.role == "driver" and job.id != number_in(after or ""):
                        return job.id

    def _note(self, whole_id: str, cluster: str | None) -> str:
        self._whole_ids[number := number_in(whole_id)] = whole_id
        if cluster:
            self._cluster_of[number] = cluster
            if cluster not in (known := self._other_clusters()):
                self._clusters.write_text("\n".join([*known, cluster]))
        return number

    def _other_clusters(self) -> list[str]:
        with contextlib.suppress(OSError, UnicodeError):
            return re.findall(r"\w[\w.-]*", self._clusters.read_text()) if self._kind == "slurm" else []
        return []

    def jobs(self) -> list[Listed]:
        """The folder's jobs that have not ended. Raises QueueError if the queue does not answer."""
        command = [word.format(user=_user()) for word in self.scheduler.listing.split()]
        jobs: dict[str, Listed] = {}
        for cluster in ("", *self._other_clusters()):
            ended = self._call([*command, "-M", cluster] if cluster else command)
            if ended.returncode and not EMPTY_QUEUE.search(ended.stdout + ended.stderr):
                if cluster and jobs:  # That name is this cluster's own.
                    continue
                raise QueueError(f"`{command[0]}` fails: {_last_words(ended)}.", passing=True)
            for job in filter(None, map(self._read, ended.stdout.splitlines())):
                if jobs.setdefault(job.id, job) is job:
                    self._cluster_of[job.id] = cluster
        drivers = [job for job in jobs.values() if job.role == "driver"]
        successors = sorted(drivers, key=lambda job: int(job.id))[1:]
        return [
            job._replace(phase=Phase.WAITING if job in successors else Phase.STUCK) if job.phase is Phase.HELD else job
            for job in jobs.values()
        ]

    def _read(self, line: str) -> Listed | None:
        words = line.split()
        for role, name in self.names.items():
            if name in words and (number := number_in(words[0])):
                with contextlib.suppress(IndexError):
                    state = self.scheduler.state(words if self._kind == "lsf" else words[words.index(name) :])
                    return None if state.phase is Phase.ENDED else Listed(number, role, *state)
        return None

    def reason(self, job: Listed) -> str:
        """Why a job does not run, in the scheduler's words, if it says."""
        if job.reason or not self.scheduler.reason or job.phase is not Phase.STUCK:
            return job.reason
        with contextlib.suppress(QueueError):
            details = self._call([*self.scheduler.explain.split(), job.id]).stdout
            if found := re.search(self.scheduler.reason, details, re.MULTILINE):
                return found[1].replace("\n\t", "").strip()
        return ""

    def advice(self, job: Listed) -> str:
        """Why a job that does not run does not, and what to do."""
        reason, more = self.reason(job), f"`{self.scheduler.explain} {job.id}` says more."
        start = f"The {job.role}'s job {job.id} is {job.state}" + (f": {reason.rstrip('.')}." if reason else ".")
        if job.phase is Phase.STUCK:
            release = "qrls" if self._kind == "sge" and "E" not in job.state else self.scheduler.release
            return f"{start} Correct the cause, then use `{release} {job.id}`, or `mcstudy cancel` and submit again."
        if job.phase is Phase.SUSPENDED:
            return f"{start} It goes on when the scheduler resumes it. {more}"
        if NEVER_STARTS.search(reason):
            return (
                f"{start} It asks for what it cannot have. Use `mcstudy cancel`, correct the profile and submit again."
            )
        return f"{start} It waits for its turn; shorter or smaller jobs start sooner. {more}"

    def cancel(self, ids: Iterable[str]) -> str:
        """Returns the scheduler's complaint, if it has one. A job that has just ended may cause that."""
        by_cluster: dict[str, list[str]] = {}
        for number in ids:
            by_cluster.setdefault(self._cluster_of.get(number, ""), []).append(self._whole_ids.get(number, number))
        complaint = ""
        for cluster, own in by_cluster.items():
            try:
                ended = self._call([self.scheduler.cancel, *(["-M", cluster] if cluster else []), *own])
                complaint = f"`{self.scheduler.cancel}` fails: {_last_words(ended)}." if ended.returncode else complaint
            except QueueError as error:
                complaint = str(error)
        return complaint

    def last_log(self) -> str:
        """A sentence with the end of the latest job's output, where a job that could not start says why."""
        logs = self._folder.jobs / "logs"
        with contextlib.suppress(OSError):
            own = re.compile(rf"(?<!\d){number_in(os.environ.get('MCSTUDY_DRIVER_JOB', '')) or 'none'}(?!\d)")
            files = [file for file in logs.iterdir() if file.stat().st_size and not own.search(file.name)]
            for file in sorted(files, key=lambda file: -file.stat().st_mtime)[:1]:
                with file.open("rb") as log:
                    log.seek(max(0, file.stat().st_size - 2000))
                    return f"The latest log, {file}, ends: {_tail(log.read().decode(errors='replace'))}"
        return f"Their logs would be in {logs}."

    @staticmethod
    def _call(
        command: list[str], given: IO[str] | None = None, folder: Path | None = None
    ) -> "subprocess.CompletedProcess[str]":
        # A user's own defaults for these commands would hide jobs from them.
        hiding = ("SQUEUE_", "SCANCEL_", "LSB_BJOBS_FORMAT", "MCSTUDY_DRIVER_JOB")
        environment = {name: value for name, value in os.environ.items() if not name.startswith(hiding)}
        try:
            return subprocess.run(
                command,
                stdin=given or subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                cwd=folder,
                env=environment,
                timeout=_COMMAND_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise QueueError(f"`{command[0]}` did not answer in {_COMMAND_SECONDS} s.", passing=True) from None
        except OSError as error:
            raise QueueError(f"`{command[0]}` cannot be run on {socket.gethostname()}: {error.strerror}.") from None


def number_in(job_id: str) -> str:
    """A job's number, without the server or process that some schedulers add."""
    return found[1] if (found := re.match(r"(\d+)($|[.\[_*])", job_id)) else ""


def _user() -> str:
    """The owner of this process, whatever a job's environment says."""
    with contextlib.suppress(ImportError, KeyError):
        import pwd

        return pwd.getpwuid(os.getuid()).pw_name
    return getpass.getuser()


def _last_words(ended: "subprocess.CompletedProcess[str]") -> str:
    return _tail(ended.stderr.strip() or ended.stdout).rstrip(".") or f"exit status {ended.returncode}"


def _tail(text: str) -> str:
    lines = [line for line in text.splitlines() if line.strip()][-4:]
    return "".join(filter(str.isprintable, " ".join(" ".join(lines).split())))[-500:]
