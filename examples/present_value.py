"""Long-run expected returns and their term structure, from the US price-dividend ratio.

    python examples/present_value.py shiller-monthly.csv

The file holds Robert Shiller's monthly series, with columns SP500, Dividend and Consumer Price Index.
"""

import argparse
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import score_driven

HORIZONS = np.arange(1, 16)


def annual_series(path: str) -> pd.DataFrame:
    """Real dividend growth and the price-dividend ratio. December's dividend is the year's total."""
    logs = read_series(path, columns=["SP500", "Dividend", "Consumer Price Index"], missing=0, transform="log")
    price, dividend, prices = (series for _, series in logs[logs.index.month == 12].items())
    return pd.DataFrame({"growth": (dividend - prices).diff(), "ratio": price - dividend}).dropna()


def main(path: str, figure: str) -> None:
    data = annual_series(path)
    # 150 years do not pin down all 23 parameters: like parameters share a loading, and persistence is 0.85.
    loadings = ["return", "growth", *["volatilities"] * 3, *["correlations"] * 2]
    model = replace(score_driven.present_value(), loadings=loadings)
    fit = score_driven.fit(data, model, hold=["persistence"])
    print(fit)

    years, (returns, growth) = data.index.year, fit.filtered.moving[:, :2].T
    expected = pd.DataFrame(100 * score_driven.term_structure(fit, HORIZONS).returns, years, HORIZONS)
    _, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    axes[0, 0].plot(years, data["ratio"], color="0.6", label="observed")
    axes[0, 0].plot(years, growth - np.log(np.exp(returns) - np.exp(growth)), label="steady state")
    axes[0, 0].set_title("Log price-dividend ratio")
    axes[0, 1].plot(years, 100 * np.c_[returns, growth], label=["return", "dividend growth"])
    axes[0, 1].set_title("Long-run means, real, percent a year")
    axes[1, 0].plot(expected[[1, 10]], label=["1 year", "10 years"])
    axes[1, 0].set_title("Expected return, percent a year")
    for year in years.intersection([1928, 1932, 1999, 2008]):
        axes[1, 1].plot(expected.loc[year], label=year)
    axes[1, 1].set(title="Term structure of expected returns", xlabel="horizon in years")
    for panel in axes.flat:
        panel.legend()
    plt.savefig(figure, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path")
    parser.add_argument("--figure", default="present_value.png")
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        parser.exit(2, f"{error}\n")
