"""The figure of a diagnosis, laid out as Figure 3 of Almuzara, Amengual and Sentana (2018)."""

import pandas as pd
from matplotlib.figure import Figure

from mcstudy.base.arrays import Array
from mcstudy.report.plots.style import GUIDE, ShownFigure, line, styled, text


def draw(tests: dict[str, tuple[pd.DataFrame, Array, Array]]) -> Figure:
    """A column for each test: its smoothed shocks, then its kurtosis and skewness influence functions."""
    with styled():
        figure = ShownFigure(figsize=(5.5 * len(tests), 7.5), layout="constrained")
        panels = figure.subplots(3, len(tests), sharex=True, squeeze=False)
        for column, (name, (shocks, kurtosis, skewness)) in zip(panels.T, tests.items(), strict=True):
            dates = shocks.index
            if isinstance(dates, pd.PeriodIndex):
                dates = dates.to_timestamp()
            elif not isinstance(dates, pd.DatetimeIndex) and (dates.dtype.kind not in "iuf" or dates[0] == 0):
                dates = pd.RangeIndex(1, len(dates) + 1)
                column[2].set_xlabel("observation")
            titles = ("smoothed shocks", "kurtosis influence", "skewness influence")
            for axes, values, title in zip(column, (shocks.to_numpy(), kurtosis, skewness), titles, strict=True):
                axes.axhline(0, **GUIDE)
                axes.set_title(text(f"{name}: {title}"), loc="left")
                for k, series in enumerate(values.T):
                    together = {"color": "0.2"} if values.shape[1] < shocks.shape[1] else {}
                    style = line(k, marker=False) | together
                    axes.plot(dates, series, label=text(shocks.columns[k]), linewidth=0.9, **style)
            if shocks.shape[1] <= 10:
                column[0].legend(ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0), fontsize=8)
    return figure
