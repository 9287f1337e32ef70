"""Commands that list and run experiments."""

from typing import Annotated

from typer import Option

import mcstudy
from mcstudy.cli import options as o


def list_() -> None:
    """List the experiments that can be run by name."""
    from mcstudy.study.loading import registered

    names = sorted(registered())
    for name in names:
        try:
            description = mcstudy.load(name).description
        except Exception as error:  # One package's broken experiment must not hide the others.
            description = f"cannot be loaded: {type(error).__name__}: {error}"
        print(f"{name:{max(map(len, names))}}  {description}")


def run(
    source: o.Source,
    out: o.Out = None,
    replications: o.Replications = None,
    seed: o.Seed = None,
    sets: o.Set = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    cluster: o.Cluster = None,
    shard: Annotated[str | None, Option(metavar="I/N", help="Run the I-th of N shares; then `merge`.")] = None,
    target_mcse: o.TargetMcse = None,
    max_replications: o.MaxReplications = None,
    timeout: o.Timeout = None,
    on_change: o.OnChange = "stop",
    block_size: Annotated[int | None, Option(metavar="N", help="Replications per block.  [default: by time]")] = None,
    retry_failed: o.RetryFailed = False,
    max_time: Annotated[str | None, Option(metavar="30m", help="Stop in time, and show the partial table.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Estimate time, memory and disk from a pilot.")] = False,
) -> None:
    """Run or resume an experiment, then print its main table."""
    from mcstudy.engine.settings import Settings

    settings = Settings(
        out=out,
        replications=replications,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        shard=shard,
        target_mcse=target_mcse,
        max_replications=max_replications,
        timeout=timeout,
        on_change=on_change,
        retry_failed=retry_failed,
        max_time=max_time,
        block_size=block_size,
    )
    session = o.session(source, sets, settings)
    if dry_run:
        from mcstudy.engine.pilot import pilot

        print(pilot(session))
    elif cube := session.execute():
        print(mcstudy.table(cube).render(), end="")
