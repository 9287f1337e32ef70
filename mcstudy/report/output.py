"""Writing a file that the user asked for."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from mcstudy.errors import InputError, option
from mcstudy.store.folder import replacing


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """A temporary path that becomes `path` when it is complete. Missing folders are made."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give {option('out')} a file's name.")
    if path.name in ("cube.nc", "manifest.json"):
        raise InputError(f"{path.name} is the name of a run's own file. Choose another {option('out')}.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {path.parent}: {error.strerror}. Choose another {option('out')}."
        ) from None
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write in {path.parent}, which is read-only. Name another place with {option('out')}.")
    with replacing(path) as temporary:
        yield temporary


def beside(source: object, out: object, name: str) -> Path:
    """Where output goes: to `out`, or under `name` in the run folder, or in this folder for a Dataset."""
    if out is not None:
        return Path(str(out)).expanduser()
    folder = Path(source).expanduser() if isinstance(source, str | Path) else Path()
    return (folder.parent if folder.is_file() else folder) / name
