"""Which source files a module depends on, and a digest of them."""

import functools
import hashlib
import linecache
import re
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def is_installed(path: str) -> bool:
    """Whether a file belongs to Python itself or to an installed package, not to the user."""
    resolved = Path(path).resolve()
    return (
        not {"site-packages", "dist-packages"}.isdisjoint(resolved.parts)
        or resolved.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
        or is_mcstudy(path)
    )


@functools.cache
def is_mcstudy(path: str) -> bool:
    """Whether a file is part of this package."""
    return Path(path).resolve().is_relative_to(_PACKAGE)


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


def _module_files(importer: Path, name: str) -> Iterator[Path]:
    depth = len(name) - len(name.lstrip("."))
    if depth:
        roots = list(importer.parents[depth - 1 : depth])
    elif name == "mcstudy":
        roots = []  # The top-level names are the framework's; no kernel is built from them.
    elif name.startswith("mcstudy."):
        roots = [_PACKAGE.parent]
    elif importer.is_relative_to(_PACKAGE):
        roots = []
    else:
        roots = [importer.parent, *(Path(entry) for entry in sys.path if not is_installed(entry))]
    for root in roots:
        stem = root.joinpath(*name.lstrip(".").split("."))
        yield from (f.resolve() for f in (Path(f"{stem}.py"), stem / "__init__.py") if f.is_file())
