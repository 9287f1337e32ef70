"""Where results came from: source, versions, commit, processor and time."""

import contextlib
import datetime
import inspect
import linecache
import os
import platform
import subprocess
import sys
import uuid
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

from mcstudy.base.sources import is_installed
from mcstudy.study.experiment import Experiment, bind
from mcstudy.study.loading import file_of

_PACKAGES = ("mcstudy", "numpy", "scipy", "numba", "dask", "distributed", "xarray")


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


def describe(experiment: Experiment, origin: str | None, reached: Sequence[str] = ()) -> dict[str, Any]:
    """`origin` is the name or the file that the experiment was loaded from, and `reached` the files that it uses."""
    script = origin and file_of(origin)
    declaring = [str(Path(script).resolve())] if script else []
    files = [
        file for file in dict.fromkeys([*declaring, *_source_files(experiment), *reached]) if linecache.getlines(file)
    ]
    return of_process() | {
        "seed": int(experiment.seed),
        "sources": {Path(file).name: "".join(linecache.getlines(file)) for file in files},
        "git_commit": _git_commit(Path(files[0]).parent) if files else None,
        "experiment": os.path.abspath(origin) if origin and script else origin,
    }


def of_process() -> dict[str, Any]:
    """The part that is known without an experiment."""
    return {
        "sources": {},
        "git_commit": None,
        "versions": {"python": platform.python_version(), **{p: metadata.version(p) for p in _PACKAGES}},
        "processor": processor(),
        "platform": platform.platform(),
        "command": [Path(sys.argv[0]).name, *sys.argv[1:]] if sys.argv else [],
        "started": now(),
        "run": uuid.uuid4().hex,
        "directory": os.getcwd(),
    }


def processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _source_files(experiment: Experiment) -> list[str]:
    """The files, or notebook cells, that define the experiment's functions, and the user's modules they use."""
    calls = bind(experiment)
    methods = [call for pair in calls.methods.values() for call in pair]
    files: list[str] = []
    for call in filter(None, (calls.dgp, calls.setup, calls.score, *methods)):
        function = inspect.unwrap(getattr(call.function, "func", call.function))
        if code := getattr(function, "__code__", None):
            files.append(code.co_filename)
            for name in code.co_names:
                used = function.__globals__.get(name)
                module = used if inspect.ismodule(used) else sys.modules.get(getattr(used, "__module__", ""))
                file = getattr(module, "__file__", None)
                files += [file] if file and not is_installed(file) else []
    return files


def _git_commit(folder: Path) -> str | None:
    command = ["git", "-C", str(folder), "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return None
