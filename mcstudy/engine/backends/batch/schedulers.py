"""Each scheduler's commands, and how its replies are read.

Sites wrap these commands, and print notices before and after. So a reply is found by its whole wording, as the
scheduler's manual gives it, and a listing's lines by the job names that they hold.
"""

import enum
import re
from collections.abc import Callable
from typing import NamedTuple


class Phase(enum.Enum):
    WAITING = "waiting"
    RUNNING = "running"
    SUSPENDED = "suspended"
    HELD = "held"
    """It waits for another job, or else for a person."""
    STUCK = "stuck"
    ENDED = "ended"


class State(NamedTuple):
    phase: Phase
    name: str
    reason: str = ""


class Scheduler(NamedTuple):
    submit: str
    replies: tuple[str, ...]
    """Patterns for the line that gives a new job's id, the surest first."""
    cancel: str
    listing: str
    """A command whose lines start with a job's id, and hold its name."""
    state: Callable[[list[str]], State]
    """Reads the words of such a line, from the job's name on."""
    explain: str
    """The command with which a user learns more about a job."""
    release: str
    job_variable: str
    after: tuple[str, ...]
    """Arguments that hold a job until another has ended, however it ended. Without any, a job is started again."""
    reason: str = ""
    """A pattern for the line of `explain` that says why a job is stuck, if the listing does not."""


def _slurm(words: list[str]) -> State:
    name, reason = words[1], " ".join(words[2:]).strip("()")
    if name == "SPECIAL_EXIT" or name.endswith("_HOLD") or (name == "PENDING" and re.search("(?i)held|never", reason)):
        return State(Phase.STUCK, name, reason)
    if name in ("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_FED"):
        return State(Phase.WAITING, name, "" if reason == "None" else reason)
    if name in ("SUSPENDED", "STOPPED"):
        return State(Phase.SUSPENDED, name)
    ended = "COMPLETING COMPLETED CANCELLED FAILED TIMEOUT PREEMPTED NODE_FAIL BOOT_FAIL DEADLINE OUT_OF_MEMORY REVOKED"
    return State(Phase.ENDED if name in ended.split() else Phase.RUNNING, name)


_PBS = {
    **dict.fromkeys("QWTM", State(Phase.WAITING, "queued")),
    **dict.fromkeys("SU", State(Phase.SUSPENDED, "suspended")),
    **dict.fromkeys("CEFX", State(Phase.ENDED, "ended")),
    "H": State(Phase.HELD, "held"),
}


def _pbs(words: list[str]) -> State:
    letter = next((word for word in reversed(words) if re.fullmatch("[A-Z]", word)), "R")
    return _PBS.get(letter, State(Phase.RUNNING, "running"))


def _sge(words: list[str]) -> State:
    letters = words[2]
    for pattern, phase, name in (
        ("d", Phase.ENDED, "ending"),
        ("E", Phase.STUCK, "in error"),
        ("h.*q", Phase.HELD, "held"),
        ("q", Phase.WAITING, "queued"),
        ("[sST]", Phase.SUSPENDED, "suspended"),
    ):
        if re.search(pattern, letters):
            return State(phase, f"{name} ({letters})")
    return State(Phase.RUNNING, "running")


_LSF = {
    **dict.fromkeys(("PEND", "WAIT", "PROV"), State(Phase.WAITING, "pending")),
    **dict.fromkeys(("USUSP", "SSUSP"), State(Phase.SUSPENDED, "suspended")),
    **dict.fromkeys(("DONE", "EXIT", "ZOMBI"), State(Phase.ENDED, "ended")),
    "PSUSP": State(Phase.STUCK, "held (PSUSP)"),
    "UNKWN": State(Phase.STUCK, "lost (UNKWN)", "its host does not answer"),
}


def _lsf(words: list[str]) -> State:
    return next((_LSF[word] for word in words if word in _LSF), State(Phase.RUNNING, "running"))


