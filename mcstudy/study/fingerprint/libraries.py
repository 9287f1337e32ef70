"""Marks of the installed code that an experiment uses."""

import functools
import hashlib
import importlib.util
import platform
import re
import sys
from collections.abc import Collection, Mapping
from importlib import metadata
from pathlib import Path

from mcstudy.base.sources import source_digest

VERSION = "the version of "
MCSTUDY_CODE = "the code of mcstudy"
INSTALLED = "the installed code of "
BUNDLED = "mcstudy_experiments"
FRAMEWORK = ("mcstudy.study", "mcstudy.engine", "mcstudy.errors")
_MOST_FILES = 300


def library_marks(modules: Collection[str]) -> dict[str, str]:
    """The versions of these modules' packages and of all that they require.

    The econometrics of mcstudy counts by its source too, as does a package whose version says nothing about its
    code: one that has none, or that was installed from a folder.
    """
    own = sorted(name for name in modules if name.startswith(("mcstudy.", BUNDLED)) and not name.startswith(FRAMEWORK))
    packages = {name.partition(".")[0] for name in modules} - {"mcstudy", BUNDLED, *sys.stdlib_module_names}
    marks = {f"{INSTALLED}{name}": digest for name in sorted(packages) if (digest := _own_source(name))}
    if own:
        files = {name: getattr(sys.modules.get(name), "__file__", None) for name in own}
        marks |= {f"{MCSTUDY_CODE} in {name}": source_digest(file) for name, file in files.items() if file}
        packages |= {"numba", "scipy"}
    pending = list(packages)
    while pending:
        required = set(_requirements(pending.pop())) - packages
        packages |= required
        pending += required
    versions = {name: version(name) for name in sorted({"Python", "numpy", "mcstudy", *packages})}
    return marks | {f"{VERSION}{name}": found for name, found in versions.items() if found}


def versions_here(marks: Mapping[str, str]) -> dict[str, str]:
    """This process's versions of the packages that some fingerprints name."""
    return {name: version(name.removeprefix(VERSION)) or "none" for name in marks if name.startswith(VERSION)}


@functools.cache
def version(package: str) -> str:
    if package == "Python":
        return ".".join(platform.python_version_tuple()[:2])
    found = _distribution(package)
    return found.version if found else ""


@functools.cache
def _distribution(name: str) -> metadata.Distribution | None:
    """The distribution of this name, or the one that is imported by it."""
    try:
        return metadata.distribution({"sklearn": "scikit-learn"}.get(name, name))
    except (metadata.PackageNotFoundError, ValueError):
        if not name.isidentifier() or not (name in sys.modules or importlib.util.find_spec(name)):
            return None
    owners = _owners().get(name)
    return metadata.distribution(owners[0]) if owners else None


@functools.cache
def _owners() -> Mapping[str, list[str]]:
    """This reads the list of files of every distribution, so it is the last resort."""
    return metadata.packages_distributions()


@functools.cache
def _requirements(package: str) -> list[str]:
    found = _distribution(package)
    lines = [line for line in (found and found.requires) or () if not re.search(r"\bextra\s*==", line)]
    return [name for line in lines if (name := re.split(r"[^\w.-]", line)[0].lower()) != "mcstudy"]


@functools.cache
def _own_source(package: str) -> str:
    found = _distribution(package)
    if found and "dir_info" not in (found.read_text("direct_url.json") or ""):
        return ""
    try:
        spec = importlib.util.find_spec(package)
        if not spec or not spec.has_location or not spec.origin:
            return ""
        origin = Path(spec.origin)
        files = sorted(origin.parent.rglob("*.py")) if spec.submodule_search_locations else [origin]
        return _digest([hashlib.sha256(file.read_bytes()).hexdigest() for file in files[:_MOST_FILES]])
    except (ImportError, ValueError, OSError):
        return ""


def _digest(words: list[str]) -> str:
    return hashlib.sha256("".join(words).encode()).hexdigest()[:16]
