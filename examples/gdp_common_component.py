"""The common component of US GDP, from the levels of FRED-QD.

    python examples/gdp_common_component.py fred-qd.csv

The file is any vintage of McCracken and Ng's FRED-QD, as the St. Louis Fed publishes it. The example takes the series
that FRED-QD marks for estimating factors, and GDP, and differences each one time less than its transform code says.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import nonstationary_factors

GDP = "GDPC1"


def read_levels(path: str, end: str | None) -> tuple[pd.DataFrame, pd.Series]:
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


def main(path: str, end: str | None, figure: str) -> None:
    data, codes = read_levels(path, end)
    fit = nonstationary_factors.fit(data, factors=4, lags=1, trends=codes == 5, unit_roots=codes != 1)
    print(fit)

    # GDP has a random walk of its own, which takes its intercept. Its trend is added to the common component.
    slope = fit.parameters.slopes[data.columns.get_loc(GDP)]
    levels = pd.DataFrame({"GDP": data[GDP], "common component": fit.common[GDP] + slope * np.arange(len(data))})
    growth = levels.diff()
    share = 1 - (growth["GDP"] - growth["common component"]).var() / growth["GDP"].var()
    print(f"The common component explains {share:.0%} of the variance of GDP's quarterly growth.")

    _, axes = plt.subplots(2, 1, figsize=(10, 7), sharex=True, layout="constrained")
    panels = {
        "Log real GDP less its linear trend, percent": nonstationary_factors.detrend(levels),
        "Growth over four quarters, percent": levels.diff(4),
    }
    for panel, (title, frame) in zip(axes, panels.items(), strict=True):
        frame.to_timestamp().plot(ax=panel, title=title, color=["0.6", "C0"], xlabel="")
    plt.savefig(figure, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path")
    parser.add_argument("--to", dest="end", default="2019Q4", help="the last quarter; by default before the pandemic")
    parser.add_argument("--figure", default="gdp_common_component.png")
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        parser.exit(2, f"{error}\n")
