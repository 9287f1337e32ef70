"""Reading records back from a finished run's cube, which has taken the place of its parts.

Such a cube holds an index: for each cell and method, a record's header and where its values lie. It also names the
files that it replaces, so that those count for nothing if a driver dies before it has deleted them.
"""

import json
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.store.parts import Record, Values

INDEX_GROUP, INDEX = "mcstudy_index", "records"
DAMAGE = (OSError, ValueError, KeyError, IndexError, TypeError, OverflowError, RuntimeError, zlib.error)
"""What reading a damaged file may raise."""


class Archive:
    """An open cube. `index` is None if it has none, as in format 1, and its values are then in parts."""

    def __init__(self, path: Path) -> None:
        self.open(path)

    def open(self, path: Path) -> None:
        import h5py

        self.path = path
        self._raw = path.open("rb", buffering=0)  # HDF5 then takes no lock, so the user may hold the file open too.
        self._datasets: dict[str, Any] = {}
        try:
            self._file = h5py.File(self._raw, "r")
            packed = self._file[INDEX_GROUP][INDEX][:] if INDEX_GROUP in self._file else None
            self.index: dict[str, Any] | None = None if packed is None else json.loads(zlib.decompress(packed))
        except DAMAGE:
            self.close()
            raise

    def records(self) -> list[Record]:
        entries = self.index["records"] if self.index else ()
        return [Record(**header, place=InCube(self, *where)) for header, *where in entries]

    def read(self, name: str, at: tuple[Any, ...]) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self._file[name]
        return self._datasets[name][at]

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        self._raw.close()


class InCube(NamedTuple):
    archive: Archive
    origin: str
    where: list[int]
    """The position along each factor, and along ``method``."""
    entries: dict[str, list[list[int]]]
    """For each result with axes, the positions of its entries along each."""
    statuses: list[int]
    """The cube's code for each of the record's outcomes."""

    def read(self, record: Record, rows: slice, results: bool) -> Values:
        first, last, _ = rows.indices(record.stop)
        at = (*self.where, slice(first, last))
        status = self.archive.read("run_status", at)
        if not status.all():
            raise ValueError("The cube has lost replications.")
        codes = np.zeros(len(status), np.int32)
        for code, own in enumerate(self.statuses, 1):
            codes[status == own] = code
        arrays = {name: self.archive.read(name, at) for name in (record.results if results else ())}
        for name in arrays.keys() & self.entries.keys():
            arrays[name] = arrays[name][(slice(None), *np.ix_(*self.entries[name]))]
        return codes, arrays
