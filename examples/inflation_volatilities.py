"""The volatilities of US inflation's trend and noise, from a local level model driven by its score.

    python examples/inflation_volatilities.py GDPCTPI.csv

The file holds a monthly or quarterly price index, such as FRED's GDPCTPI.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import score_driven


def main(path: str, column: str | None, figure: str) -> None:
    growth = read_series(path, columns=column, frequency="quarterly", repeated="mean", transform="dlog100")
    if growth.shape[1] > 1:
        raise InputError("The file holds several series. Name the price index with --column.")
    inflation = 4 * growth
    fit = score_driven.fit(inflation, score_driven.local_level())
    print(fit)

    dates = inflation.index.to_timestamp()
    _, (level, spread) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
    level.plot(dates, inflation, color="0.7", label="inflation")
    level.plot(dates, fit.filtered.state[:, 0], label="trend")
    level.set_ylabel("percent a year")
    spread.plot(dates, np.exp(fit.filtered.moving), label=["noise", "trend shock"])
    spread.set_ylabel("standard deviation")
    level.legend()
    spread.legend()
    plt.savefig(figure, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path")
    parser.add_argument("--column")
    parser.add_argument("--figure", default="inflation_volatilities.png")
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        parser.exit(2, f"{error}\n")
