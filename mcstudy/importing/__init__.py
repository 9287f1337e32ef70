"""Making a run folder from results that were computed elsewhere.

`files` reads the table, `columns` finds what each column means, and `arranging` sorts the rows into cells.
"""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from mcstudy.base.units import counted
from mcstudy.engine.finishing import finish
from mcstudy.engine.progress import say
from mcstudy.engine.session import returned_cube
from mcstudy.errors import InputError, option
from mcstudy.importing.arranging import Arrangement
from mcstudy.importing.columns import Columns
from mcstudy.importing.files import read_table
from mcstudy.store import provenance
from mcstudy.store.claim import Claim
from mcstudy.store.contents import scan, withdraw_cube
from mcstudy.store.folder import Manifest, RunFolder, default_folder
from mcstudy.store.inventory import Inventory
from mcstudy.store.marks import file_digest
from mcstudy.store.parts import PartWriter


def import_results(
    source: str | os.PathLike[str] | pd.DataFrame,
    out: str | os.PathLike[str] | None = None,
    *,
    factors: str | Sequence[str] = (),
    method: str | None = None,
    replication: str | None = None,
    estimate: str | None = None,
    se: str | None = None,
    pvalue: str | None = None,
    truth: float | str | None = None,
    statistic: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    df: float | str | None = None,
    results: str | Sequence[str] = (),
    name: str | None = None,
) -> xr.Dataset:
    """Make a run folder from results computed elsewhere, so that they get every table, plot and report.

    The table has one row for each replication of each method in each cell. The arguments from `method` to `df` name
    its columns; one that is left out is the column of its own name, if there is one. Repeated replications are
    refused, and missing ones are counted as failed. Both are named.

    Args:
        source: A CSV, Parquet or Stata file, or a DataFrame.
        out: The run folder; by default ``results/runs/NAME``. An earlier import there is replaced.
        factors: The columns of the design, such as the sample size.
        method: The column that names the method. Without one, there is a single method.
        replication: The column that numbers the samples, by which methods are paired. Without one, rows are in order.
        estimate: The column of estimates.
        se: The column of their standard errors.
        pvalue: The column of p-values.
        truth: The true value of what is estimated: a number, or a column.
        statistic: The column of test statistics.
        lower: The column of the intervals' lower ends.
        upper: The column of their upper ends.
        df: The degrees of freedom of t intervals: a number, or a column.
        results: Further columns of numbers, which keep their names.
        name: The study's name; by default the file's.

    Returns:
        The cube, as `run` does: each result over the factors, ``method`` and ``replication``.

    Example:
        >>> import mcstudy, pandas as pd
        >>> rows = pd.DataFrame({"n": [10, 10, 20, 20], "rep": [1, 2, 1, 2], "b": [0.9, 1.3, 1.1, 1.0]})
        >>> cube = mcstudy.import_results(rows, "imported", factors="n", replication="rep", estimate="b", truth=1)
        >>> mcstudy.table(cube, measures=["bias"]).to_pandas().value.round(2).tolist()
        [0.1, 0.05]
    """
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    roles = {"estimate": estimate, "se": se, "pvalue": pvalue, "truth": truth, "statistic": statistic}
    roles |= {"lower": lower, "upper": upper, "df": df}
    columns = Columns(read_table(path or source), factors, method, replication, roles, results)
    arranged = Arrangement(columns, name or (path.name.partition(".")[0] if path else "") or "imported")
    folder = RunFolder(default_folder(arranged.request.name) if out is None else out)
    origin = {"file": path.name, "digest": file_digest(str(path))} if path else {}
    _store(folder, arranged, provenance.of_process() | {"imported": origin})
    request = arranged.request
    for sentence in (*columns.notes, *(f"Warning: {warning}" for warning in arranged.warnings)):
        say(sentence)
    say(
        f"{request.name}: {counted(len(columns.rows.frame), 'row')} make {counted(len(request.cells), 'cell')} with "
        f"{counted(len(request.methods), 'method')}. The cube is {folder.cube}"
    )
    return returned_cube(folder.cube)


def _store(folder: RunFolder, arranged: Arrangement, about: dict[str, object]) -> None:
    if folder.manifest.exists():
        folder.create()  # Refuses a folder of other files.
        if "imported" not in folder.read().provenance:
            raise InputError(
                f"{folder.path} holds a simulated run, and is left as it is. Choose another {option('out')}."
            )
    key = str(about["run"])
    manifest = Manifest(arranged.request, {}, dict.fromkeys(arranged.request.methods, key), about)
    manifest.warnings = arranged.warnings
    folder.create()
    with Claim(folder), scan(folder, verify=False) as earlier:
        writer, inventory = PartWriter(folder), Inventory(manifest, [])
        try:
            for record, data in arranged.records(key):
                writer.append(record, data)
                inventory.add(record)
        finally:
            writer.close()
        withdraw_cube(folder, earlier)
        finish(folder, manifest, inventory, earlier)
