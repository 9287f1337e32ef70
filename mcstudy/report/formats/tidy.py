"""Tidy tables: one row for each number, as CSV or a DataFrame."""

import csv
import io
import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mcstudy.study import values as v


@dataclass
class Tidy:
    columns: list[str]
    """A factor named ``n`` and the count ``n`` may both be here. The count is the later one."""
    rows: list[list[Any]]

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([csv_field(item) for item in row] for row in (self.columns, *self.rows))
        return text.getvalue()

    def to_pandas(self) -> pd.DataFrame:
        """A repeated name gets ".1", as it does when pandas or R reads the CSV."""
        names = [f"{name}.1" if name in self.columns[:k] else name for k, name in enumerate(self.columns)]
        return pd.DataFrame(self.rows, columns=names)


def csv_field(item: Any) -> str:
    """A value as CSV text. An apostrophe keeps a spreadsheet from running text as a formula."""
    if item is None or (isinstance(item, float) and math.isnan(item)):
        return ""
    if isinstance(item, str) and item.lstrip().startswith(("=", "+", "-", "@")) and not v.is_number(v.parse(item)):
        return f"'{item}"
    return str(item)
