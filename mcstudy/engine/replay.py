"""Rerunning one replication alone in this process, to look inside it."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from mcstudy.base.checks import whole_number
from mcstudy.engine.progress import say
from mcstudy.engine.session import recent_experiments
from mcstudy.engine.worker.calls import Observation, Step
from mcstudy.engine.worker.replications import Runner
from mcstudy.errors import InputError, option, unknown
from mcstudy.store.cube import open_cube
from mcstudy.store.folder import FORMAT_1_MARK, RunFolder
from mcstudy.store.marks import differences
from mcstudy.study import values as v
from mcstudy.study.experiment import Experiment, design
from mcstudy.study.fingerprint import survey
from mcstudy.study.functions import Sample
from mcstudy.study.loading import file_of, load
from mcstudy.study.request import Request, adjust, make_request
from mcstudy.summary.failures import group_failures


@dataclass(frozen=True)
class Replayed:
    """One replication, as `replay` returns it.

    Args:
        cell: The factors' values.
        replication: Its number, counted from 0.
        sample: What the methods received.
        truth: What the DGP's `Sample` held beside that, or None.
        results: For each method, its results by name, as they are stored.
        warnings: For each method, what it warned of.
    """

    cell: dict[str, Any]
    replication: int
    sample: Any = None
    truth: Any = None
    results: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)


def replay(
    source: xr.Dataset | Experiment | str | os.PathLike[str],
    replication: int | None = None,
    *,
    factors: Mapping[str, Any] | None = None,
    method: str | None = None,
    failure: int | None = None,
    experiment: Experiment | str | os.PathLike[str] | None = None,
) -> Replayed:
    """Rerun one replication in this process, from the streams that it had in the run.

    If it fails, its own exception is raised, so ``%debug`` opens the function that raised it. The exception's
    attribute ``replayed`` then holds the sample. With nothing but a source, the first failure is rerun.

    Args:
        source: What `run` returned, a run folder, or an `Experiment`.
        replication: Its number, counted from 0.
        factors: The values that name its cell, such as ``{"n": 20}``.
        method: Rerun only this method.
        failure: Rerun the first replication of this group of failures or warnings. They count from 1, commonest first.
        experiment: The experiment or its file, if that has moved. By default it is the one that was run, if that was
            in this process, or else the run's file.

    Returns:
        The sample and each method's results.

    Example:
        >>> import mcstudy
        >>> def draw(rng, n):
        ...     return mcstudy.Sample(rng.normal(size=n), truth=0.0)
        >>> experiment = mcstudy.Experiment("mean", {"n": [10, 40]}, draw, {"mean": lambda x: x.mean()}, 2000)
        >>> cube = mcstudy.run(experiment, "mean", workers=1)
        >>> found = mcstudy.replay(cube, 17, factors={"n": 10})
        >>> bool(found.sample.mean() == found.results["mean"]["estimate"] == cube.estimate[0, 0, 17])
        True
    """
    chosen = Choice(source, replication, factors or {}, method, failure, experiment)
    parts = [chosen.rerun(name) for name in chosen.methods]
    for name, part in zip(chosen.methods, parts, strict=True):
        parts[0].results[name], parts[0].warnings[name] = part.results[name], part.warnings[name]
    return parts[0]


class Choice:
    """The replication that the arguments of `replay` name, and the experiment to rerun it with."""

    def __init__(
        self,
        source: xr.Dataset | Experiment | str | os.PathLike[str],
        replication: int | None,
        factors: Mapping[str, Any],
        method: str | None,
        failure: int | None,
        given: Experiment | str | os.PathLike[str] | None,
    ) -> None:
        request, about = _run_of(source)
        if "imported" in about:
            raise InputError(
                "These results were imported, so there is no code to rerun. Rerun them where they were made."
            )
        if not isinstance(source, Experiment) and (failure is not None or (replication is None and not factors)):
            with open_cube(source) as cube:
                groups = [
                    group for group in group_failures(cube) if failure is not None or method in (None, group.method)
                ]
            if not 1 <= (failure := 1 if failure is None else failure) <= len(groups):
                raise InputError(
                    f"There is no failure {failure}: this run lists {len(groups)}. Give {option('factors')} and "
                    f"{option('replication')}."
                )
            group = groups[failure - 1]
            index, method = group.cell, method or group.method
            replication = group.replication if replication is None else replication
        else:
            index = _one_cell(request, factors)
        if replication is None:
            raise InputError(f"Say which replication to rerun with {option('replication')}, counted from 0.")
        self.replication, self.cell = whole_number("replication", replication, 0), dict(request.cells[index])
        declared = source if isinstance(source, Experiment) else _experiment(request, about, given)
        applying = {name: [value] for name, value in self.cell.items() if value is not None}
        self.experiment = adjust(declared, None, request.seed, applying)
        if method is not None and method not in self.experiment.methods:
            raise unknown("method", method, self.experiment.methods)
        self.methods = (
            [method] if method else [name for name in self.experiment.methods if request.applies(index, name)]
        )
        if not self.methods:
            raise InputError(f"No method applies at {v.describe(self.cell)}. Name one with {option('method')}.")
        self._index = [v.cell_id(known) for known in design(self.experiment).cells].index(v.cell_id(self.cell))
        found = survey(self.experiment)
        stored = {name: x for name, x in about.get("fingerprints", {}).items() if not x.startswith(FORMAT_1_MARK)}
        if changed := differences(stored, found.marks):
            say(f"Changed since the run: {'; '.join(changed)}.")
        self._runner = Runner(self.experiment, found, debug=True)

    def rerun(self, method: str) -> Replayed:
        """Raises what the replication raises. A failure that a batched function reports becomes a RuntimeError."""
        drawn: list[Any] = []

        def observe(step: Step, observation: Observation) -> None:
            if step.who == "dgp":
                drawn[:] = observation.values

        def replayed(**more: Any) -> Replayed:
            sample = drawn[0] if drawn else None
            data, truth = (sample.data, sample.truth) if isinstance(sample, Sample) else (sample, None)
            return Replayed(self.cell, self.replication, data, truth, **more)

        try:
            results, log = self._runner.replay(self._index, self.replication, method, observe)
            if log.failures:
                raise RuntimeError(log.failures[self.replication])
        except Exception as error:
            error.add_note(f"In replication {self.replication} at {v.describe(self.cell)}, for method {method!r}.")
            error.replayed = replayed()  # type: ignore[attr-defined]
            raise
        values = {name: array[0] for name, (_, array) in results.items()}
        return replayed(results={method: values}, warnings={method: log.warnings[self.replication]})


def _run_of(source: xr.Dataset | Experiment | str | os.PathLike[str]) -> tuple[Request, dict[str, Any]]:
    """A run's request and provenance."""
    if isinstance(source, Experiment):
        return make_request(source, source), {}
    if isinstance(source, xr.Dataset) or Path(source).is_file():
        with open_cube(source) as cube:
            current = cube.dataset.attrs["mcstudy_format"] > 1
            return cube.request, cube.provenance | ({} if current else {"fingerprints": {}})
    manifest = RunFolder(source).read()
    return manifest.request, manifest.provenance | {"fingerprints": manifest.fingerprints}


