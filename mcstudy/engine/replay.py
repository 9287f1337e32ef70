"""Listing a run's failures, and rerunning one replication alone in this process."""

import pdb
import shlex
import sys
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.base.units import counted
from mcstudy.engine.progress import say
from mcstudy.engine.worker.messages import Block, Stretch
from mcstudy.engine.worker.replications import Runner
from mcstudy.errors import InputError, unknown
from mcstudy.store.changes import differences
from mcstudy.store.cube import open_cube
from mcstudy.store.folder import Manifest, RunFolder
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment, bind, design
from mcstudy.study.fingerprint import fingerprints
from mcstudy.study.loading import file_of, load, user_traceback
from mcstudy.study.request import Request, adjust
from mcstudy.summary.failures import group_failures


def listing(folder: Path) -> str:
    lines = []
    with open_cube(folder) as cube:
        for number, group in enumerate(group_failures(cube), 1):
            what = f"{'failed' if group.failed else 'warned'} in {counted(group.count, 'replication')}"
            lines.append(f"{number}. Method {group.method} {what} of {counted(len(group.cells), 'cell')}")
            lines.append(f"   {group.message}")
            lines.append(f"   first at {v.describe(cube.cells[group.cell])}, replication {group.replication}")
    command = f"mcstudy replay {shlex.quote(str(folder))}"
    if not lines:
        return f"No replication failed or warned. Rerun any with: {command} --set FACTOR=V --replication R"
    return "\n".join([*lines, f"Rerun one with: {command} --failure 1 --pdb"])


def factors_of(folder: Path) -> dict[str, list[Any]]:
    return RunFolder(folder).read().request.factors


def replay(
    folder: Path,
    failure: int | None,
    where: dict[str, Any],
    replication: int | None,
    method: str | None,
    source: str | None,
    debug: bool,
) -> bool:
    """Rerun a replication and print its results or its traceback. Returns whether it succeeded."""
    manifest = RunFolder(folder).read()
    request = manifest.request
    if failure is not None or (replication is None and not where):
        with open_cube(folder) as cube:
            groups = group_failures(cube)
        if not 1 <= (failure := 1 if failure is None else failure) <= len(groups):
            raise InputError(
                f"There is no failure {failure}: this run lists {len(groups)}. Give --set and --replication."
            )
        group = groups[failure - 1]
        cell, method = request.cells[group.cell], method or group.method
        replication = group.replication if replication is None else replication
    else:
        cell = _one_cell(request, where)
    if replication is None or replication < 0:
        raise InputError("Say which replication to rerun with --replication R, counted from 0.")
    experiment = _experiment(manifest, source, cell)
    if method is not None and method not in experiment.methods:
        raise unknown("method", method, experiment.methods)
    say(f"Replication {replication} at {v.describe(cell)}")
    index = [v.cell_id(known) for known in design(experiment).cells].index(v.cell_id(cell))
    names = [method] if method else list(experiment.methods)
    outcomes = [_rerun(experiment, Stretch(index, replication, replication + 1, (name,)), debug) for name in names]
    return all(outcomes)


def _one_cell(request: Request, where: dict[str, Any]) -> dict[str, Any]:
    for name in set(where) - set(request.factors):
        raise unknown("factor", name, request.factors)
    cells = [cell for cell in request.cells if v.matches(cell, where)]
    if len(cells) != 1:
        example = " ".join(f"--set {name}={v.text(value)}" for name, value in (cells or request.cells)[0].items())
        raise InputError(f"{len(cells)} cells of this run match. Name one, as in {example}.")
    return cells[0]


def _experiment(manifest: Manifest, source: str | None, cell: dict[str, Any]) -> Experiment:
    source = source or manifest.provenance.get("experiment")
    if source is None or ((file := file_of(source)) and not Path(file).is_file()):
        raise InputError("The experiment's file is not known, or has moved. Name it with --experiment FILE.py.")
    say(f"Loading {source}")
    applying = {name: [value] for name, value in cell.items() if value is not None}
    experiment = adjust(load(source), None, manifest.request.seed, applying)
    if changed := differences(manifest.fingerprints, fingerprints(experiment)):
        say(f"Changed since the run: {'; '.join(changed)}.")
    return experiment


def _rerun(experiment: Experiment, stretch: Stretch, debug: bool) -> bool:
    (name,) = stretch.methods
    try:
        ((record, data),) = Runner(experiment, debug=True).run(Block([stretch], 1.0)).records
    except (Exception, SystemExit) as error:
        print(f"Method {name} failed:\n{user_traceback(error)}", end="", flush=True)
        if debug:
            pdb.post_mortem(error.__traceback__)
        return False
    values, offset = np.frombuffer(data, "<f8", offset=4), 0
    print(f"Method {name}:")
    for key, result in record.results.items():
        size = int(np.prod(result["shape"]))
        print(f"  {key} = {values[offset : offset + size].reshape(result['shape'])[()]}")
        offset += size
    for outcome in record.outcomes:
        print("\n".join(f"  {message}" for message in filter(None, [outcome["failure"], *outcome["warnings"]])))
    if debug:
        _step_through(experiment, stretch)
    return not record.failed()


def _step_through(experiment: Experiment, stretch: Stretch) -> None:
    """Run a replication that raised nothing once more, stopping as its method starts."""
    function = bind(experiment).methods[stretch.methods[0]].method.function
    code = getattr(getattr(function, "func", function), "__code__", None)

    def stop_there(frame: Any, event: str, _: Any) -> None:
        if event == "call" and frame.f_code is code:
            sys.setprofile(None)
            pdb.Pdb().set_trace(frame)

    sys.setprofile(stop_there)
    try:
        Runner(experiment, debug=True).run(Block([stretch], 1.0))
    finally:
        sys.setprofile(None)
