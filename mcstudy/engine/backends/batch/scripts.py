"""Job scripts. dask-jobqueue writes each scheduler's directives; it quotes nothing, so we do."""

import importlib
import shlex
import sys
from typing import Any

from mcstudy.engine.backends.batch.profile import Profile, Resources
from mcstudy.engine.backends.batch.queue import Queue
from mcstudy.errors import InputError, option
from mcstudy.store.folder import RunFolder

_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob", "htcondor": "HTCondorJob"}


def margin(resources: Resources) -> int:
    """How many seconds before its time limit a job winds up."""
    return min(300, max(10, resources.seconds // 10))


def worker_script(profile: Profile, folder: RunFolder, address: str, keys: str | None) -> str:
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
    words += ["--host", profile.host] if profile.host else []
    words += ["--interface", profile.interface] if profile.interface else []
    if keys:
        words += ["--protocol", "tls", "--tls-ca-file", f"{keys}/cert.pem", "--tls-cert", f"{keys}/cert.pem"]
        words += ["--tls-key", f"{keys}/key.pem"]
    return _script(profile, folder, "worker", workers, workers.cores, words)


def driver_script(profile: Profile, folder: RunFolder) -> str:
    return _script(profile, folder, "driver", profile.driver, 1, ["mcstudy.engine.backends.batch.driver_job"])


def _script(profile: Profile, folder: RunFolder, role: str, resources: Resources, cores: int, words: list[str]) -> str:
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
        pairs = (line.partition("=") for line in resources.directives)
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
    start = shlex.join(["exec", sys.executable, "-P", "-m", *words])
    lines = [*profile.prologue, f"cd {shlex.quote(jobs)} || exit", start]
    if kind != "htcondor":
        return "\n".join([job.shebang, "", job.job_header.strip(), "", *lines, ""])
    # HTCondor takes no script, but a program and its arguments, in which quotes are doubled.
    quoted = "; ".join(lines).replace("'", "''").replace('"', '""')
    header = [f"{key} = {value}" for key, value in job.job_header_dict.items()]
    program = [f"Arguments = \"-c '{quoted}'\"", f"Executable = {job.executable}"]
    return "\n".join([job.shebang, "", *header, "", *program, "", "Queue", ""])
