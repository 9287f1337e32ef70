"""Commands that make and run experiments."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mcstudy
from mcstudy.cli import options as o
from mcstudy.errors import InputError, unknown

_TEMPLATES = Path(__file__).with_name("templates")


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


def new(
    name: Annotated[str, Argument(help="The experiment's name; it is written to NAME.py.")],
    template: Annotated[
        str,
        Option(
            metavar="KIND",
            help="test, estimator, state-space or kernel; or a profile: slurm, pbs, sge, lsf, htcondor.",
        ),
    ] = "test",
) -> None:
    """Write a runnable, commented experiment to start from, or a cluster's profile."""
    import json
    import shlex

    from mcstudy.engine.backends.batch.profile import bundled_profiles

    templates = {file.stem.replace("_", "-"): file for file in sorted(_TEMPLATES.glob("*.txt"))}
    templates |= bundled_profiles()
    if template not in templates:
        raise unknown("template", template, templates)
    suffix = ".toml" if templates[template].suffix == ".toml" else ".py"
    path = Path(name.removesuffix(suffix) + suffix)
    if suffix == ".py" and path.stem in sys.stdlib_module_names | {
        "mcstudy",
        "numpy",
        "scipy",
        "pandas",
        "numba",
    } - {"test"}:
        raise InputError(f"A file named {path.name} would hide the module {path.stem!r}. Choose another name.")
    source = templates[template].read_text().replace('"NAME"', json.dumps(path.stem, ensure_ascii=False))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(source)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None
    use = "Run it with: mcstudy run" if suffix == ".py" else "Edit it, then: mcstudy submit EXPERIMENT --cluster"
    print(f"Wrote {path}. {use} {shlex.quote(str(path))}")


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
