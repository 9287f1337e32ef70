"""The command that lists a run's failures, and reruns one replication."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from mcstudy.base.units import counted
from mcstudy.cli import options as o

if TYPE_CHECKING:
    from mcstudy.engine.replay import Choice


def replay(
    folder: o.Folder,
    failure: Annotated[int | None, Option(metavar="K", help="Rerun the first replication of the K-th listed.")] = None,
    sets: Annotated[list[str] | None, Option("--set", metavar="FACTOR=V", help="The cell to rerun.")] = None,
    replication: Annotated[int | None, Option(metavar="R", help="The replication to rerun, counted from 0.")] = None,
    method: Annotated[str | None, Option(metavar="NAME", help="Rerun only this method.")] = None,
    experiment: Annotated[str | None, Option(metavar="FILE.py", help="Where the experiment is now.")] = None,
    pdb: Annotated[bool, Option("--pdb", help="Open the debugger where it fails, or at its start.")] = False,
) -> None:
    """List a run's failures and warnings, or rerun one replication alone in this process."""
    if failure is None and replication is None and not (sets or method or pdb):
        print(_listing(folder))
        return
    from mcstudy.engine.replay import Choice
    from mcstudy.store.folder import RunFolder
    from mcstudy.study.values import describe

    cell = o.assignments("--set", sets, RunFolder(folder).read().request.factors)
    chosen = Choice(folder, replication, cell, method, failure, experiment)
    print(f"Replication {chosen.replication} at {describe(chosen.cell)}", file=sys.stderr, flush=True)
    succeeded = [_rerun(chosen, name, pdb) for name in chosen.methods]
    sys.exit(0 if all(succeeded) else 1)


def _listing(folder: Path) -> str:
    from mcstudy.store.cube import open_cube
    from mcstudy.study.values import describe
    from mcstudy.summary.failures import group_failures

    lines = []
    with open_cube(folder) as cube:
        for number, group in enumerate(group_failures(cube), 1):
            what = f"{'failed' if group.failed else 'warned'} in {counted(group.count, 'replication')}"
            lines.append(f"{number}. Method {group.method} {what} of {counted(len(group.cells), 'cell')}")
            lines.append(f"   {group.message}")
            lines.append(f"   first at {describe(cube.cells[group.cell])}, replication {group.replication}")
    command = f"mcstudy replay {shlex.quote(str(folder))}"
    if not lines:
        return f"No replication failed or warned. Rerun any with: {command} --set FACTOR=V --replication R"
    return "\n".join([*lines, f"Rerun one with: {command} --failure 1 --pdb"])


def _rerun(chosen: "Choice", method: str, debug: bool) -> bool:
    """Print a method's results or its traceback, and return whether it succeeded."""
    import pdb

    from mcstudy.study.loading import user_traceback

    try:
        found = chosen.rerun(method)
    except (Exception, SystemExit) as error:
        print(f"Method {method} failed:\n{user_traceback(error)}", end="", flush=True)
        if debug and (frames := error.__traceback__):
            while frames.tb_next:
                frames = frames.tb_next
            if frames.tb_frame.f_globals["__name__"].startswith(
                "mcstudy.engine"
            ):  # The function itself raised nothing.
                _step_through(chosen, method)
            else:
                pdb.post_mortem(error.__traceback__)
        return False
    print(f"Method {method}:")
    for line in [*(f"{name} = {value}" for name, value in found.results[method].items()), *found.warnings[method]]:
        print(f"  {line}")
    if debug:
        _step_through(chosen, method)
    return True


def _step_through(chosen: "Choice", method: str) -> None:
    """Run a replication once more, stopping as its method starts."""
    import contextlib
    import pdb

    from mcstudy.study.experiment import bind

    function = bind(chosen.experiment).methods[method].method.function
    code = getattr(getattr(function, "func", function), "__code__", None)

    def stop_there(frame: Any, event: str, _: Any) -> None:
        if event == "call" and frame.f_code is code:
            sys.setprofile(None)
            pdb.Pdb().set_trace(frame)

    sys.setprofile(stop_there)
    try:
        with contextlib.suppress(Exception):  # It has been shown already.
            chosen.rerun(method)
    finally:
        sys.setprofile(None)
