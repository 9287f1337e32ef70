"""Which source files a module depends on, and a digest of them."""

import functools
import hashlib
import linecache
import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_STANDARD_LIBRARY = os.path.realpath(sysconfig.get_path("stdlib"))
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def is_installed(path: str) -> bool:
    """Whether a file belongs to Python itself or to an installed package, not to the user."""
    resolved = _real_path(path)
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(resolved.split(os.sep))
    return in_packages or _is_within(resolved, _STANDARD_LIBRARY) or _is_within(resolved, str(_PACKAGE))


@functools.cache
def is_mcstudy(path: str) -> bool:
    """Whether a file is part of this package."""
    return _is_within(_real_path(path), str(_PACKAGE))


def _is_within(path: str, folder: str) -> bool:
    return (path + os.sep).startswith(folder + os.sep)


def _real_path(path: str) -> str:
    """Every run asks about thousands of modules, which lie in far fewer folders."""
    folder, name = os.path.split(path)
    if not os.path.isabs(path) or name in ("", os.curdir, os.pardir) or os.path.islink(path):
        return os.path.realpath(path)
    return os.path.join(_real_folder(folder), name)


_real_folder = functools.cache(os.path.realpath)


def source_digest(path: str) -> str:
    """A hash of a source file and of all that it imports, in turn, from mcstudy or the user's files."""
    seen: dict[Path, str] = {}
    pending = [Path(path).resolve()]
    while pending:
        file = pending.pop()
        if file not in seen:
            seen[file], imported = _scan(file, "".join(linecache.getlines(str(file))))
            pending.extend(imported)
    return hashlib.sha256("".join(sorted(seen.values())).encode()).hexdigest()[:16]


@functools.cache
def _scan(file: Path, text: str) -> tuple[str, tuple[Path, ...]]:
    return hashlib.sha256(text.encode()).hexdigest(), tuple(_imported_files(file, text))


def _imported_files(file: Path, text: str) -> Iterator[Path]:
    for origin, listed in _IMPORT.findall(text):
        names = [name.split()[0] for name in re.sub(r"#.*|[()]", "", listed).split(",") if name.strip()]
        dotted = [origin, *(f"{origin.rstrip('.') and origin + '.' or origin}{n}" for n in names)]
        for name in dotted if origin else names:
            yield from _module_files(file, name)


def _module_files(importer: Path, name: str) -> list[Path]:
    depth = len(name) - len(name.lstrip("."))
    if depth:
        return _files_under(importer.parents[depth - 1 : depth], name)
    if name.startswith("mcstudy."):
        return _own_files(name)
    if name == "mcstudy" or is_mcstudy(str(importer)):  # No kernel is built from the framework's top-level names.
        return []
    return _files_under([importer.parent, *(entry for entry in sys.path if not is_installed(entry))], name)


@functools.cache
def _own_files(name: str) -> list[Path]:
    return _files_under([_PACKAGE.parent], name)


def _files_under(roots: Iterable[str | Path], name: str) -> list[Path]:
    stems = [os.path.join(root, *filter(None, name.split("."))) for root in roots]
    files = (file for stem in stems for file in (f"{stem}.py", os.path.join(stem, "__init__.py")))
    return [Path(_real_path(file)) for file in files if os.path.isfile(file)]
