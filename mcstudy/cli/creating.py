"""The command that writes a file to start from."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mcstudy.errors import InputError, unknown

_TEMPLATES = Path(__file__).with_name("templates")


def new(
    name: Annotated[str, Argument(help="The experiment's name; it is written to NAME.py.")],
    template: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="test (the default), estimator, state-space or kernel; or a profile: slurm, pbs, sge, lsf, htcondor.",
        ),
    ] = None,
    source: Annotated[
        str | None, Option("--from", metavar="BUNDLED", help="Copy this experiment of `mcstudy list` instead.")
    ] = None,
) -> None:
    """Write a runnable, commented experiment to start from, a copy of a bundled one, or a cluster's profile."""
    import json
    import shlex

    from mcstudy.engine.backends.batch.profile import bundled_profiles
    from mcstudy.study.copying import copy_study, write_new

    templates = {file.stem.replace("_", "-"): file for file in sorted(_TEMPLATES.glob("*.txt"))}
    templates |= bundled_profiles()
    if source and template:
        raise InputError("Give --from or --template, not both.")
    if (template := template or "test") not in templates:
        raise unknown("template", template, templates)
    suffix = ".toml" if templates[template].suffix == ".toml" else ".py"
    path = Path(name.removesuffix(suffix) + suffix)
    if source:
        copy_study(source, path)
    else:
        write_new(path, templates[template].read_text().replace('"NAME"', json.dumps(path.stem, ensure_ascii=False)))
    use = "Run it with: mcstudy run" if suffix == ".py" else "Edit it, then: mcstudy submit EXPERIMENT --cluster"
    print(f"Wrote {path}. {use} {shlex.quote(str(path))}")
