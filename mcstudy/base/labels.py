"""Results that keep the dates of the user's pandas data."""

from collections.abc import Sequence
from typing import Any

from mcstudy.base.arrays import Array


def labelled(values: Array, data: Any, columns: Sequence[Any] | None = None) -> Any:
    """A result by date as a Series or a DataFrame, if the data are pandas. By default it has the data's columns."""
    if not hasattr(data, "iloc"):
        return values
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, data.index)
    return pd.DataFrame(values, data.index, getattr(data, "columns", None) if columns is None else columns)
