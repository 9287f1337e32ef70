"""Writing the cube from the parts, a bounded number of bytes at a time."""

import errno
import json
import math
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
from numpy.typing import NDArray

from mcstudy.store.folder import FORMAT, Manifest
from mcstudy.store.inventory import Inventory
from mcstudy.store.parts import Record
from mcstudy.store.schema import Schema
from mcstudy.study import values as v

NOT_RUN, CLEAN, FIRST_OUTCOME = 0, 1, 2
"""The codes of ``run_status``. Code FIRST_OUTCOME + k is entry k of the cube's list of outcomes."""

_CHUNK_BYTES = 1 << 20


def write_cube(path: Path, manifest: Manifest, inventory: Inventory) -> None:
    """Write the requested replications as netCDF-4. What is missing or absent takes no room on disk."""
    schema = Schema(manifest.request)
    outcomes: dict[str, dict[str, Any]] = {}
    size = 0
    for _, record in inventory.requested():
        schema.add(record)
        size += (record.stop - record.start) * sum(8 * math.prod(r["shape"]) for r in record.results.values())
    for outcome, _ in inventory.all_standing():
        outcomes.setdefault(outcome["group"], {key: outcome[key] for key in ("failure", "warnings")})
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, "")
    outcomes = dict(sorted(outcomes.items()))
    codes = {group: FIRST_OUTCOME + k for k, group in enumerate(outcomes)}
    with path.open("wb+", buffering=0) as raw:
        guarded = _GuardedFile(raw)
        with h5netcdf.File(guarded, "w") as file:
            _declare(file, manifest, schema)
            file.attrs["mcstudy_outcomes"] = json.dumps(list(outcomes.values()))
            file.attrs["mcstudy_seconds"] = sum(record.seconds for _, record in inventory.requested())
            file.attrs["mcstudy_missing"] = inventory.count_missing()
        guarded.check()
        with h5py.File(guarded, "r+", rdcc_nbytes=2 * _CHUNK_BYTES) as file:
            _Filler(file, manifest, schema, codes).fill(inventory, guarded)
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


def _declare(file: Any, manifest: Manifest, schema: Schema) -> None:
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
    numbers = file.create_variable("replication", ("replication",), np.int64)
    for start in range(0, count, _CHUNK_BYTES):
        numbers[start : start + _CHUNK_BYTES] = np.arange(start, min(count, start + _CHUNK_BYTES))
    leading = (*request.factors, "method", "replication")

    def create(name: str, dims: list[str], dtype: Any, fill: Any) -> Any:
        shape = [len(axes[axis]) for axis in dims]
        pieces = math.ceil(count / max(1, _CHUNK_BYTES // (8 * math.prod(shape))))
        chunks = (*[1] * (len(leading) - 1), math.ceil(count / pieces), *shape)
        return file.create_variable(name, (*leading, *dims), dtype, fillvalue=fill, chunks=chunks)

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
    def __init__(self, file: Any, manifest: Manifest, schema: Schema, codes: dict[str, int]) -> None:
        self._request = manifest.request
        self._schema = schema
        self._codes = codes
        self._datasets = {name: file[name] for name in (*schema.variables, "run_status")}
        self._positions = {
            name: {word: k for k, word in enumerate(map(v.text, labels))}
            for name, labels in {**manifest.request.factors, **schema.axes}.items()
        }

    def fill(self, inventory: Inventory, file: _GuardedFile) -> None:
        for index, cell in enumerate(self._request.cells):
            where = tuple(self._positions[name][v.text(value)] for name, value in cell.items())
            for k, method in enumerate(self._request.methods):
                for record in inventory.by_attempt(index, method):
                    count = min(record.stop, self._request.replications[index]) - record.start
                    for name, array in self._arrays(record):
                        self._datasets[name][(*where, k, slice(record.start, record.start + count))] = array[:count]
                    file.check()

    def _arrays(self, record: Record) -> Iterator[tuple[str, NDArray[Any]]]:
        local, arrays = record.read()
        # An outcome without a code is one that a later record replaces.
        codes = np.array(
            [CLEAN, *(self._codes.get(outcome["group"], NOT_RUN) for outcome in record.outcomes)], np.int32
        )
        yield "run_status", codes[local]
        for name, array in arrays.items():
            dims = self._schema.variables[name].dims
            if dims:
                labels = self._schema.labels(name, record.results[name])
                at = [[self._positions[d][v.text(x)] for x in own] for d, own in zip(dims, labels, strict=True)]
                padded = np.full((len(array), *(len(self._positions[d]) for d in dims)), np.nan)
                index: tuple[Any, ...] = (slice(None), *np.ix_(*at))
                padded[index] = array
                array = padded
            yield name, array
