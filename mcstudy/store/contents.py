"""All the records of a run folder, in its parts and in its cube."""

import contextlib
import errno
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcstudy.errors import RunError
from mcstudy.store.archive import DAMAGE, Archive
from mcstudy.store.folder import RunFolder, write_failure
from mcstudy.store.parts import InPart, Record, read_headers


@dataclass
class Scan:
    """Its records can be read until it is closed."""

    records: list[Record] = field(default_factory=list)
    sessions: list[dict[str, Any]] = field(default_factory=list)
    damaged: list[Path] = field(default_factory=list)
    archives: list[Archive] = field(default_factory=list)

    def __enter__(self) -> "Scan":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for archive in self.archives:
            archive.close()


def scan(folder: RunFolder, verify: bool = True) -> Scan:
    """Every sound record of a folder. Without `verify`, only headers are read."""
    found = Scan()
    indexed = _open_cubes(folder, found)
    replaced = {name: size for index in indexed.values() for name, size in index["replaces"].items()}
    sessions: dict[str, dict[str, Any]] = {}
    for archive, index in indexed.items():
        if name_in_parts(index) not in replaced:
            sessions |= {session["id"]: session for session in index["sessions"]}
            for record in archive.records():
                if not verify or _is_sound(record, archive.path):
                    found.records.append(record)
                elif archive.path not in found.damaged:
                    found.damaged.append(archive.path)
    # Merged folders may each bring a cube with the same cell.
    longest = {(r.cell, r.method, r.key): r for r in sorted(found.records, key=lambda r: (r.stop, -r.broken()))}
    found.records = list(longest.values())
    in_cubes = {key: record.stop for key, record in longest.items()}
    for path in sorted(folder.parts.glob("*.part")):
        with contextlib.suppress(FileNotFoundError):  # A run has just finished.
            if replaced.get(path.name) == path.stat().st_size:
                continue
            for header, offset in read_headers(path, verify):
                if header is None:
                    found.damaged += [] if path in found.damaged else [path]
                elif "session" in header:
                    sessions[header["session"]["id"]] = header["session"]
                else:
                    record = Record(**header, place=InPart(path, offset))
                    if record.attempt or record.stop > in_cubes.get((record.cell, record.method, record.key), 0):
                        found.records.append(record)
    found.sessions = sorted(sessions.values(), key=lambda session: session["started"])
    return found


def name_in_parts(index: dict[str, Any]) -> str:
    return f"{index['id']}.nc"


def withdraw_cube(folder: RunFolder, found: Scan) -> None:
    """Take the cube away, since it would pass for the result of a new request. Its records move in among the parts."""
    archive = next((archive for archive in found.archives if archive.path == folder.cube), None)
    try:
        with contextlib.suppress(FileNotFoundError):  # Another shard was first.
            if archive and archive.index:
                archive.close()
                moved = folder.parts / name_in_parts(archive.index)
                with contextlib.suppress(FileNotFoundError):
                    folder.cube.replace(moved)
                archive.open(moved)
            else:
                if archive:
                    archive.close()
                folder.cube.unlink()
    except OSError as error:
        raise write_failure(folder.cube, error) from None


def _open_cubes(folder: RunFolder, found: Scan) -> dict[Archive, dict[str, Any]]:
    """The cubes that have an index, each once, though another shard may be moving one."""
    indexed: dict[Archive, dict[str, Any]] = {}
    for paths in ([folder.cube], folder.parts.glob("[!.]*.nc")):
        for path in paths:
            try:
                found.archives.append(archive := Archive(path))
            except FileNotFoundError:
                continue
            except DAMAGE as error:
                _raise_if_out_of_reach(path, error)
                found.damaged.append(path)
                continue
            if archive.index and all(archive.index["id"] != index["id"] for index in indexed.values()):
                indexed[archive] = archive.index
    return indexed


def _is_sound(record: Record, path: Path) -> bool:
    """HDF5 compares each chunk's checksum as it reads."""
    try:
        for rows in record.pieces(0, record.stop):
            record.read(rows)
    except DAMAGE as error:
        _raise_if_out_of_reach(path, error)
        return False
    return True


def _raise_if_out_of_reach(path: Path, error: Exception) -> None:
    """A fault of the file system is no damage to the file, which must not be discarded for it."""
    if isinstance(error, OSError) and error.errno and error.errno not in (errno.EINVAL, errno.EOVERFLOW):
        raise RunError(f"Cannot read {path}: {os.strerror(error.errno)}. Correct that, and try again.") from None
