"""The normality battery joined to the study engine: as a study's method, and on a user's own data.

Names load on first use, so that a study's workers do not import pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mcstudy.diagnosis.diagnosing import diagnose as diagnose
    from mcstudy.diagnosis.method import FitAndTest as FitAndTest
    from mcstudy.diagnosis.result import Diagnosis as Diagnosis

_HOMES = {"FitAndTest": "method", "diagnose": "diagnosing", "Diagnosis": "result"}
__all__ = ["FitAndTest"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
