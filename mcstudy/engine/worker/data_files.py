"""Noticing which data files the user's functions read, so that a changed file counts as a change."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from mcstudy.base.sources import is_installed
from mcstudy.store.marks import file_digest

_NOT_DATA = (".py", ".pyc", ".nbi", ".nbc", ".o", ".beat")
"""Source, and what is kept in the cache of compiled kernels."""
_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/")
_opened: dict[int, set[str]] = {}


@contextlib.contextmanager
def watching_reads(files: dict[str, tuple[str, float]]) -> Iterator[None]:
    """Add the digest and time of each file that this thread opens, through Python, only to read it."""
    _install()
    paths = _opened[threading.get_ident()] = set()
    try:
        yield
    finally:
        del _opened[threading.get_ident()]
    for path in paths:
        hidden = os.path.abspath(path).startswith(_libraries_folders())
        if os.path.isfile(path) and not (path.startswith(_SYSTEM) or hidden or is_installed(path)):
            found = os.stat(path)
            files[path] = (_digest(path, found.st_mtime_ns, found.st_size), found.st_mtime)


def _libraries_folders() -> tuple[str, ...]:
    """Where libraries keep their settings and caches."""
    usual = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}
    return tuple(os.path.join(os.environ.get(name) or os.path.expanduser(path), "") for name, path in usual.items())


@functools.lru_cache(1024)
def _digest(path: str, *version: int) -> str:
    return file_digest(path)


@functools.cache
def _install() -> None:
    sys.addaudithook(_note_open)


def _note_open(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (paths := _opened.get(threading.get_ident())) is not None:
        path, _, flags = arguments
        if isinstance(path, str | os.PathLike) and not flags & (os.O_WRONLY | os.O_RDWR):
            name = os.fsdecode(path)
            if not name.endswith(_NOT_DATA):
                paths.add(name)