def _one_cell(request: Request, where: Mapping[str, Any]) -> int:
    for name in set(where) - set(request.factors):
        raise unknown("factor", name, request.factors)
    where = v.snapped(where, request.factors)
    found = [index for index, cell in enumerate(request.cells) if v.matches(cell, where)]
    if len(found) != 1:
        example = option("factors", request.cells[found[0] if found else 0])
        raise InputError(f"{len(found)} cells of this run match. Name one, as in {example}.")
    return found[0]


def _experiment(
    request: Request, about: dict[str, Any], given: Experiment | str | os.PathLike[str] | None
) -> Experiment:
    if isinstance(given, Experiment):
        return given
    if given is None and (recent := recent_experiments.get(about.get("run", ""))):
        return recent
    source = os.fspath(given) if given else about.get("experiment")
    if source is None:  # A notebook that has been restarted, and has declared the experiment again.
        declared = [item for item in vars(sys.modules["__main__"]).values() if isinstance(item, Experiment)]
        if named := [item for item in declared if item.name == request.name]:
            return named[-1]
    if source is None or ((file := file_of(source)) and not Path(file).is_file()):
        raise InputError(
            f"The experiment's file is not known, or has moved. Name it with {option('experiment')}. For functions "
            "that a notebook defines, call mcstudy.replay there."
        )
    say(f"Loading {source}")
    return load(source)
