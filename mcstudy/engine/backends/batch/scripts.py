"""Job scripts. dask-jobqueue writes each scheduler's directives; it quotes nothing, so we do."""

import importlib
import os
import shlex
import sys
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.engine.backends.batch.leftovers import KERNELS
from mcstudy.engine.backends.batch.profile import Profile, Resources
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.engine.progress import say
from mcstudy.engine.worker.compiling import CACHE_VARIABLE
from mcstudy.errors import InputError, option
from mcstudy.store.folder import RunFolder, write_failure

_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob", "htcondor": "HTCondorJob"}
START_AGAIN = 75
"""The exit status of a driver that has not finished, and that HTCondor therefore starts again."""


class Job(NamedTuple):
    files: dict[str, str]
    """The text of each file, by name. The first is the one to submit."""

    def write(self, folder: RunFolder) -> Path:
        for name, text in self.files.items():
            try:
                (folder.jobs / name).write_text(text, encoding="utf-8")
                (folder.jobs / name).chmod(0o755 if name.endswith(".sh") else 0o644)
            except OSError as error:
                raise write_failure(folder.jobs / name, error) from None
        return folder.jobs / next(iter(self.files))

    def __str__(self) -> str:
        first, *others = self.files
        return "\n".join([self.files[first], *(f"# {name}, which it runs:\n{self.files[name]}" for name in others)])


def margin(resources: Resources) -> int:
    """How many seconds before its time limit a job winds up."""
    return min(300, max(10, resources.seconds // 10))


def worker_script(profile: Profile, folder: RunFolder, address: str, keys: str | None) -> Job:
    """`keys` is the folder of the TLS files, relative to the run's jobs folder."""
    workers, spare = profile.workers, margin(profile.workers)
    words = ["distributed.cli.dask_worker", address, "--nthreads", str(workers.cores), "--no-nanny"]
    words += [
        "--memory-limit",
        "0",
        "--death-timeout",
        "60",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    # A worker that leaves before the time limit hands its tasks back in good order.
    words += ["--lifetime", f"{workers.seconds - 1.5 * spare:g}s", "--lifetime-stagger", f"{spare / 2:g}s"]
    words += ["--interface", profile.interface] if profile.interface else []
    if keys:
        words += ["--protocol", "tls", "--tls-ca-file", f"{keys}/cert.pem", "--tls-cert", f"{keys}/cert.pem"]
        words += ["--tls-key", f"{keys}/key.pem"]
    return _script(profile, folder, "worker", f"worker-{os.getpid()}", words)


def driver_script(profile: Profile, folder: RunFolder) -> Job:
    return _script(profile, folder, "driver", "driver", ["mcstudy.engine.backends.batch.driver_job"])


def _script(profile: Profile, folder: RunFolder, role: str, stem: str, words: list[str]) -> Job:
    resources, cores = (profile.workers, profile.workers.cores) if role == "worker" else (profile.driver, 1)
    kind, jobs = profile.scheduler, str(folder.jobs.resolve())
    if not jobs.isprintable() or (kind == "htcondor" and "$" in jobs):
        raise InputError(
            f"The folder {jobs!r} has a character that a job script cannot hold. Choose another {option('out')}."
        )
    try:
        job_class = getattr(importlib.import_module(f"dask_jobqueue.{kind}"), _CLASSES[kind])
        importlib.import_module("cryptography")
    except ImportError:
        raise InputError("Clusters need dask-jobqueue and cryptography. Install mcstudy's `cluster` extra.") from None
    name = Queue(folder, kind).names[role]
    options: dict[str, Any] = {"cores": cores, "processes": 1, "memory": resources.memory, "job_name": name}
    options |= {"job_extra_directives": resources.directives, "job_script_prologue": [], "name": name}
    if kind == "htcondor":
        if ignored := resources.queue or profile.queue:
            say(
                f"HTCondor has no queues, so the profile's queue = {ignored!r} has no effect on the {role}. Choose "
                "machines with `requirements = ...` in `directives`."
            )
        pairs = (line.partition("=") for line in resources.directives if not line.lstrip().startswith("#"))
        options |= {
            "disk": "1GB",
            "job_extra_directives": {key.strip(): value.strip() for key, _, value in pairs},
        }
    else:
        options["queue"] = resources.queue or profile.queue or None
        options["account" if kind in ("slurm", "pbs") else "project"] = profile.account or None
        options["walltime"] = resources.walltime
    if kind == "lsf":
        options |= {
            "walltime": "{}:{:02}".format(*divmod(-(-resources.seconds // 60), 60)),
            "use_stdin": True,
        }
    job = job_class("unused", **options)
    lines = [*profile.prologue, f"cd {shlex.quote(jobs)} || exit"]
    if role == "worker":
        lines.append(f'export {CACHE_VARIABLE}="${{{CACHE_VARIABLE}:-$PWD/{KERNELS}}}"')
    lines.append(shlex.join(["exec", sys.executable, "-P", "-m", *words]))
    if kind == "htcondor":
        return _for_htcondor(job.job_header_dict, profile, role, stem, jobs, lines)
    header = job.job_header.strip()
    if kind == "sge" and not any(line.startswith("-S") for line in resources.directives):
        header += "\n#$ -S /bin/bash"  # Grid Engine may ignore the first line.
    return Job({f"{stem}.sh": "\n".join([job.shebang, "", header, "", *lines, ""])})


def _for_htcondor(header: dict[str, Any], profile: Profile, role: str, stem: str, jobs: str, lines: list[str]) -> Job:
    """HTCondor is given a description of the job, in which it expands macros. So the commands are a file apart."""
    settings: dict[str, Any] = {"accounting_group": profile.account} if profile.account else {}
    if role == "driver":
        # A driver ends the chain itself when it stores nothing. This bound is for one that dies too soon to count.
        killed = "ExitBySignal =?= True && NumJobStarts < 100"
        settings["on_exit_remove"] = f"!(ExitCode =?= {START_AGAIN} || ({killed}))"
    settings |= header | {"executable": f"../{stem}.sh", "arguments": "$(ClusterId)"}
    description = [*(f"{key} = {value}" for key, value in settings.items()), "", "queue", ""]
    # HTCondor empties a job's own output when it starts the job again.
    start = [
        "#!/bin/bash",
        "export MCSTUDY_JOB_ID=$1",
        "shift",
        f'exec >>{shlex.quote(jobs)}/logs/"{role}-$MCSTUDY_JOB_ID.log" 2>&1',
    ]
    return Job({f"{stem}.sub": "\n".join(description), f"{stem}.sh": "\n".join([*start, *lines, ""])})


def driver_file(folder: RunFolder, scheduler: str) -> Path:
    return folder.jobs / f"driver.{'sub' if scheduler == 'htcondor' else 'sh'}"
