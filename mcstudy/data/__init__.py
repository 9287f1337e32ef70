"""Reading time series from the files that people have: text tables and workbooks."""

from mcstudy.data.series import read_series

__all__ = ["read_series"]
