"""Parts: append-only files of checksummed records, one record for each method's share of a block.

A record is MAGIC, the lengths of its header and data, their CRC-32, a JSON header, and the data: int32
outcome codes, then each result as little-endian float64. Appending keeps the number of files small
however many blocks there are. A damaged record is skipped, and so computed again.
"""

import contextlib
import json
import math
import os
import re
import struct
import time
import uuid
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mcstudy.store.folder import RunFolder, write_failure

MAGIC = b"\x89MCPART\n"
_FRAME = struct.Struct("<8sIQI")
_FILE_BYTES = 1 << 30
_SYNC_SECONDS = 1.0
_BY_THE_MACHINE = re.compile(
    r"(no bootstrap statistic: )?(in the [\w-]+: )?(Crash|\w*(Timeout|Memory|OS|BlockingIO|BrokenPipe|Permission"
    r"|Connection\w*)Error|TimeoutExpired|BrokenProcessPool):"
)


Values = tuple[NDArray[np.int32], dict[str, NDArray[np.float64]]]
"""Outcome codes, and each result, over some replications."""
_PIECE_BYTES = 8 << 20


class Place(Protocol):
    """Where a record's data are: in a part, or in a finished run's cube."""

    @property
    def origin(self) -> str:
        """The name of the part that they were first written to."""

    def read(self, record: "Record", rows: slice, results: bool) -> Values: ...


class InPart(NamedTuple):
    path: Path
    offset: int

    @property
    def origin(self) -> str:
        return self.path.name

    def read(self, record: "Record", rows: slice, results: bool) -> Values:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return record.unpack(file, rows, results)


@dataclass(slots=True)
class Record:
    """One method's results for the replications start to stop of one cell."""

    cell: str
    method: str
    key: str
    start: int
    stop: int
    seconds: float
    results: dict[str, dict[str, Any]]
    """For each result its shape and, if it named them itself, its dims and coords."""
    outcomes: list[dict[str, Any]]
    """The distinct failures and warnings. Code 0 is a clean replication, and code k is outcomes[k - 1]."""
    attempt: int = 0
    """Above 0 in the records of retried failures, which take the place of those with a lower number."""
    place: Place | None = None

    def header(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Record.__slots__ if name != "place"}

    def pieces(self, start: int, stop: int) -> Iterator[slice]:
        """Its rows for the replications from `start` to `stop`, in slices that fit in memory."""
        each = 4 + sum(8 * math.prod(result["shape"]) for result in self.results.values())
        first, last, step = max(start - self.start, 0), min(stop, self.stop) - self.start, max(1, _PIECE_BYTES // each)
        return (slice(k, min(k + step, last)) for k in range(first, last, step))

    def failed(self) -> int:
        return sum(outcome["count"] for outcome in self.outcomes if outcome["failure"])

    def broken(self) -> int:
        """How many replications failed, or lost their bootstrap."""
        return sum(outcome["count"] for outcome in self.outcomes if outcome["traceback"])

    def read(self, rows: slice = slice(None), results: bool = True) -> Values:
        """The outcome codes and the results, of all its replications or of some, counted from its start."""
        assert self.place
        return self.place.read(self, rows, results)

    def unpack(self, file: BinaryIO, rows: slice = slice(None), results: bool = True) -> Values:
        count, arrays = self.stop - self.start, {}
        first, last, _ = rows.indices(count)
        codes = np.frombuffer(file.read(4 * count), "<i4")[rows]
        for name, result in self.results.items() if results else ():
            size = 8 * math.prod(result["shape"])
            file.seek(size * first, os.SEEK_CUR)
            arrays[name] = np.frombuffer(file.read(size * (last - first)), "<f8").reshape(-1, *result["shape"])
            file.seek(size * (count - last), os.SEEK_CUR)
        return codes, arrays


def caused_by_machine(outcome: dict[str, Any]) -> bool:
    """Whether a failure came from a time limit, a crash, or a lack of memory or of another resource."""
    lost = [warning for warning in outcome["warnings"] if warning.startswith("no bootstrap")]
    return any(_BY_THE_MACHINE.match(message) for message in [outcome["failure"] or "", *lost])


def pack(codes: NDArray[Any], arrays: dict[str, NDArray[np.float64]]) -> bytes:
    return b"".join([codes.astype("<i4").tobytes(), *(a.astype("<f8").tobytes() for a in arrays.values())])


class PartWriter:
    """Appends to files of its own, so that drivers never write to the same one."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._file: BinaryIO | None = None
        self._path = folder.parts
        self._synced = time.monotonic()

    def append(self, record: Record, data: bytes) -> None:
        record.place = InPart(*self._write(record.header(), data))

    def append_session(self, session: dict[str, Any]) -> None:
        self._write({"session": session}, b"")

    def close(self) -> None:
        if self._file:
            file, self._file = self._file, None
            with file:
                try:
                    os.fsync(file.fileno())
                except OSError as error:
                    raise write_failure(self._path, error) from None

    def _write(self, fields: dict[str, Any], data: bytes) -> tuple[Path, int]:
        header = json.dumps(fields).encode()
        frame = _FRAME.pack(MAGIC, len(header), len(data), zlib.crc32(data, zlib.crc32(header)))
        if self._file and self._file.tell() > _FILE_BYTES:
            self.close()
        end = self._file.tell() if self._file else 0
        try:
            if self._file is None:
                self._path = self._folder.parts / f"{uuid.uuid4().hex[:16]}.part"
                self._file = self._path.open("xb", buffering=0)
            rest = memoryview(frame + header + data)
            while rest:
                rest = rest[self._file.write(rest) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            if self._file:
                with contextlib.suppress(OSError):
                    self._file.truncate(end)
                    self._file.seek(end)
            raise write_failure(self._path, error) from None
        return self._path, end + len(frame) + len(header)


def read_headers(path: Path, verify: bool) -> Iterator[tuple[dict[str, Any] | None, int]]:
    """Each record's header and the offset of its data; None for a damaged stretch."""
    with path.open("rb") as file:
        size, position = os.fstat(file.fileno()).st_size, 0
        while position < size:
            file.seek(position)
            try:
                magic, header_size, data_size, checksum = _FRAME.unpack(file.read(_FRAME.size))
                offset = position + _FRAME.size + header_size
                if magic != MAGIC or offset + data_size > size:
                    raise ValueError
                header = file.read(header_size)
                if verify and zlib.crc32(file.read(data_size), zlib.crc32(header)) != checksum:
                    raise ValueError
                yield json.loads(header), offset
                position = offset + data_size
            except (struct.error, ValueError):
                yield None, position
                position = _next_magic(file, position + 1, size)


def _next_magic(file: BinaryIO, position: int, size: int) -> int:
    step = 1 << 20
    for start in range(position, size, step):
        file.seek(start)
        if (found := file.read(step + len(MAGIC)).find(MAGIC)) >= 0:
            return start + found
    return size
