"""The common component of US GDP, from the levels of FRED-QD.

    python -m mcstudy_experiments.nonstationary_factors.application fred-qd.csv

The file is any vintage of McCracken and Ng's FRED-QD, as the St. Louis Fed publishes it. The application takes
the series that FRED-QD marks for estimating factors, and GDP, and differences each one time less than its code says.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from mcstudy_experiments.findings import Findings, command_line

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import nonstationary_factors

GDP = "GDPC1"


def read_levels(path: Path, end: str | None) -> tuple[pd.DataFrame, pd.Series]:
    """Series that are at most I(1), and their codes: 1 is stationary, 2 a level, 5 a log, 6 a log's change."""
    raw = read_series(path, end=end)
    header = pd.read_csv(path, nrows=2, index_col=0)
    if list(header.index) != ["factors", "transform"] or GDP not in header:
        raise InputError(f"{path} lacks FRED-QD's rows 'factors' and 'transform', or its column {GDP}.")
    codes = header.loc["transform", (header.loc["factors"] == 1) | (header.columns == GDP)]
    codes = codes[codes.isin([1, 2, 5, 6])]
    data = raw[codes.index].copy()
    data.loc[:, codes >= 5] = 100 * np.log(data.loc[:, codes >= 5])
    data.loc[:, codes == 6] = data.loc[:, codes == 6].diff()
    return data, codes


def analyse(path: Path, end: str = "2019Q4") -> Findings:
    """Fit four factors to FRED-QD in levels. By default the sample ends before the pandemic."""
    data, codes = read_levels(path, end)
    fit = nonstationary_factors.fit(data, factors=4, lags=1, trends=codes == 5, unit_roots=codes != 1)
    findings = Findings("The common component of US GDP", [f"{data.index[0]} to {data.index[-1]}. {fit}"])

    # GDP has a random walk of its own, which takes its intercept. Its trend is added to the common component.
    slope = fit.parameters.slopes[data.columns.get_loc(GDP)]
    levels = pd.DataFrame({"GDP": data[GDP], "common component": fit.common[GDP] + slope * np.arange(len(data))})
    growth = levels.diff()
    share = 1 - (growth["GDP"] - growth["common component"]).var() / growth["GDP"].var()
    findings.sentences.append(f"The common component explains {share:.0%} of the variance of GDP's quarterly growth.")

    axes = findings.add_figure("gdp", "GDP and its common component", 4.5).subplots(2, sharex=True)
    panels = {
        "Log real GDP less its linear trend, percent": nonstationary_factors.detrend(levels),
        "Growth over four quarters, percent": levels.diff(4),
    }
    for panel, (title, frame) in zip(axes, panels.items(), strict=True):
        for (name, series), colour in zip(frame.to_timestamp().items(), ("0.6", "C0"), strict=True):
            panel.plot(series, color=colour, label=name)
        panel.set_title(title)
    axes[0].legend()
    return findings


if __name__ == "__main__":
    command_line(analyse, "gdp-common-component")
