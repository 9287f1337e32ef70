"""Reading time series from the files that people have: text tables, workbooks and Stata's files."""

from mcstudy.data.series import read_series

__all__ = ["read_series"]
