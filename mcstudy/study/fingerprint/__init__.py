"""Marks of what decides an experiment's results: its code, the data that the code holds, and libraries.

A function is hashed through its bytecode and all that it refers to, in turn. Comments, docstrings, line numbers,
and the names of files, functions and variables do not count. Installed libraries count by version.
"""

import hashlib
import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcstudy.base.sources import is_installed
from mcstudy.study.experiment import Experiment, bind, design, shared_factors
from mcstudy.study.fingerprint.format1 import Format1Walk
from mcstudy.study.fingerprint.libraries import library_marks
from mcstudy.study.fingerprint.walk import Reached, Walk

METHOD = "method "
ENVIRONMENT = "the environment variable "
WHOLE_MODULE = "the whole of "
SETTINGS = ("the seed", "common_random_numbers", "share_setup")
"""The marks that key the random streams. They hold their values, not hashes."""


@dataclass(frozen=True)
class Survey:
    """What an experiment's code reaches."""

    marks: dict[str, str]
    """A hash or a value for each thing that decides the results, under a name that a message can use."""
    files: list[str]
    """The user's own source files and notebook cells."""
    kernels: list[Any]
    """The user's Numba dispatchers, each after those that it calls."""
    generators: list[tuple[str, Any]]
    """The random generators that are held, each with the part that holds it."""
    names: set[str]
    """The names that the user's code defines or may look up."""


def survey(experiment: Experiment) -> Survey:
    values = (experiment.seed, shared_factors(experiment), bool(experiment.share_setup))
    marks = dict(zip(SETTINGS, map(str, values), strict=True))
    grid = design(experiment)
    reached = Reached(_project_folder(experiment))
    reached.words.update(value for name in grid.names for value in grid._values(name) if isinstance(value, str))
    for name, part in _parts(experiment).items():
        walk = Walk(name, reached)
        walk.add(part)
        marks[name] = walk.hash.hexdigest()[:16]
    marks |= {f"{WHOLE_MODULE}{name}": digest for name, digest in reached.whole_modules().items()}
    for name in sorted(reached.environment):
        value = os.environ.get(name)  # It may be a secret, so it is not stored.
        digest = "unset" if value is None else hashlib.sha256(os.fsencode(value)).hexdigest()[:8]
        marks[f"{ENVIRONMENT}{name}"] = digest
    marks |= library_marks(reached.libraries)
    return Survey(marks, list(reached.files), list(reached.kernels), reached.generators, reached.names | reached.words)


def format1_marks(experiment: Experiment, former_path: Callable[[str], str]) -> dict[str, str | None]:
    """The hashes that format 1 stored for this code, or None for those that also covered mcstudy's source of then."""
    marks = {}
    for name, part in _parts(experiment).items():
        walk = Format1Walk(name, former_path)
        walk.add(part)
        marks[name] = None if walk.covers_mcstudy else walk.hash.hexdigest()[:16]
    return marks


def _parts(experiment: Experiment) -> dict[str, Any]:
    parts: dict[str, Any] = {"the DGP": experiment.dgp, "the set-up": experiment.setup, "the score": experiment.score}
    parts |= {f"{METHOD}{name!r}": method for name, method in experiment.methods.items()}
    for factor, objects in design(experiment)._objects.items():
        parts |= {f"the object {factor}={label}": item for label, item in objects.items()}
    return parts


def _project_folder(experiment: Experiment) -> Path:
    """The folder of the file that defines the DGP, or else the present one."""
    function = bind(experiment).dgp.function
    function = inspect.unwrap(getattr(function, "func", function))
    file = getattr(function, "__globals__", {}).get("__file__")
    own = isinstance(file, str) and not is_installed(file)
    return Path(os.path.abspath(file)).parent if own and file else Path.cwd()
