"""Reading a cube one cell at a time, from a Dataset, a cube file or a run folder."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mcstudy.errors import InputError, unknown
from mcstudy.store.contents import scan
from mcstudy.store.folder import RunFolder, check_format
from mcstudy.store.inventory import Inventory
from mcstudy.store.merge import FIRST_OUTCOME, coordinate, write_cube
from mcstudy.study import values as v
from mcstudy.study.request import Request

Source: TypeAlias = str | os.PathLike[str] | xr.Dataset


class Cube:
    """A Dataset with the declarations that it carries. Cells are addressed by their index in the request."""

    def __init__(self, dataset: xr.Dataset) -> None:
        attrs = dataset.attrs
        if "mcstudy_request" not in attrs or "run_status" not in dataset:
            raise InputError("This is not a whole mcstudy cube. Pass a run folder, or what `mcstudy.run` returned.")
        check_format(attrs["mcstudy_format"], "This cube")
        self.request = Request.from_json(json.loads(attrs["mcstudy_request"]))
        self.provenance: dict[str, Any] = json.loads(attrs["mcstudy_provenance"])
        self.outcomes: list[dict[str, Any]] = json.loads(attrs["mcstudy_outcomes"])
        self.custom: dict[str, Any] = json.loads(attrs.get("mcstudy_custom", "{}"))
        self.seconds = float(attrs["mcstudy_seconds"])
        self.missing = int(attrs["mcstudy_missing"])
        """How many requested replications have not been run."""
        self.run_warnings: list[str] = json.loads(attrs.get("run_warnings", "[]"))
        """Sentences that must stand under every table."""
        self.setup_factors: list[str] = json.loads(attrs.get("setup_factors", "[]"))
        """The factors whose values decide which random set-up a cell gets."""
        leading = [*self.request.factors, "method"]
        selected = [name for name in leading if name not in dataset.dims and name in dataset.coords]
        self.dataset = dataset = dataset.expand_dims(selected)
        self._variables = {str(name): dataset.variables[name] for name in dataset.data_vars}
        self.results = [name for name in self._variables if name != "run_status"]
        self._returned = {
            name: json.loads(self._variables[name].attrs.get("methods", "[]")) or self.request.methods
            for name in self.results
        }
        self._positions = {name: self._find(name, values) for name, values in self.request.factors.items()}
        self._positions["method"] = self._find("method", self.request.methods)
        self.methods = [name for name in self.request.methods if name in self._positions["method"]]
        self.cells = {
            index: cell
            for index, cell in enumerate(self.request.cells)
            if all(v.text(value) in self._positions[name] for name, value in cell.items())
        }
        self._by_id = {self.request.cell_ids[index]: index for index in self.cells}
        self._fails = np.array([False] * FIRST_OUTCOME + [bool(o["failure"]) for o in self.outcomes])

    def _find(self, name: str, values: list[Any]) -> dict[str, int]:
        if name not in self.dataset.coords:
            raise InputError(f"The cube has lost its coordinate {name!r}. Select from it without `drop`.")
        present = {v.text(label): k for k, label in enumerate(self.dataset[name].values)}
        pairs = zip(map(v.text, values), map(v.text, coordinate(values)), strict=True)
        return {word: present[stored] for word, stored in pairs if stored in present}

    def index_of(self, cell: dict[str, Any]) -> int | None:
        return self._by_id.get(v.cell_id(cell))

    def axes(self, result: str) -> list[str]:
        """The names of a result's own axes."""
        if result not in self._variables:
            raise unknown("result", result, self.results)
        dims = self._variables[result].dims
        return [str(dim) for dim in dims if dim not in self._positions and dim != "replication"]

    def labels(self, axis: str) -> list[Any]:
        return list(self.dataset[axis].values.tolist())

    def returns(self, method: str, result: str) -> bool:
        return method in self._returned.get(result, ())

    def applies(self, cell: int, method: str) -> bool:
        """Whether a method is meant to run in a cell. Where it is not, its results are neither missing nor failed."""
        return self.request.applies(cell, method)

    def read(self, result: str, cell: int, method: str, rows: slice = slice(None)) -> NDArray[Any]:
        """A result in one cell, over the replications and then its own axes."""
        axes = self.axes(result)
        at: dict[str, Any] = {k: self._positions[k][v.text(x)] for k, x in self.cells[cell].items()}
        at |= {"method": self._positions["method"][method]}
        at["replication"] = slice(*rows.indices(self.request.replications[cell]))
        try:
            return np.asarray(self._variables[result].isel(at).load().transpose("replication", *axes).values)
        except OSError:
            raise InputError(
                f"The cube is damaged at {v.describe(self.cells[cell])}. Run the study again into its folder, which "
                "computes only what was lost."
            ) from None

    def failed(self, status: NDArray[Any]) -> NDArray[np.bool_]:
        return self._fails[status]


def open_dataset(path: Path, *, locking: bool, **options: Any) -> xr.Dataset:
    """Open a cube file, with HDF5's lock or without as preferred, and the other way if that fails.

    Some cluster file systems have no locks, and HDF5 refuses a file that this process holds open the other way.
    """
    unlocked = {"locking": False}
    first, second = ({}, unlocked) if locking else (unlocked, {})
    try:
        return xr.open_dataset(path, engine="h5netcdf", driver_kwds=first, **options)
    except OSError:
        return xr.open_dataset(path, engine="h5netcdf", driver_kwds=second, **options)


@contextlib.contextmanager
def open_cube(source: Source) -> Iterator[Cube]:
    """The cube of a source. For a run that is not finished, it is made of what has been stored so far."""
    if isinstance(source, xr.Dataset):
        yield Cube(source)
        return
    with contextlib.ExitStack() as stack:
        path = Path(source).expanduser()
        if not path.is_file():
            folder = RunFolder(path)
            manifest = folder.read() if folder.manifest.exists() or not folder.cube.exists() else None
            path = folder.cube
            if manifest and not path.exists():
                path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "cube.nc")
                with scan(folder) as found:
                    write_cube(path, manifest, Inventory(manifest, found.records))
        try:
            # An index over the replications would be the only part of the cube to stay in memory.
            dataset = stack.enter_context(
                open_dataset(path, locking=False, cache=False, drop_variables=["replication"])
            )
        except (OSError, ValueError, KeyError):
            raise InputError(
                f"{path} is not a cube, or is damaged. Running the study again into its folder mends it."
            ) from None
        yield Cube(dataset)
