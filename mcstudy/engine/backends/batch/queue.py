"""Submitting, listing and cancelling the jobs of one run folder.

Jobs are found by their names, which derive from the folder's path. The commands are fixed here: nothing
in a run folder can choose what is executed.
"""

import contextlib
import getpass
import hashlib
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from mcstudy.errors import InputError, RunError
from mcstudy.store.folder import RunFolder


class Scheduler(NamedTuple):
    submit: str
    cancel: str
    listing: str
    """A command whose lines start with a job's id, and hold its name and its state."""
    state_column: int
    waiting: tuple[str, ...]
    ended: tuple[str, ...]
    job_variable: str
    after: tuple[str, ...]
    """Arguments that hold a job until another has ended, however it ended."""


SCHEDULERS = {
    "slurm": Scheduler(
        "sbatch", "scancel", "squeue -h -u {user} -O JobID:30,Name:30,State:30", 2,
        ("PENDING",), ("COMPLETING",), "SLURM_JOB_ID", ("--dependency=afterany:{}",),
    ),
    "pbs": Scheduler(
        "qsub", "qdel", "qstat -u {user}", -2, ("Q", "H", "W"), ("C", "E", "F"),
        "PBS_JOBID", ("-W", "depend=afterany:{}"),
    ),
    "sge": Scheduler("qsub", "qdel", "qstat -u {user}", 4, ("qw", "hqw"), ("dr", "Eqw"), "JOB_ID", ("-hold_jid", "{}")),
    "lsf": Scheduler("bsub", "bkill", "bjobs -w", 2, ("PEND",), ("DONE", "EXIT"), "LSB_JOBID", ("-w", "ended({})")),
    "htcondor": Scheduler(
        "condor_submit", "condor_rm", "condor_q -af:j JobBatchName JobStatus", 2, ("1",), ("3", "4"), "", (),
    ),
}  # fmt: skip


class Listed(NamedTuple):
    id: str
    role: str
    state: str
    waiting: bool


class Queue:
    def __init__(self, folder: RunFolder, scheduler: str) -> None:
        self._folder, self._kind = folder, scheduler
        self.scheduler = SCHEDULERS[scheduler]
        tag = hashlib.sha256(bytes(folder.path.resolve())).hexdigest()[:6]
        self.names = {"driver": f"mcsd{tag}", "worker": f"mcsw{tag}"}  # Grid Engine lists ten characters.

    @classmethod
    def of(cls, folder: RunFolder) -> "Queue | None":
        """The queue that a folder's jobs went to, if it has had any and the queue can be asked from here."""
        with contextlib.suppress(OSError, UnicodeError):
            name = (folder.jobs / "scheduler").read_text().strip()
            if name in SCHEDULERS and shutil.which(SCHEDULERS[name].cancel):
                return cls(folder, name)
        return None

    def check(self) -> None:
        if not shutil.which(self.scheduler.submit):
            raise InputError(
                f"The command `{self.scheduler.submit}` is not here. Run this on the cluster's login node, or "
                "choose the profile of your site's scheduler."
            )

    def open(self) -> None:
        (self._folder.jobs / "logs").mkdir(parents=True, exist_ok=True)
        (self._folder.jobs / "scheduler").write_text(self._kind)

    def submit(self, script: Path, after: str | None = None) -> str:
        """Submit from the log folder, where schedulers put a job's output, and return the job's id."""
        command = [self.scheduler.submit, *(word.format(after) for word in self.scheduler.after if after)]
        with script.open() as file:  # LSF reads a script's directives only from standard input.
            command += [] if self._kind == "lsf" else [str(script.resolve())]
            ended = subprocess.run(command, stdin=file, capture_output=True, text=True, cwd=self._folder.jobs / "logs")
        found = re.search(r"cluster (\d+)" if self._kind == "htcondor" else r"(\d+)", ended.stdout)
        if ended.returncode or not found:
            cause = " ".join((ended.stderr or ended.stdout).split())
            raise RunError(f"`{command[0]}` refused the job: {cause}. Check the profile against your site's limits.")
        return found[1]

    def jobs(self) -> list[Listed] | None:
        """The folder's jobs that are waiting or running, or None if the queue does not answer."""
        command = [word.format(user=getpass.getuser()) for word in self.scheduler.listing.split()]
        try:
            listing = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
        except (OSError, subprocess.SubprocessError):
            return None
        jobs = []
        for words in map(str.split, listing.splitlines()):
            for role in (role for role, name in self.names.items() if name in words):
                number, state = re.match(r"\d+", words[0]), words[self.scheduler.state_column]
                if number and state not in self.scheduler.ended:
                    jobs.append(Listed(number[0], role, state, state in self.scheduler.waiting))
        return jobs

    def cancel(self, ids: list[str]) -> None:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            if ids:
                subprocess.run([self.scheduler.cancel, *ids], capture_output=True, timeout=60)
