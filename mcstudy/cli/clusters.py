"""Commands for long runs: on a batch cluster, or in shards."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mcstudy
from mcstudy.cli import options as o


def submit(
    source: o.Source,
    cluster: Annotated[str, Option(metavar="PROFILE", help="A profile's file, or slurm, pbs, sge, lsf or htcondor.")],
    out: o.Out = None,
    replications: o.Replications = None,
    seed: o.Seed = None,
    sets: o.Set = None,
    target_mcse: o.TargetMcse = None,
    max_replications: o.MaxReplications = None,
    timeout: o.Timeout = None,
    on_change: o.OnChange = "stop",
    retry_failed: o.RetryFailed = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Print the job scripts, and submit nothing.")] = False,
) -> None:
    """Run an experiment from a batch job, which starts its own workers. You can then log out."""
    from mcstudy.engine.backends.batch.submit import Submission
    from mcstudy.engine.settings import Settings

    settings = Settings(
        out=out,
        replications=replications,
        seed=seed,
        cluster=cluster,
        target_mcse=target_mcse,
        max_replications=max_replications,
        timeout=timeout,
        on_change=on_change,
        retry_failed=retry_failed,
    )
    submission = Submission(o.session(source, sets, settings))
    print(submission.scripts() if dry_run else submission.send())


def status(folder: o.Folder) -> None:
    """Show a run's progress, rate, time left, failures and jobs."""
    from mcstudy.engine.status import describe_status

    print(describe_status(folder))


def cancel(folder: o.Folder) -> None:
    """Stop a run's driver and its jobs. What is stored is kept."""
    from mcstudy.engine.status import cancel_run

    print(cancel_run(folder))


def merge(
    folder: o.Folder,
    others: Annotated[list[Path] | None, Argument(metavar="[SHARD_DIR]...", help="Shards stored elsewhere.")] = None,
) -> None:
    """Write the cube of a run done in shards, or name what is missing."""
    print(mcstudy.table(mcstudy.merge(folder, others or ())).render(), end="")
