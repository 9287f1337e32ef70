"""US recession probabilities from the four coincident series, scored against the NBER's dates.

    python examples/recession_probabilities.py fred-md.csv USREC.csv

The first file is any vintage of McCracken and Ng's FRED-MD, and the second is FRED's monthly recession indicator.
The NBER's dates are used only for scoring. The parameters come from the whole sample, and the data are revised, so
these are not the probabilities that could have been had at the time.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd

from mcstudy import InputError
from mcstudy.data import read_series
from mcstudy.models import markov_switching

COINCIDENT = ["INDPRO", "PAYEMS", "W875RX1", "CMRMTSPLx"]  # Production, employment, income and sales.


def read_recessions(path: str, months: pd.Index) -> pd.Series:
    indicator = read_series(path)
    if indicator.shape[1] == 1 and indicator.index.dtype == months.dtype:
        known = indicator.iloc[:, 0].reindex(months).dropna()
        if len(known) and known.isin([0, 1]).all():
            return known
    raise InputError(f"{path} must hold one monthly series that is 1 in recessions and else 0, over the data's dates.")


def main(path: str, recessions: str, start: str | None, end: str | None, order: int, figure: str) -> pd.DataFrame:
    growth = read_series(path, columns=COINCIDENT, start=start, end=end, transform="dlog100")
    nber = read_recessions(recessions, growth.index)
    fits = {
        "One step": markov_switching.fit(growth, idiosyncratic_order=order),
        "Two steps": markov_switching.two_step(growth, idiosyncratic_order=order),
    }
    probabilities = {"Constant": pd.Series(nber.mean(), nber.index)}
    for name, fit in fits.items():
        print(f"{name}. {fit}")
        probabilities |= {f"{name}, filtered": fit.filtered, f"{name}, smoothed": fit.smoothed}
    errors = pd.DataFrame(probabilities).loc[nber.index].sub(nber, axis=0) ** 2
    scores = pd.DataFrame({"all months": errors.mean(), "turning points": errors[nber.diff().abs() == 1].mean()})
    print(f"\nQuadratic probability scores, {nber.index[0]} to {nber.index[-1]}\n{scores.round(3)}")

    _, axes = plt.subplots(2, 1, figsize=(10, 6), sharex=True, layout="constrained")
    for panel, (name, fit) in zip(axes, fits.items(), strict=True):
        panel.fill_between(nber.index.to_timestamp(), nber, step="mid", color="0.85", label="NBER recession")
        panel.plot(growth.index.to_timestamp(), fit.filtered, linewidth=0.9, label="filtered")
        panel.plot(growth.index.to_timestamp(), fit.smoothed, linewidth=0.9, linestyle="--", label="smoothed")
        panel.set(title=name, ylabel="probability of recession", xmargin=0)
    axes[-1].legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3, frameon=False)
    plt.savefig(figure, dpi=130)
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path")
    parser.add_argument("recessions")
    parser.add_argument("--from", dest="start", help="the first month")
    parser.add_argument("--to", dest="end", default="2019-09", help="the last month; by default before the pandemic")
    parser.add_argument("--order", type=int, default=1, help="the order of each series' own autoregression")
    parser.add_argument("--figure", default="recession_probabilities.png")
    try:
        main(**vars(parser.parse_args()))
    except InputError as error:
        parser.exit(2, f"{error}\n")
