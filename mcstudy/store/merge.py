"""Writing the cube from the parts, a bounded number of bytes at a time."""

import collections
import errno
import json
import math
import shutil
import uuid
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from mcstudy.store.archive import INDEX, INDEX_GROUP
from mcstudy.store.folder import FORMAT, Manifest
from mcstudy.store.inventory import Inventory
from mcstudy.store.parts import Record
from mcstudy.store.schema import Schema
from mcstudy.study import values as v

NOT_RUN, CLEAN, FIRST_OUTCOME = 0, 1, 2
"""The codes of ``run_status``. Code FIRST_OUTCOME + k is entry k of the cube's list of outcomes."""

_CHUNK_BYTES = 1 << 20
_COMPRESSED: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def write_cube(path: Path, manifest: Manifest, inventory: Inventory, replaces: dict[str, int] | None = None) -> None:
    """Write the requested replications as netCDF-4. What is missing or absent takes no room on disk.

    A complete cube that `replaces` some files gets the index by which `Archive` reads its records back.
    """
    schema = Schema(manifest.request)
    outcomes: dict[str, dict[str, Any]] = {}
    sizes: collections.Counter[str] = collections.Counter()
    seconds, filled = 0.0, collections.defaultdict(set)
    for cell, record in inventory.requested():
        schema.add(record)
        count = min(record.stop, manifest.request.replications[cell]) - record.start
        seconds += record.seconds * count / (record.stop - record.start)
        for name, result in record.results.items():
            sizes[name] += 8 * count * math.prod(result["shape"])
            filled[name].add((cell, record.method))
    # Compression is slow, and gains little on random numbers, so it is kept for the results that are padded with NaN.
    longest = max(manifest.request.replications)
    padded = {
        name
        for name, variable in schema.variables.items()
        if 8 * longest * len(filled[name]) * math.prod(len(schema.axes[axis]) for axis in variable.dims)
        > 1.03 * sizes[name]
    }
    for outcome, _ in inventory.all_standing():
        outcomes.setdefault(outcome["group"], {key: outcome[key] for key in ("failure", "warnings")})
    if shutil.disk_usage(path.parent).free < sizes.total():
        raise OSError(errno.ENOSPC, "")
    outcomes = dict(sorted(outcomes.items()))
    codes = {group: FIRST_OUTCOME + k for k, group in enumerate(outcomes)}
    filler = _Filler(manifest, schema, codes)
    with path.open("wb+", buffering=0) as raw:
        guarded = _GuardedFile(raw)
        with h5netcdf.File(guarded, "w") as file:
            _declare(file, manifest, schema, padded)
            if replaces is not None:
                index = {"id": uuid.uuid4().hex[:16], "replaces": replaces, "sessions": manifest.sessions}
                _write_index(file, index | {"records": list(filler.index(inventory))})
            file.attrs["mcstudy_outcomes"] = json.dumps(list(outcomes.values()))
            file.attrs["mcstudy_seconds"] = seconds
            file.attrs["mcstudy_missing"] = inventory.count_missing()
        guarded.check()
        with h5py.File(guarded, "r+", rdcc_nbytes=2 * _CHUNK_BYTES) as file:
            filler.fill(file, inventory, guarded)
        guarded.check()


def add_attribute(path: Path, name: str, text: str) -> None:
    with path.open("rb+", buffering=0) as raw:
        guarded = _GuardedFile(raw)
        with h5netcdf.File(guarded, "r+") as file:
            file.attrs[name] = text
        guarded.check()


def coordinate(values: Sequence[Any]) -> NDArray[Any]:
    """Factor values as a coordinate: None is NaN among numbers, and mixed kinds become text."""
    present = [value for value in values if value is not None]
    if all(isinstance(value, bool) for value in values):
        return np.array(values, bool)
    if present and all(map(v.is_number, present)):
        whole = all(isinstance(value, int) and abs(value) < 2**63 for value in values)
        return np.array(values, np.int64 if whole else np.float64)
    return np.array([v.text(value) for value in values], object)


