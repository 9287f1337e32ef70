"""Monte Carlo studies: write one replication, and get the table with its error bars.

This is the framework's whole public API. The econometrics is in `mcstudy.innovations`,
`mcstudy.statespace`, `mcstudy.models` and `mcstudy.diagnostics`, the reader in `mcstudy.data`, and the
tools for compiled code in `mcstudy.kernels`. Names load on first use, which keeps start-up short.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcstudy.diagnosis import Diagnosis as Diagnosis
    from mcstudy.diagnosis import diagnose as diagnose
    from mcstudy.engine.finishing import merge as merge
    from mcstudy.engine.replay import Replayed as Replayed
    from mcstudy.engine.replay import replay as replay
    from mcstudy.engine.session import run as run
    from mcstudy.errors import InputError as InputError
    from mcstudy.errors import RunError as RunError
    from mcstudy.importing import import_results as import_results
    from mcstudy.report.export import export as export
    from mcstudy.report.page import write_report as write_report
    from mcstudy.report.plots import plot as plot
    from mcstudy.report.tables import TableResult as TableResult
    from mcstudy.report.tables import compare as compare
    from mcstudy.report.tables import table as table
    from mcstudy.solving import solve as solve
    from mcstudy.study.copying import copy_study as copy_study
    from mcstudy.study.experiment import Experiment as Experiment
    from mcstudy.study.functions import Bootstrapped as Bootstrapped
    from mcstudy.study.functions import Sample as Sample
    from mcstudy.study.functions import batched as batched
    from mcstudy.study.grid import Grid as Grid
    from mcstudy.study.loading import load as load
    from mcstudy.study.measure import Measure as Measure
    from mcstudy.study.plot import Plot as Plot
    from mcstudy.study.table import Math as Math
    from mcstudy.study.table import Published as Published
    from mcstudy.study.table import Table as Table
    from mcstudy.study.values import Labelled as Labelled

_HOMES = {
    # Declaring a study
    "Experiment": "study.experiment",
    "Grid": "study.grid",
    "Labelled": "study.values",
    "Sample": "study.functions",
    "Bootstrapped": "study.functions",
    "batched": "study.functions",
    "Measure": "study.measure",
    "Table": "study.table",
    "Published": "study.table",
    "Math": "study.table",
    "Plot": "study.plot",
    "copy_study": "study.copying",
    # Running it
    "load": "study.loading",
    "run": "engine.session",
    "merge": "engine.finishing",
    "solve": "solving",
    "import_results": "importing",
    "replay": "engine.replay",
    "Replayed": "engine.replay",
    # Showing it
    "table": "report.tables",
    "compare": "report.tables",
    "TableResult": "report.tables",
    "plot": "report.plots",
    "write_report": "report.page",
    "export": "report.export",
    # Testing a user's own data
    "diagnose": "diagnosis",
    "Diagnosis": "diagnosis",
    "InputError": "errors",
    "RunError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("mcstudy")
    if name not in _HOMES:
        raise AttributeError(f"module 'mcstudy' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mcstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