_HTCONDOR = {
    "1": State(Phase.WAITING, "idle"),
    "3": State(Phase.ENDED, "removed"),
    "4": State(Phase.ENDED, "completed"),
    "5": State(Phase.STUCK, "held"),
    "7": State(Phase.SUSPENDED, "suspended"),
}


def _htcondor(words: list[str]) -> State:
    state = _HTCONDOR.get(words[1], State(Phase.RUNNING, "running"))
    return state._replace(reason=" ".join(words[2:])) if state.phase is Phase.STUCK else state


SCHEDULERS = {
    "slurm": Scheduler(
        submit="sbatch",
        replies=(
            r"Submitted batch job (?P<id>\d+)(?: on cluster (?P<cluster>\w[\w.-]*))?",
            r"^\s*(?P<id>\d+)(?:;(?P<cluster>\w[\w.-]*))?\s*$",
        ),
        cancel="scancel",
        listing="squeue --all --federation -h -u {user} -O JobID:30,Name:30,State:30,Reason:120",
        state=_slurm,
        explain="scontrol show job",
        release="scontrol release",
        job_variable="SLURM_JOB_ID",
        after=("--dependency=afterany:{}",),
    ),
    "pbs": Scheduler(
        submit="qsub",
        replies=(r"^\s*(?P<id>\d+\.(?=[\w.@-]*[A-Za-z])[\w.@-]+)\s*$", r"^\s*(?P<id>\d+(?:(?:\.\d+){4})?)\s*$"),
        cancel="qdel",
        listing="qstat -u {user}",
        state=_pbs,
        explain="qstat -f",
        release="qrls",
        job_variable="PBS_JOBID",
        after=("-W", "depend=afterany:{}"),
        reason=r"^\s*comment = (.*(?:\n\t.*)*)",
    ),
    "sge": Scheduler(
        submit="qsub",
        replies=(r"[Yy]our job (?P<id>\d+) .*has been submitted", r"^\s*(?P<id>\d+)\s*$"),
        cancel="qdel",
        listing="qstat -u {user}",
        state=_sge,
        explain="qstat -j",
        release="qmod -cj",
        job_variable="JOB_ID",
        after=("-hold_jid", "{}"),
        reason=r"^error reason\s+\d+:\s*(?:[\d/-]+ [\d:.]+ \[[\d:]+\]: )?(.*)",
    ),
    "lsf": Scheduler(
        submit="bsub",
        replies=(r"Job <(?P<id>\d+)> is submitted",),
        cancel="bkill",
        listing="bjobs -w",
        state=_lsf,
        explain="bjobs -l",
        release="bresume",
        job_variable="LSB_JOBID",
        after=("-w", "ended({})"),
    ),
    "htcondor": Scheduler(
        submit="condor_submit",
        replies=(r"job\(s\) submitted to cluster (?P<id>\d+)", r"^\s*(?P<id>\d+)\.\d+ - \d+\.\d+\s*$"),
        cancel="condor_rm",
        listing="condor_q -af:j JobBatchName JobStatus HoldReason",
        state=_htcondor,
        explain="condor_q -better-analyze",
        release="condor_release",
        job_variable="MCSTUDY_JOB_ID",
        after=(),
    ),
}

EMPTY_QUEUE = re.compile(r"No (unfinished )?job found")
"""LSF's answer, which some versions give with an exit status of failure."""
PASSING = re.compile(
    r"(?i)time[d ]*out|temporar|try again|(unable to|cannot|can't|could not|failed to) (contact|connect|send|reach)"
    r"|connection|not responding|is down|busy|zero bytes|communication|commlib|gdi request|address of (local )?schedd"
    r"|end of file|standby|MaxSubmit|max\w* number of jobs|job limit|jobs are allowed|threshold reached"
    r"|would exceed.* limit|MAX_JOBS"
)
"""Refusals that go away by themselves: a busy or restarting controller, or a cap on a user's queued jobs."""
NEVER_STARTS = re.compile(r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid|PerJob|NotAllowed")
"""Slurm's reasons for a pending job that asks for what it cannot have."""