class _GuardedFile:
    """Holds back a failed write until HDF5 has closed the file: it may crash if it sees one."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and not self._error:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        return len(data)

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._error = self._error or error
        return size

    def check(self) -> None:
        if self._error:
            raise self._error


def _write_index(file: Any, index: dict[str, Any]) -> None:
    packed = np.frombuffer(zlib.compress(json.dumps(index).encode()), np.uint8)
    group = file.create_group(INDEX_GROUP)
    group.dimensions["byte"] = len(packed)
    group.create_variable(INDEX, ("byte",), np.uint8)[:] = packed


def _declare(file: Any, manifest: Manifest, schema: Schema, padded: set[str]) -> None:
    request = manifest.request
    count = max(request.replications)
    axes = {axis: list(labels.values()) for axis, labels in schema.axes.items()}
    dimensions: dict[str, Sequence[Any]] = {**request.factors, "method": request.methods, **axes}
    for name, labels in dimensions.items():
        values = coordinate(labels)
        file.dimensions[name] = len(values)
        kind = {"O": h5py.string_dtype(), "b": np.int8}.get(values.dtype.kind, values.dtype)
        variable = file.create_variable(name, (name,), kind)
        variable[:] = values.astype(kind)
        if values.dtype == bool:
            variable.attrs["dtype"] = "bool"  # How xarray marks booleans, which netCDF lacks.
    file.dimensions["replication"] = count
    numbers = file.create_variable(
        "replication", ("replication",), np.int64, chunks=(min(count, _CHUNK_BYTES // 8),), **_COMPRESSED
    )
    for start in range(0, count, _CHUNK_BYTES):
        numbers[start : start + _CHUNK_BYTES] = np.arange(start, min(count, start + _CHUNK_BYTES))
    leading = (*request.factors, "method", "replication")

    def create(name: str, dims: list[str], dtype: Any, fill: Any) -> Any:
        shape = [len(axes[axis]) for axis in dims]
        pieces = math.ceil(count / max(1, _CHUNK_BYTES // (8 * math.prod(shape))))
        chunks = (*[1] * (len(leading) - 1), math.ceil(count / pieces), *shape)
        options = _COMPRESSED if name == "run_status" or name in padded else {}
        return file.create_variable(
            name, (*leading, *dims), dtype, fillvalue=fill, chunks=chunks, fletcher32=True, **options
        )

    for name, result in schema.variables.items():
        create(name, result.dims, np.float64, np.nan).attrs["methods"] = json.dumps(result.methods)
    create("run_status", [], np.int32, None).attrs["comment"] = (
        "0: not run; 1: clean; 2 + k: the failure or warnings in entry k of the attribute mcstudy_outcomes"
    )
    file.attrs["title"] = request.name
    file.attrs["mcstudy_format"] = FORMAT
    file.attrs["mcstudy_request"] = json.dumps(request.to_json())
    file.attrs["run_warnings"] = json.dumps(manifest.warnings)
    file.attrs["setup_factors"] = json.dumps(manifest.setup_factors)
    provenance = {
        "sessions": manifest.sessions,
        "accepted": manifest.accepted,
        "upgrades": manifest.upgrades,
        "unrepeatable": manifest.findings.unrepeatable,
    }
    file.attrs["mcstudy_provenance"] = json.dumps(
        manifest.provenance | provenance | {"fingerprints": manifest.fingerprints}
    )


class _Filler:
    def __init__(self, manifest: Manifest, schema: Schema, codes: dict[str, int]) -> None:
        self._request = manifest.request
        self._schema = schema
        self._codes = codes
        self._positions = {
            name: {word: k for k, word in enumerate(map(v.text, labels))}
            for name, labels in {**manifest.request.factors, **schema.axes}.items()
        }

    def fill(self, file: Any, inventory: Inventory, guarded: _GuardedFile) -> None:
        datasets = {name: file[name] for name in (*self._schema.variables, "run_status")}
        for cell, method, where in self._places():
            for record in inventory.by_attempt(cell, method):
                for rows in record.pieces(0, self._request.replications[cell]):
                    at = (*where, slice(record.start + rows.start, record.start + rows.stop))
                    for name, array in self._arrays(record, rows):
                        datasets[name][at] = array
                    guarded.check()

    def index(self, inventory: Inventory) -> Iterator[list[Any]]:
        """For each cell and method, the header of one record that holds it all, and the fields of its `InCube`."""
        for cell, method, where in self._places():
            if not (records := inventory.of(cell, method)):
                continue
            count = self._request.replications[cell]
            outcomes: dict[str, dict[str, Any]] = {}
            for outcome, times in inventory.standing(cell, method):
                outcomes.setdefault(outcome["group"], outcome | {"count": 0})["count"] += times
            results = next((record.results for record in records if record.results), {})
            seconds = sum(r.seconds * (min(r.stop, count) - r.start) / (r.stop - r.start) for r in records)
            whole = Record(records[0].cell, method, records[0].key, 0, count, seconds, results, list(outcomes.values()))
            entries = {name: self._entries(name, about) for name, about in results.items() if about["shape"]}
            origin = records[0].place.origin if records[0].place else ""
            yield [whole.header(), origin, where, entries, [self._codes[group] for group in outcomes]]

    def _places(self) -> Iterator[tuple[int, str, list[int]]]:
        for index, cell in enumerate(self._request.cells):
            where = [self._positions[name][v.text(value)] for name, value in cell.items()]
            yield from ((index, method, [*where, k]) for k, method in enumerate(self._request.methods))

    def _entries(self, name: str, about: dict[str, Any]) -> list[list[int]]:
        pairs = zip(self._schema.variables[name].dims, self._schema.labels(name, about), strict=True)
        return [[self._positions[axis][v.text(label)] for label in labels] for axis, labels in pairs]

    def _arrays(self, record: Record, rows: slice) -> Iterator[tuple[str, NDArray[Any]]]:
        local, arrays = record.read(rows)
        # An outcome without a code is one that a later record replaces.
        codes = np.array(
            [CLEAN, *(self._codes.get(outcome["group"], NOT_RUN) for outcome in record.outcomes)], np.int32
        )
        yield "run_status", codes[local]
        for name, array in arrays.items():
            if dims := self._schema.variables[name].dims:
                padded = np.full((len(array), *(len(self._positions[d]) for d in dims)), np.nan)
                index: tuple[Any, ...] = (slice(None), *np.ix_(*self._entries(name, record.results[name])))
                padded[index] = array
                array = padded
            yield name, array
